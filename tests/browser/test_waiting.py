"""Input that waits for an agent which cannot be reached."""

from playwright.async_api import expect

from tests.support.ports import free_port


async def test_the_wait_is_shown_spoken_once_and_can_be_cancelled(open_phone, serve):
    nobody = f"http://127.0.0.1:{free_port()}/v1"
    line = await serve(agent="openai", agent_url=nobody, status_interval=0.1)
    phone = await open_phone(line)

    def held():
        return [frame for frame in phone.frames("processing_status") if frame.get("held")]

    await phone.type("Hello")
    await phone.until(held)
    first = held()[0]
    await phone.shows("[data-state=held] .note", first["message"])
    await phone.hears([first["audio_url"]])
    await phone.type("Anybody there?")
    await phone.frame("accepted", 2)
    count = len(held())
    await phone.until(lambda: len(held()) > count + 1)
    await phone.shows("#hint", "Waiting for the agent")

    await phone.press("Stop waiting")
    await phone.frame("turn_complete", 2)
    assert {frame["status"] for frame in phone.frames("turn_complete")} == {"cancelled"}
    await expect(phone.page.locator(".typing")).to_have_count(0)
    assert await phone.played("playing") == [first["audio_url"]]
