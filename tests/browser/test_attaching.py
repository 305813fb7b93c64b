"""Pictures and files, both ways."""

import io

from PIL import ExifTags, Image
from playwright.async_api import expect

from stayline.agents.base import AgentError
from stayline.agents.outlet import File
from tests.browser.phone import eventually
from tests.support.pictures import PNG

PASTE = """() => {
  const clipboardData = new DataTransfer();
  clipboardData.items.add(new File(["not a picture"], "odd.heic", { type: "image/heic" }));
  const event = new ClipboardEvent("paste", { clipboardData, bubbles: true });
  document.querySelector("#text").dispatchEvent(event);
}"""


def sideways_photo():
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation], exif[ExifTags.Base.Make] = 6, "Tell-tale"
    Image.new("RGB", (3200, 2400), "teal").save(file := io.BytesIO(), "JPEG", exif=exif)
    return file.getvalue()


def names(request):
    return [file.name for file in request.files]


async def test_files_go_both_ways_and_again(open_phone, serve, agent):
    line = await serve(
        agent_object=agent, tts="none", max_attachment_bytes=50 * 1024, max_attachments=2
    )
    phone = await open_phone(line)
    page = phone.page
    await phone.attach("big.bin", bytes(60_000))
    await phone.notice("“big.bin” is larger than the limit of 50 KB")
    await phone.attach("wrong.txt", b"no")
    await phone.press("Remove wrong.txt")
    await phone.attach("photo.jpg", sideways_photo(), "image/jpeg")
    await page.evaluate(PASTE)
    await phone.attach("third.txt", b"no")
    await phone.notice("2 files at most")
    await phone.tray_holds("photo.jpg", "odd.heic")
    agent.script(AgentError("agent_error", "It broke."))
    agent.script(File("chart.png", "image/png", PNG), File("page.html", "text/html", b"<p>Hi"))

    await phone.press("Send")
    await phone.tray_holds()
    await phone.press("Ask again")

    await phone.wait_for("() => document.querySelector('.assistant img')?.naturalWidth == 64")
    first, again = agent.requests
    photo, odd = first.files
    assert (first.text, again.files, odd.data) == ("", first.files, b"not a picture")
    assert Image.open(io.BytesIO(photo.data)).size == (1200, 1600)
    assert b"Tell-tale" not in photo.data
    async with page.expect_download() as download:
        await page.get_by_role("link", name="page.html").click()
    assert (await download.value).suggested_filename == "page.html"
    await phone.press("chart.png")
    await expect(page.locator("#enlarged img")).to_be_visible()


async def test_files_outlive_a_reload_offline_and_an_expired_upload(open_phone, serve, agent):
    phone = await open_phone(await serve(agent_object=agent, tts="none"))
    page = phone.page
    await phone.wait_for("() => navigator.serviceWorker.controller")
    await phone.go_offline()
    await phone.attach("a.png", PNG, "image/png")
    await phone.attach("b.txt", b"second")
    await phone.type("With files")
    await phone.shows("[data-state=waiting] .text", "With files")
    await phone.type("Without")
    await eventually(lambda: phone.stored("outbox"), lambda items: len(items) == 2)
    # As if the first had been uploaded more than a day ago.
    await page.evaluate(
        """async () => {
          const { result, transact } = await import("/js/state/storage.js");
          await transact(async ({ outbox }) => {
            const item = (await result(outbox.getAll())).find(({ files }) => files.length);
            item.files[0].attachment_id = "0".repeat(32);
            outbox.put(item, item.id);
          });
        }"""
    )

    await page.reload()
    await phone.wait_for("() => document.querySelector('.user img')?.naturalWidth == 64")
    await phone.come_back()

    await phone.replies("You said: With files", "You said: Without")
    assert [names(request) for request in agent.requests] == [["a.png", "b.txt"], []]
    assert agent.requests[0].files[1].data == b"second"
    assert [error["code"] for error in phone.frames("error")] == ["unknown_attachment"]
    assert await phone.stored("outbox") == await phone.stored("audio") == []


async def test_a_file_joins_speech_that_is_already_being_sent(open_phone, serve, agent):
    phone = await open_phone(await serve(agent_object=agent, tts="none"), speech="")
    await phone.attach("before.txt", b"1")
    await phone.tray_holds("before.txt")
    await phone.tap_talk()
    await phone.frame("audio_start")
    await phone.press("Cancel")
    await phone.press("Hands-free")
    await phone.frame("audio_start", 2)

    await phone.attach("during.txt", b"2")
    await phone.tray_holds("before.txt", "during.txt")
    await phone.say_at_once("What is in these files?")

    await phone.frame("turn_complete")
    await phone.tray_holds()
    await phone.shows(".user .file bdi", ["before.txt", "during.txt"])
    assert [names(request) for request in agent.requests] == [["before.txt", "during.txt"]]
