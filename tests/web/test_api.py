import asyncio

import pytest


async def test_a_posted_message_is_delivered_and_kept(line):
    phone = await line.connect()
    response = await line.request("POST", "/api/messages", json={"text": "The oven is hot."})
    receipt = await response.json()

    assert (response.status, receipt["conversation"]) == (201, "main")
    await phone.until("server_message", reason="proactive", seq=1, **receipt)
    assert [m["message_id"] for m in await line.history()] == [receipt["message_id"]]


async def test_an_idempotency_key_posts_once_even_when_requests_race(line):
    options = {"json": {"text": "Once"}, "headers": {"Idempotency-Key": "k"}}
    responses = await asyncio.gather(
        *(line.request("POST", "/api/messages", **options) for _ in range(5))
    )
    await line.restart()
    responses.append(await line.request("POST", "/api/messages", **options))

    assert sorted(response.status for response in responses) == [200] * 5 + [201]
    assert len({response.data for response in responses}) == 1
    assert len(await line.history()) == 1


async def test_history_is_paged_newest_first(line):
    for number in range(5):
        await line.post(str(number), conversation="Research")
    pages, query = [], ""
    for _ in range(3):
        path = f"/api/conversations/agent:main:research/messages?limit=2{query}"
        page = await line.call("GET", path)
        pages.append(([message["text"] for message in page["messages"]], page["has_more"]))
        query = f"&before={page['messages'][0]['message_id']}"
    assert pages == [(["3", "4"], True), (["1", "2"], True), (["0"], False)]


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "code"),
    [
        ("POST", "/api/messages", b"{", 400, "bad_json"),
        ("POST", "/api/messages", b'{"text": "\xff"}', 400, "bad_json"),
        ("POST", "/api/messages", b'{"text": 5}', 400, "bad_request"),
        ("POST", "/api/messages", b'{"text": " "}', 400, "empty_text"),
        ("POST", "/api/messages", b'{"text":"a","conversation":"../x"}', 400, "bad_conversation"),
        ("GET", "/api/conversations/main/messages?limit=x", None, 400, "bad_request"),
        ("GET", "/api/conversations/main/messages?before=x", None, 404, "not_found"),
        ("POST", "/voice/transcribe", b"{}", 400, "bad_request"),
        ("POST", "/voice/speak", b'{"text": "Hi"}', 503, "no_voice"),
        ("GET", "/voice/stream", None, 400, "bad_request"),
        ("GET", "/api/messages", None, 405, "bad_method"),
        ("GET", "/%2e%2e/pyproject.toml", None, 404, "not_found"),
    ],
)
async def test_a_bad_request_is_told_why(line, method, path, body, status, code):
    response = await line.request(method, path, data=body)
    assert (response.status, (await response.json())["error"]["code"]) == (status, code)


async def test_audio_is_served_in_ranges_and_only_at_its_signed_url(serve):
    line = await serve()
    await line.post("Good morning.")
    url = (await line.history())[0]["audio_url"]
    whole = await line.request("GET", url, token=None)

    async def ranged(value, **headers):
        response = await line.request("GET", url, headers={"Range": value, **headers})
        return response.status, response.data

    assert await ranged("bytes=0-1") == (206, whole.data[:2])
    assert await ranged("bytes=-5") == (206, whole.data[-5:])
    assert await ranged("bytes=9999999-") == (416, b"")
    assert await ranged("bytes=0-1", **{"If-Range": '"older"'}) == (200, whole.data)
    _, _, message_id, signature, _ = url.split("/")
    for guess in (url.replace(signature, "0" * 24), f"/audio/{message_id}/{signature}/1.mp3"):
        assert (await line.request("GET", guess)).status == 404


async def test_audio_that_has_left_the_cache_is_made_again(serve):
    line = await serve()
    await line.post("Good morning.")
    url = (await line.history())[0]["audio_url"]
    await line.request("GET", url)
    [cached] = (line.settings.data_dir / "audio").iterdir()
    cached.unlink()
    await line.restart()

    again = await line.request("GET", url)
    assert (again.status, again.data) == (200, cached.read_bytes())


async def test_half_an_emoji_costs_only_itself(line):
    await line.post("Fine 🙂 \\ud83d \ud83d")
    assert (await line.history())[0]["text"] == "Fine 🙂 \\ud83d \ufffd"


async def test_an_idempotency_key_belongs_to_its_token(line):
    other = await line.call("POST", "/api/devices", {"name": "x", "role": "owner", "scope": "post"})
    for token in (line.token, other["token"]):
        options = {"token": token, "headers": {"Idempotency-Key": "1"}}
        await line.call("POST", "/api/messages", {"text": "Mine"}, **options)
    assert len(await line.history()) == 2
    for token in (line.token, other["token"]) * 2:
        run = {"jobId": "j", "runAtMs": 1, "summary": "Done"}
        await line.call("POST", "/hooks/openclaw-cron", run, token=token)
    assert len(await line.history()) == 4


async def test_a_null_field_counts_as_left_out(line):
    await line.post("null", conversation=None, speak=None)
    await line.guest("ada", rooms=None, scope=None)
    await line.call("POST", "/hooks/openclaw-cron", {"jobId": "j", "status": None, "summary": "Hi"})
    assert [message["text"] for message in await line.history()] == ["null", "Hi"]
    refused = await line.request("POST", "/api/messages", json={"text": None})
    assert (refused.status, b"`text`" in refused.data) == (400, True)

    phone = await line.connect()
    await phone.send("audio_start", format="pcm16", sample_rate=None, offset=None, auto_end=None)
    await phone.send("audio_end", bytes=None)
    await phone.until("accepted")
