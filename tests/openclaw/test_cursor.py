"""The stored cursor from which a session's transcript is read."""

import pytest

from stayline.agents.openclaw import follower
from stayline.store.model import StoreUnavailable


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
