"""Deleting one message."""

from playwright.async_api import expect

from tests.browser.phone import audio_of, eventually


async def is_in_no_copy(phone, text):
    await eventually(lambda: phone.stored("copies"), lambda copies: text not in str(copies))


async def test_delete_asks_first_and_reaches_every_tab_and_the_offline_copy(phone):
    await phone.type("Private")
    await phone.replies("You said: Private")
    await phone.has_copied("You said")
    other = await phone.open_tab()
    await other.replies("You said: Private")

    await phone.page.locator(".assistant").get_by_role("button", name="Delete").click()
    assert len(await phone.line.history()) == 2
    await phone.answer("Delete")

    for tab in (phone, other):
        await tab.shows(".message .text", ["Private"])
    await is_in_no_copy(phone, "You said")
    assert [message["text"] for message in await phone.line.history()] == ["Private"]


async def test_a_deleted_message_falls_silent_and_leaves_a_copy_that_is_not_open(open_phone):
    phone = await open_phone()
    line = phone.line
    await phone.page.evaluate("holdAfter = 0")
    spoken = await line.post("Wrong. Very wrong.", conversation="main")
    aside = await line.post("Elsewhere.", conversation="trip")
    await phone.shows("#hint", "Speaking")
    await phone.has_copied("Elsewhere.")

    for each in (spoken, aside):
        path = f"/api/conversations/{each['conversation']}/messages/{each['message_id']}"
        await line.call("DELETE", path)
    await phone.idle()
    await is_in_no_copy(phone, "Elsewhere.")
    await phone.page.evaluate("holdAfter = Infinity")
    await line.post("Right.", conversation="main")
    await phone.hears(audio_of(*await phone.history("assistant")))


async def test_a_guest_can_delete_only_their_own(open_phone, line):
    code = (await line.call("POST", "/api/pairings", {"role": "guest", "identity": "ada"}))["code"]
    phone = await open_phone(line, path=f"/#pair={code}")
    await phone.connection("Connected")
    await phone.type("Mine")
    await phone.replies("You said: Mine")
    await expect(phone.page.locator(".assistant").get_by_label("Delete")).to_have_count(0)
    await phone.page.locator(".user").get_by_label("Delete").click()
    await phone.answer("Delete")
    await phone.shows(".message .text", ["You said: Mine"])
