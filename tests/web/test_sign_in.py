import asyncio
import json

import aiohttp
import pytest
from aiohttp import web

from stayline.access import Access


async def cookie_for(line, **body):
    response = await line.request("POST", "/api/pair", json=body, token=None)
    assert response.status == 201
    [cookie] = response.cookies.values()
    assert cookie["httponly"]
    return {"Cookie": f"{cookie.key}={cookie.value}"}


async def test_the_printed_link_signs_in_for_an_hour(line):
    code = (await line.link()).partition("=")[2]
    cookie = await cookie_for(line, code=code)
    assert (await line.call("GET", "/api/me", token=None, headers=cookie))["role"] == "owner"

    await line.advance(3601)
    assert (await line.request("POST", "/api/pair", json={"code": code})).status == 401
    assert (await line.request("GET", "/api/me", token=None, headers=cookie)).status == 200


@pytest.mark.parametrize("token", ["", "not-the-token-at-all"])
async def test_the_socket_needs_a_token(line, token):
    with pytest.raises(aiohttp.WSServerHandshakeError) as refused:
        await line.connect(token=token)
    assert refused.value.status == 401


async def test_a_token_in_the_query_opens_only_the_socket(line):
    assert (await line.request("GET", f"/api/me?token={line.token}", token=None)).status == 401


async def test_a_cookie_counts_only_from_our_own_origins(serve):
    line = await serve(
        tts="none", public_url="https://voice.example", allow_origin=("http://app.example:3000",)
    )
    cookie = await cookie_for(line, token=line.token)

    async def status(headers):
        options = {"json": {"text": "Hi"}, "token": None, "headers": {**cookie, **headers}}
        return (await line.request("POST", "/api/messages", **options)).status

    for origin in (line.url, "https://voice.example", "http://app.example:3000"):
        assert await status({"Origin": origin}) == 201
    for origin in ("null", "http://127.0.0.1:1", "http://voice.example", "http://app.example"):
        assert await status({"Origin": origin}) == 403
    assert await status({"Sec-Fetch-Site": "same-site"}) == 403
    with pytest.raises(aiohttp.WSServerHandshakeError) as refused:
        await line.http.ws_connect(f"{line.url}/voice/stream", headers=cookie, origin="http://x.y")
    assert refused.value.status == 403


async def test_only_an_allowed_origin_may_read_answers(serve):
    line = await serve(tts="none", allow_origin=("http://app.example",))
    for origin, allowed in (("http://app.example", "http://app.example"), ("http://x.y", None)):
        asked = await line.request("OPTIONS", "/api/messages", headers={"Origin": origin})
        assert asked.headers.get("Access-Control-Allow-Origin") == allowed


async def test_tokens_are_stored_hashed_and_a_new_one_replaces_the_old(line):
    paired = await line.call("POST", "/api/pair", {"code": (await line.link()).partition("=")[2]})
    await line.restart(token="another token, with ünïcode")
    stored = b"".join(path.read_bytes() for path in line.settings.data_dir.glob("*.db*"))
    assert line.token.encode() not in stored
    assert paired["token"].encode() not in stored

    assert (await line.request("GET", "/api/me")).status == 401
    for token in (line.settings.token, paired["token"]):
        assert (await line.request("GET", "/api/me", token=token)).status == 200


async def test_a_short_code_works_once_as_typed_and_not_after_ten_minutes(line):
    async def status(code):
        return (await line.request("POST", "/api/pair", json={"code": code}, token=None)).status

    used, late = [(await line.call("POST", "/api/pairings", {}))["code"] for _ in range(2)]
    typed = used.lower().replace("-", " ").replace("0", "o")
    assert sorted(await asyncio.gather(status(typed), status(typed))) == [201, 401]
    await line.advance(601)
    assert await status(late) == 401


async def test_past_the_limit_of_guesses_even_the_right_code_is_refused(serve):
    line = await serve(tts="none", max_failed_sign_ins=3)
    right = {"code": (await line.call("POST", "/api/pairings", {}))["code"]}
    guesses = [line.request("POST", "/api/pair", json={"code": "AAAA-AAAA"}) for _ in range(5)]
    assert sorted(r.status for r in await asyncio.gather(*guesses)) == [401] * 3 + [429] * 2
    assert (await line.request("POST", "/api/pair", json=right)).status == 429
    await line.advance(61)
    assert (await line.request("POST", "/api/pair", json=right)).status == 201


async def test_servers_that_start_together_do_not_revoke_each_others_token(line, monkeypatch):
    token, store, phones = "the-token-that-both-are-given", line.services.store, []
    access = line.services.access

    async def overtaken(kind):
        monkeypatch.undo()
        found = await store.records(kind)
        await access.set_owner_token(token)
        phones.append(await line.connect(token))
        return found

    monkeypatch.setattr(store, "records", overtaken)
    await access.set_owner_token(token)
    await phones[0].sync()
    assert (await line.request("GET", "/api/me")).status == 401


async def test_no_request_is_answered_before_the_owners_token_works(serve, monkeypatch):
    steps = []

    def note(owner, name):
        original = getattr(owner, name)

        async def noted(*arguments):
            result = await original(*arguments)
            steps.append(name)
            return result

        monkeypatch.setattr(owner, name, noted)

    note(Access, "set_owner_token")
    note(web.SockSite, "start")
    await serve(tts="none")
    assert steps == ["set_owner_token", "start"]


async def test_a_token_that_may_only_post_never_becomes_the_apps_cookie(line):
    code = (await line.call("POST", "/api/pairings", {"scope": "post"}))["code"]
    paired = await line.request("POST", "/api/pair", json={"code": code}, token=None)
    assert (paired.status, len(paired.cookies)) == (201, 0)

    body = {"token": json.loads(paired.data)["token"]}
    refused = await line.request("POST", "/api/pair", json=body, token=None)
    assert (refused.status, len(refused.cookies)) == (403, 0)
