// The title, the unread badge and the list of conversations.

import { pathOf, request } from "../api.js";
import { nameOf } from "../conversations.js";
import { actionButton, byId, dialog, element, setText } from "./dom.js";
import { ask, clearNotices } from "./notices.js";

/** @import {App} from "../app.js" */

/** @type {Record<string, string>} */
const KINDS = { room: "Room", guest: "Guest", peer: "Another channel" };

/** @param {App} app */
export function conversationsView(app) {
  const { conversations } = app;
  const owner = app.me.role === "owner";
  const list = byId("conversations");
  let shown = "";
  /** @param {string} key */
  const open = (key) => {
    dialog("drawer").close();
    clearNotices();
    app.open(key);
  };
  byId("menu").onclick = () => dialog("drawer").showModal();
  byId("create").onclick = () =>
    ask({ question: "Name the conversation", verb: "Create", value: "" }, async (title) =>
      open((await request("conversations", { title })).key),
    );

  /** @param {{key: string, title: string, note: string, unread: number, current: boolean}} entry */
  function row({ key, title, note, unread, current }) {
    const name = element("button", "name", title, element("small", "", note));
    const badge = element("span", "badge", `${unread || ""}`);
    const item = element("li", current ? "current" : "", name, badge);
    name.onclick = () => open(key);
    name.ariaCurrent = String(current);
    name.ariaLabel = unread ? `${title}, ${unread} unread` : null;
    const rename = { question: "Rename the conversation", verb: "Save", value: title };
    const detail = "Its history and reminders go too, on every device.";
    const remove = { question: `Delete “${title}”?`, verb: "Delete", detail };
    if (current && owner) {
      item.append(
        actionButton("Rename", () =>
          ask(rename, (title) => request(pathOf(key), { title }, "PATCH")),
        ),
        actionButton("Delete", () => ask(remove, () => request(pathOf(key), undefined, "DELETE"))),
      );
    }
    return item;
  }

  return () => {
    const entries = conversations.list.map(({ key, kind, members, unread }) => {
      const current = key === app.conversation;
      const unsent = !current && app.outbox.items.some((item) => item.conversation === key);
      const about = [(owner || kind === "room") && KINDS[kind], ...members.map(nameOf)];
      const note = [unsent && "Unsent message", ...about].filter(Boolean).join(" · ");
      return { key, title: conversations.title(key), note, unread: current ? 0 : unread, current };
    });
    setText(byId("title"), conversations.title());
    setText(byId("unread"), `${entries.reduce((sum, { unread }) => sum + unread, 0) || ""}`);
    if (shown === JSON.stringify(entries)) return;
    shown = JSON.stringify(entries);
    const focused = list.contains(document.activeElement);
    list.replaceChildren(...entries.map(row));
    if (focused) list.querySelector("li.current")?.querySelector("button")?.focus();
  };
}
