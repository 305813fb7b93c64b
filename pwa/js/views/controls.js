// The connection's state, the text box, and the talk and stop buttons.

import { perTab } from "../storage.js";
import { byId, setText } from "./dom.js";
import { clearNotices } from "./notices.js";

/** @import {App} from "../app.js" */

// A shorter press is a tap, which records until the next one.
const HOLD = 350;
const CONNECTION = {
  connecting: "Connecting...",
  open: "Connected",
  reconnecting: "Reconnecting...",
  offline: "Offline",
  unauthorized: "Signed out",
};

/** @param {App} app */
function bindComposer(app) {
  const form = /** @type {HTMLFormElement} */ (byId("composer"));
  const text = /** @type {HTMLTextAreaElement} */ (byId("text"));
  text.value = perTab.get("draft") ?? "";
  text.oninput = () => perTab.set("draft", text.value);
  text.onkeydown = (event) => {
    if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
    event.preventDefault();
    form.requestSubmit();
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    if (!text.value.trim()) return;
    clearNotices();
    app.sendText(text.value.trim());
    text.value = "";
    perTab.set("draft", "");
  };
}

/** Binds the controls, and returns the function that draws them. @param {App} app */
export function controlsView(app) {
  const { talk, player, client } = app;
  const button = byId("talk");
  /** @type {number | null} */
  let pressedAt = null;
  const recording = () => talk.state === "opening" || talk.state === "listening";
  const toggle = () => {
    if (recording()) return talk.finish();
    clearNotices();
    app.startTalking();
  };

  bindComposer(app);
  button.onpointerdown = (event) => {
    if (event.button !== 0) return;
    button.setPointerCapture(event.pointerId);
    pressedAt = recording() ? null : event.timeStamp;
    toggle();
  };
  button.onpointerup = (event) => {
    if (pressedAt !== null && event.timeStamp - pressedAt > HOLD) talk.finish();
    pressedAt = null;
  };
  button.onpointercancel = () => {
    pressedAt = null;
    talk.interrupt();
  };
  // Keyboards and screen readers click without a pointer.
  button.onclick = (event) => event.detail === 0 && toggle();
  button.oncontextmenu = (event) => event.preventDefault();
  byId("stop").onclick = () => app.stop();
  byId("unblock").onclick = () => player.unblock();

  function hint() {
    if (talk.state === "opening") return "Opening the microphone...";
    if (talk.state !== "idle") return `Listening. ${pressedAt ? "Release" : "Tap"} to send`;
    if (player.playing) return "Speaking";
    return app.turns.length ? "Thinking..." : "Hold to talk";
  }

  return () => {
    byId("connection").dataset.state = client.state;
    setText(byId("connection"), CONNECTION[client.state]);
    setText(byId("hint"), hint());
    button.dataset.state = talk.state;
    button.setAttribute("aria-pressed", String(recording()));
    button.style.setProperty("--level", String(talk.level));
    byId("stop").hidden = !player.playing && !player.blocked && !app.turns.length;
    byId("unblock").hidden = !player.blocked;
  };
}
