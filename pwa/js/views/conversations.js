// The title, the unread badge, the list of conversations, and a prompt waiting in one of them.

import { pathOf, request } from "../line/api.js";
import { nameOf } from "../state/conversations.js";
import { titleOf } from "./card.js";
import { actionButton, byId, dialog, drawList, element, setText } from "./dom.js";
import { ask, clearNotices } from "./notices.js";

/** @import {App} from "../app.js" */

/** @type {Record<string, string>} */
const KINDS = { room: "Room", guest: "Guest", peer: "Another channel" };

/** @param {App} app */
export function conversationsView(app) {
  const { conversations } = app;
  const owner = app.me.role === "owner";
  const list = byId("conversations");
  /** @type {Map<string, ReturnType<typeof rowView>>} */
  const views = new Map();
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

  /** A row outlives its changes: replacing it would swallow a tap in progress. @param {string} key */
  function rowView(key) {
    const label = new Text();
    const small = element("small", "");
    const name = element("button", "name", label, small);
    const badge = element("span", "badge");
    const node = element("li", "", name, badge);
    name.onclick = () => open(key);
    const detail = "Its history and reminders go too, on every device.";
    const actions = [
      actionButton("Rename", () =>
        ask({ question: "Rename the conversation", verb: "Save", value: label.data }, (title) =>
          request(pathOf(key), { title }, "PATCH"),
        ),
      ),
      actionButton("Delete", () =>
        ask({ question: `Delete “${label.data}”?`, verb: "Delete", detail }, () =>
          request(pathOf(key), undefined, "DELETE"),
        ),
      ),
    ];
    /** @param {{title: string, note: string, unread: number, current: boolean}} entry */
    function draw({ title, note, unread, current }) {
      label.data = title;
      setText(small, note);
      setText(badge, `${unread || ""}`);
      node.className = current ? "current" : "";
      name.ariaCurrent = String(current);
      name.ariaLabel = unread ? `${title}, ${unread} unread` : null;
      for (const button of actions) {
        if (!(current && owner)) button.remove();
        else if (!button.parentNode) node.append(button);
      }
    }
    return { node, draw };
  }

  function drawWaiting() {
    const others = conversations.list.filter(({ key }) => key !== app.conversation);
    const key = others.find(({ key }) => app.prompts.openIn(key).length)?.key;
    const banner = byId("waiting");
    banner.hidden = !key;
    if (!key) return;
    const what = titleOf(app.prompts.openIn(key)[0]);
    setText(byId("waiting-open"), `${what} waiting in ${conversations.title(key)}`);
    byId("waiting-open").onclick = () => open(key);
  }

  return () => {
    drawWaiting();
    const entries = conversations.list.map(({ key, kind, members, unread }) => {
      const current = key === app.conversation;
      const unsent = !current && app.outbox.items.some((item) => item.conversation === key);
      const about = [(owner || kind === "room") && KINDS[kind], ...members.map(nameOf)];
      const asking = app.prompts.openIn(key).length > 0 && "Needs your answer";
      const note = [asking, unsent && "Unsent message", ...about].filter(Boolean).join(" · ");
      return { key, title: conversations.title(key), note, unread: current ? 0 : unread, current };
    });
    setText(byId("title"), conversations.title());
    setText(byId("unread"), `${entries.reduce((sum, { unread }) => sum + unread, 0) || ""}`);
    if (shown === JSON.stringify(entries)) return;
    shown = JSON.stringify(entries);
    const focused = list.contains(document.activeElement);
    drawList(list, views, new Map(entries.map((entry) => [entry.key, entry])), rowView);
    if (focused && !list.contains(document.activeElement)) {
      list.querySelector("li.current")?.querySelector("button")?.focus();
    }
  };
}
