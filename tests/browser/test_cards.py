"""Approvals, questions and secrets, and speaking while the agent works."""

import asyncio
import re
import time

from playwright.async_api import expect

from stayline.agents.base import Activity, AgentError
from tests.browser.phone import audio_of, eventually
from tests.support.working_agent import approval, asking, question

# A whole tap, in the same moment as the card is drawn or moved.
TAP = """window.tap = () => {
  const button = document.querySelector(".choices button");
  for (const type of ["pointerdown", "click"]) {
    button.dispatchEvent(new PointerEvent(type, { bubbles: true, detail: 1 }));
  }
  return button.matches(":disabled") ? "sent" : "ignored";
};
new MutationObserver(() => {
  if (document.querySelector(".choices")) window.early ??= tap();
}).observe(document, { childList: true, subtree: true });"""


async def test_an_approval_is_exact_and_takes_only_a_deliberate_tap(open_phone, serve, agent):
    phone = await open_phone(await serve(agent_object=agent), script="holdAfter = 0;" + TAP)
    page = phone.page
    agent.script(approval("echo <b>*a*</b>\u202e  b\nrm\u00a0x"))
    await phone.type("Tidy up")
    await phone.shows("#hint", "Speaking")
    shown = await page.text_content(".command")
    assert shown == "echo <b>*a*</b>U+202E  b\nrmU+00A0x"
    assert await page.evaluate("early") == "ignored"
    await page.wait_for_selector(".choices [aria-disabled=false]")
    moved = "document.querySelector('.prompt').style.marginTop = '40px', tap()"
    assert await page.evaluate(moved) == "ignored"

    agent.trouble = AgentError("agent_away", "It is away.")
    await phone.choose("Allow once")
    await expect(page.locator(".prompt [role=alert]")).to_contain_text("Try again")
    agent.trouble = None
    await phone.choose("Allow once")

    await phone.shows(".outcome", "Answered: Allow once")
    await phone.shows("[data-state=playing] .text", "You chose Allow once.")
    await expect(page.locator(".assistant")).to_have_count(2)
    assert agent.answers == [["Allow once"]]


async def test_a_card_elsewhere_is_pointed_to_and_follows_its_fate(open_phone, serve, agent):
    phone = await open_phone(await serve(agent_object=agent, tts="none"), clock=True)
    page = phone.page
    await agent.ask(first := approval(conversation="work"))
    await agent.ask(asking(question(), conversation="work", expires_at=time.time() + 600))
    await phone.shows("#waiting-open", "Approval waiting in Work")
    await phone.has_copied("Where to?")
    await phone.until(lambda: any(ack["seq"] >= 2 for ack in phone.frames("ack")))
    await page.reload()
    await expect(page.locator("#waiting")).to_be_visible()

    await (await agent.outlet()).settle(first.key, "Deny")
    await phone.shows("#waiting-open", "Question waiting in Work")
    await eventually(lambda: phone.stored("copies"), lambda copies: "answered" in str(copies))
    await phone.go_offline()
    await phone.press("Question waiting in Work")
    await phone.shows(".outcome", ["Answered: Deny"])
    await page.clock.fast_forward(601_000)
    await phone.shows(".outcome", ["Answered: Deny", "Expired"])


async def test_a_secret_goes_only_through_its_card(open_phone, serve, agent):
    phone = await open_phone(await serve(agent_object=agent, tts="none"), speech="")
    page = phone.page
    await page.fill("#text", "A draft")
    await phone.press("Hands-free")
    await phone.frame("audio_start")
    await agent.ask(asking(question("The password?", secret=True)))
    await phone.shows("#hint", "Enter the secret on its card")
    await phone.press("Hands-free")

    await phone.tap_talk()
    await phone.notice("waiting for a secret")
    await page.fill("#text", "hunter2")
    assert "hunter2" not in await page.evaluate("JSON.stringify(localStorage)")
    await page.press("#text", "Enter")
    await expect(page.locator("[type=password]")).to_be_focused()
    await page.keyboard.type("hunter2\n")

    await phone.shows(".outcome", "Answered")
    await expect(page.locator("#text")).to_have_value("A draft")
    assert agent.answers == [["hunter2"]]
    assert len(phone.frames("audio_start") + phone.frames("text")) == 1
    kept = await page.evaluate("JSON.stringify([localStorage, sessionStorage])")
    assert "hunter2" not in f"{kept}{await phone.stored('copies')}{await phone.stored('outbox')}"


async def test_hands_free_answers_a_question_in_the_middle_of_a_reply(open_phone, serve, agent):
    phone = await open_phone(await serve(agent_object=agent), speech="")
    agent.script("Let me look. There are two ways. ", asking(question()))
    await phone.type("Book a trip")
    await phone.wait_for("() => played.filter(([type]) => type == 'ended').length >= 2")
    await phone.shows("#hint", "Waiting for your answer")
    await phone.press("Hands-free")
    await phone.frame("audio_start")
    await phone.say_at_once("To the mountains, please.")
    await phone.frame("turn_complete", 2)
    last = await phone.frame("response_complete")
    await phone.wait_for("url => played.some((each) => each[1] == url)", audio_of(last)[-1])
    assert "mountains" in last["text"]

    # This time it starts to listen by itself, and only once the question has been spoken.
    await phone.shows("#hint", "Listening")
    go_on = asyncio.Event()
    agent.script(go_on, asking(question("When?")))
    await phone.type("And a hotel")
    await phone.shows("#hint", "Thinking...")
    go_on.set()
    await phone.shows("#hint", "Listening")
    assert (await phone.played())[-1] == audio_of(*await phone.history("assistant"))[-1]


async def test_words_steer_a_slow_turn_when_the_setting_is_on(open_phone, serve, agent):
    phone = await open_phone(await serve(agent_object=agent), speech="")
    await phone.set(steer=True)
    done = asyncio.Event()
    agent.script(Activity(tool="exec"), done, "Both are done.")
    await phone.type("Run the backup")
    await phone.shows(".typing .note", re.compile("exec"))

    await phone.press("Hands-free")
    await phone.frame("audio_start")
    await phone.say_at_once("And the pictures too.")
    await phone.frame("turn_complete")
    await phone.frame("audio_start", 2)
    await agent.say("Said on the desktop.", elsewhere="assistant")
    await phone.shows(".assistant .note", re.compile("In another app"))
    done.set()

    await phone.hears(audio_of(await phone.frame("response_complete")))
    assert [request.steers for request in agent.requests] == [False, True]
