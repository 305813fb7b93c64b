"""Commands whose request is carried out, and whose answer does not come."""

import asyncio

import pytest

from stayline.cli import installation
from stayline.client import Timings, Unreachable
from stayline.settings.fields import Settings


@pytest.fixture
def lose(line, monkeypatch):
    """The next so many messages are stored, and then their connection is cut."""

    def lose(count):
        announce, left = line.services.turns.announcer.announce, iter(range(count))

        async def losing(*arguments):
            result = await announce(*arguments)
            if next(left, None) is not None:
                raise asyncio.CancelledError
            return result

        monkeypatch.setattr(line.services.turns.announcer, "announce", losing)
        return Settings(data_dir=line.settings.data_dir)

    return lose


async def test_say_asks_again_under_the_same_key(line, lose):
    receipt = await installation.post_once(lose(2), "/api/messages", {"text": "Once"}, "k")
    assert [message["message_id"] for message in await line.history()] == [receipt["message_id"]]


async def test_say_names_its_key_when_it_gives_up(lose, monkeypatch):
    monkeypatch.setattr(installation, "_PATIENT", Timings(give_up=0))
    with pytest.raises(Unreachable, match=r"may have arrived.*--key 'my key'"):
        await installation.post_once(lose(9), "/api/messages", {"text": "Once"}, "my key")


async def test_a_change_that_cannot_be_repeated_is_not_said_to_have_failed(line, lose):
    with pytest.raises(Unreachable, match="may have carried this out"):
        await installation.ask_server(lose(1), "POST", "/api/messages", {"text": "Once"})
    assert len(await line.history()) == 1
