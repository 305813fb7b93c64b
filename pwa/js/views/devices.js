// The owner's devices and guests, and codes that add more.

import { request } from "../line/api.js";
import { nameOf } from "../state/conversations.js";
import { actionButton, byId, dialog, element, field, onSubmit } from "./dom.js";
import { ask } from "./notices.js";
import { when } from "./rows.js";

/** @import {App} from "../app.js" */
/** @import {Device} from "../line/protocol.js" */

const QUIET_ZONE = 4;

/** @param {Error} error */
const explain = ({ message }) =>
  ask({ question: "That did not work", detail: message, verb: "OK" });

/** @param {Device} device */
function row({ device_id, name, role, identity, scope, created_at, current }) {
  const yours = current ? "This device" : scope === "post" ? "Posts only" : "Yours";
  const kind = role === "guest" ? `Guest: ${nameOf(identity)}` : yours;
  const label = element("span", "", name, element("small", "", `${kind} · ${when(created_at)}`));
  const detail =
    "It is signed out at once. Its running turns and scheduled messages are cancelled.";
  const question = { question: `Revoke “${name}”?`, detail };
  const revoke = () => request(`devices/${device_id}`, undefined, "DELETE").then(refresh);
  const button = actionButton("Revoke", () => ask({ ...question, verb: "Revoke" }, revoke));
  return element("li", "", label, current ? "" : button);
}

const refresh = () =>
  request("devices").then(({ devices }) =>
    byId("device-list").replaceChildren(...devices.map(row)),
  );

/** @param {object} grant */
async function invite(grant) {
  /** @type {{code: string, url: string, qr: string[], expires_at: number}} */
  const { code, url, qr, expires_at } = await request("pairings", grant);
  const canvas = /** @type {HTMLCanvasElement} */ (byId("qr"));
  canvas.width = canvas.height = qr.length + 2 * QUIET_ZONE;
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  for (let y = 0; y < canvas.height; y++) {
    for (let x = 0; x < canvas.width; x++) {
      pen.fillStyle = qr[y - QUIET_ZONE]?.[x - QUIET_ZONE] === "1" ? "#000" : "#fff";
      pen.fillRect(x, y, 1, 1);
    }
  }
  byId("code").textContent = code;
  byId("code-note").textContent =
    `Open ${new URL(url).origin} on the other device. The code works once, until ${when(expires_at)}.`;
  dialog("invitation").showModal();
}

/** @param {App} app */
export function bindDevices(app) {
  byId("open-devices").onclick = () => {
    const rooms = app.conversations.list.filter(({ kind }) => kind === "room");
    byId("rooms").replaceChildren(...rooms.map(({ key }) => new Option(key.replace("room_", ""))));
    dialog("settings").close();
    dialog("devices").showModal();
    refresh().catch(explain);
  };
  dialog("invitation").onclose = () => refresh().catch(explain);
  byId("pair").onclick = () => invite({}).catch(explain);
  onSubmit("invite", () => {
    const room = field("room").value.trim().replace(/\s+/g, "-");
    invite({ role: "guest", name: field("guest").value, rooms: room ? [room] : [] }).catch(explain);
  });
}
