"""The stored cursor from which a session's transcript is read."""

import asyncio
from contextlib import nullcontext
from unittest.mock import AsyncMock, Mock

import pytest

from stayline.agents.openclaw import follower
from stayline.store.model import Record, StoreUnavailable


@pytest.mark.parametrize("method", ["get", "put"])
async def test_a_turn_waits_out_a_store_that_fails_at_its_cursor(
    serve, flags, model, conversation, monkeypatch, method
):
    failures = [StoreUnavailable("it is down")]

    class FailingOnce:
        def __init__(self, store):
            self._store = store

        def __getattr__(self, name):
            def call(*arguments, **options):
                if name == method and conversation in repr(arguments) and failures:
                    raise failures.pop()
                return getattr(self._store, name)(*arguments, **options)

            return call

    class Follower(follower.Follower):
        def __init__(self, store, *others):
            super().__init__(FailingOnce(store), *others)

    monkeypatch.setattr("stayline.agents.openclaw.gateway.Follower", Follower)
    phone = await (await serve(**flags, tts="none")).connect()
    model.script("Hello.")
    assert (await phone.ask("Hi", conversation=conversation))["status"] == "done"
    assert phone.replies == ["Hello."] and not failures


async def test_a_busy_session_does_not_hold_back_another():
    link = Mock(call=AsyncMock(), listening=Mock(return_value=nullcontext()))
    store = Mock(records=AsyncMock(return_value=[Record("", key, b"") for key in ("calm", "busy")]))
    read = []

    class Follower(follower.Follower):
        async def _catch_up(self, link, outlet, key):
            read.append(key)
            if len(read) == 4:
                raise asyncio.CancelledError
            link.listening.call_args.args[0]("session.message", {"sessionKey": "busy"})

    with pytest.raises(asyncio.CancelledError):
        await Follower(store, None, 0).follow(link, None)
    assert "calm" in read
