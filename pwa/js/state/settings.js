import { perDevice } from "./storage.js";

export const settings = {
  voice: "",
  speed: "1",
  language: "",
  muted: false,
  cues: true,
  bargeIn: false,
  steer: false,
  hideText: false,
};

/** Also takes up what another tab has changed. @param {Partial<typeof settings>} [changes] */
export function updateSettings(changes) {
  Object.assign(settings, perDevice.get("settings"), changes);
  if (changes) perDevice.set("settings", settings);
}

updateSettings();
