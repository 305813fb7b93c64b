// The settings sheet, the mute button, and signing out.

import { request } from "../line/api.js";
import { disablePush, enablePush, pushState, refreshPush } from "../line/push.js";
import { settings, updateSettings } from "../state/settings.js";
import { forgetAll } from "../state/storage.js";
import { byId, dialog, field, setIcon } from "./dom.js";
import { ask } from "./notices.js";

/** @import {App} from "../app.js" */

/** @type {Record<string, string>} */
const PUSH_NOTES = {
  denied: "Blocked. Allow them in this site's settings",
  "needs-install": "Add the app to your Home Screen first",
  unsupported: "Not available in this browser",
};

let pushToggles = 0;

/** @param {Promise<void>} [work] */
async function showPush(work) {
  const problem = await work?.catch((error) => error);
  const toggles = pushToggles;
  const state = await pushState();
  // An answer from before the user's tap would flip the switch back.
  if (toggles !== pushToggles) return;
  field("push").checked = state === "on";
  field("push").disabled = state in PUSH_NOTES;
  field("hideText").disabled = state !== "on";
  byId("push-note").textContent = PUSH_NOTES[state] ?? problem?.message ?? "When the app is closed";
}

/** @param {string} id @param {string[]} values @param {(value: string) => string | undefined} label */
const addOptions = (id, values, label) =>
  byId(id).append(...values.map((value) => new Option(label(value), value)));

/** @param {App} app */
export function settingsView(app) {
  const { voices = [], languages = [] } = app.me;
  const names = new Intl.DisplayNames("en", { type: "language" });
  /** @param {string} code */
  const language = (code) => (code === "auto" ? "Any language" : (names.of(code) ?? code));
  const sorted = [...languages].sort((a, b) => language(a).localeCompare(language(b)));
  addOptions("voice", voices, (name) => name.replace(/(.+)-(\w+)Neural$/, "$2 ($1)"));
  addOptions("speed", ["0.75", "1", "1.25", "1.5", "2"], (speed) => `${speed}×`);
  addOptions("language", sorted, language);
  byId("steering").hidden = !app.me.can_steer;
  // The server may have been started with other models since these were chosen.
  if (!voices.includes(settings.voice)) updateSettings({ voice: "" });
  if (!languages.includes(settings.language)) updateSettings({ language: "" });

  /** @param {Partial<typeof settings>} changes */
  const change = (changes) => {
    updateSettings(changes);
    if (changes.muted) app.player.stop();
    if ("hideText" in changes) showPush(enablePush(settings));
    app.changed();
  };
  byId("mute").onclick = () => change({ muted: !settings.muted });
  byId("push").onchange = () => {
    pushToggles++;
    showPush(field("push").checked ? enablePush(settings) : disablePush());
  };
  byId("open-settings").onclick = () => {
    for (const [id, value] of Object.entries(settings)) {
      const property = typeof value === "boolean" ? "checked" : "value";
      Object.assign(field(id), { [property]: value }).onchange = () =>
        change({ [id]: field(id)[property] });
    }
    showPush();
    dialog("settings").showModal();
  };
  byId("sign-out").onclick = () => {
    const detail = "History and unsent messages are removed from this device.";
    ask({ question: "Sign out?", verb: "Sign out", detail }, async () => {
      await disablePush().catch(() => {});
      await request("sign-out", {});
      await forgetAll(true);
      location.reload();
    });
  };
  showPush(refreshPush(settings));

  return () => {
    const mute = byId("mute");
    if (mute.ariaPressed === String(settings.muted)) return;
    mute.ariaPressed = String(settings.muted);
    setIcon(mute, settings.muted ? "muted" : "sound");
  };
}
