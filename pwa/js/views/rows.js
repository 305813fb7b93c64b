// What the message list shows, as data: stored messages, then open turns, then the outbox.

import { SAMPLE_RATE } from "../recorder.js";

/** @import {App} from "../app.js" */
/** @import {Turn} from "../model.js" */
/** @import {Item} from "../outbox.js" */
/** @import {Message} from "../protocol.js" */
/**
 * @typedef {object} Row
 * @property {string} key The same while a message goes from outbox or stream to history.
 * @property {string} role
 * @property {string} text
 * @property {string} state
 * @property {string} [note]
 * @property {Record<string, () => void>} [actions] By label.
 */

const SPOKEN = "Voice message";
/** @type {Record<string, string>} */
const ENDINGS = { cancelled: "Stopped", interrupted: "Interrupted", failed: "Failed" };
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "short" });
const calendar = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

/** @param {number} ts */
function when(ts) {
  const date = new Date(ts * 1000);
  return (date.toDateString() === new Date().toDateString() ? clock : calendar).format(date);
}

/** @param {App} app @param {Message} message @returns {Row} */
function messageRow(app, message) {
  const { message_id, role, text, status = "", unread } = message;
  const row = { key: message_id, role, text, state: "sent", note: when(message.ts) };
  if (role === "user") {
    if (message.client_msg_id) row.key = `input:${message.client_msg_id}`;
    if (!ENDINGS[status]) return row;
    const again = status === "cancelled" ? undefined : { "Ask again": () => app.sendText(text) };
    return { ...row, state: status, note: message.error ?? ENDINGS[status], actions: again };
  }
  if (unread) Object.assign(row, { state: "unread", note: `New · ${row.note}` });
  if (app.player.playing === message_id) row.state = "playing";
  const audible = message.segments?.some((segment) => segment.audio_url);
  return { ...row, actions: audible ? { Play: () => app.replay(message) } : undefined };
}

/** @param {App} app @param {Turn} turn @returns {Row[]} */
function turnRows({ thread }, { turn_id, client_msg_id, said, message_id, text }) {
  const rows = [];
  if (said !== undefined && !thread.question(turn_id)) {
    const key = `input:${client_msg_id}`;
    rows.push({ key, role: "user", text: said || SPOKEN, state: "sent", note: "Sent" });
  }
  if (message_id && text && !thread.byId.has(message_id)) {
    rows.push({ key: message_id, role: "assistant", text, state: "streaming" });
  }
  return rows;
}

/** @param {App} app @param {Item} item @returns {Row} */
function outboxRow({ outbox }, item) {
  const seconds = Math.ceil(item.bytes / 2 / SAMPLE_RATE);
  const text = item.text || `${SPOKEN}, ${seconds} s`;
  const row = { key: `input:${item.id}`, role: "user", text, state: item.state };
  if (item.recording) return { ...row, state: "recording", note: item.error ?? "Listening" };
  if (item.state === "waiting") return { ...row, note: `Waiting to send. ${item.error ?? ""}` };
  const draft = item.state === "draft";
  return {
    ...row,
    note: draft ? "Cut short" : `Not sent. ${item.error}`,
    actions: {
      [draft ? "Send recording" : "Retry"]: () =>
        outbox.update(item, { state: "waiting", error: undefined }),
      Discard: () => outbox.remove(item.id),
    },
  };
}

/** @param {App} app @returns {Row[]} */
export function rows(app) {
  const { turns } = app;
  const note = turns[0]?.note;
  return [
    ...app.thread.messages.map((message) => messageRow(app, message)),
    ...turns.flatMap((turn) => turnRows(app, turn)),
    ...(turns.length ? [{ key: "typing", role: "typing", text: "", state: "thinking", note }] : []),
    ...app.outbox.items
      .filter((item) => item.conversation === app.conversation)
      .map((item) => outboxRow(app, item)),
  ];
}
