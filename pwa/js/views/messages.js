// Draws the rows, touching only those that changed.

import { cardView } from "./card.js";
import { actionButton, byId, drawList, element, setText } from "./dom.js";
import { fileView, retryPictures } from "./files.js";
import { breakHugeWords } from "./huge-words.js";
import { markdown } from "./markdown.js";
import { showNotice } from "./notices.js";
import { rows } from "./rows.js";
import { noteJump } from "./steady.js";

/** @import {App} from "../app.js" */
/** @import {Row} from "./rows.js" */

const NEAR_END = 60;

function rowView() {
  const text = element("div", "text");
  const note = element("span", "note");
  const meta = element("div", "meta", note);
  const files = element("div", "files");
  const card = element("div", "");
  const node = element("div", "", text, card, files, meta);
  text.dir = "auto";
  /** @type {Row | undefined} */
  let shown;
  /** @param {Row} [row] */
  const labels = (row) => Object.keys(row?.actions ?? {});
  /** @param {Row} [row] */
  const sources = (row) => row?.files?.map((file) => file.url ?? file.name).join("\n") ?? "";
  /** @param {Row} [row] */
  const outcome = (row) => row?.card && `${row.card.state} ${row.card.answer}`;
  /** @param {Row} row */
  function draw(row) {
    if (row.state !== shown?.state) {
      node.className = `message ${row.role}`;
      node.dataset.state = row.state;
      node.ariaBusy = String(row.state === "streaming" || row.state === "recording");
    }
    if (row.text !== shown?.text) {
      text.replaceChildren(...(row.role === "assistant" ? markdown(row.text) : [row.text]));
      breakHugeWords(text);
    }
    text.hidden = !row.text && row.role !== "typing";
    if (sources(row) !== sources(shown)) files.replaceChildren(...(row.files ?? []).map(fileView));
    if (row.card && outcome(row) !== outcome(shown)) card.replaceChildren(cardView(row.card));
    setText(note, row.note ?? "");
    if (labels(row).join() !== labels(shown).join()) {
      const buttons = labels(row).map((name) =>
        actionButton(name, (button) => shown?.actions?.[name](button)),
      );
      meta.replaceChildren(note, ...buttons);
    }
    shown = row;
  }
  return { node, draw };
}

/** Returns the function that draws the list. @param {App} app */
export function messagesView(app) {
  const scroller = byId("scroller");
  const list = byId("messages");
  /** @type {Map<string, ReturnType<typeof rowView>>} */
  const views = new Map();
  let following = true;
  let lastTop = 0;
  let lastHeight = 0;
  let conversation = "";
  let online = false;
  const follow = () => {
    if (following) {
      const from = scroller.scrollTop;
      scroller.scrollTop = scroller.scrollHeight;
      if (scroller.scrollTop !== from) noteJump();
      // Its event comes a frame later, and the user may have scrolled back by then.
      lastTop = scroller.scrollTop;
    }
    byId("latest").hidden = following;
  };
  scroller.onscroll = () => {
    const { scrollHeight, scrollTop, clientHeight } = scroller;
    if (scrollHeight - scrollTop - clientHeight < NEAR_END) following = true;
    // When the keyboard opens, it is the browser that scrolls.
    else if (scrollTop < lastTop && clientHeight === lastHeight) following = false;
    lastTop = scrollTop;
    byId("latest").hidden = following;
  };
  const resizing = new ResizeObserver(() => {
    lastHeight = scroller.clientHeight;
    follow();
  });
  // A card grows by itself when it shows an error.
  for (const node of [scroller, list]) resizing.observe(node);
  byId("older").onclick = () => app.history.loadOlder().catch(({ message }) => showNotice(message));
  byId("latest").onclick = () => {
    following = true;
    follow();
  };

  return () => {
    const wanted = new Map(rows(app).map((row) => [row.key, row]));
    following ||= conversation !== app.conversation;
    conversation = app.conversation;
    if (app.online && !online) retryPictures();
    online = app.online;
    // The first row in view keeps its place, whatever changes above it.
    const top = scroller.getBoundingClientRect().top;
    const inView = (/** @type {Element} */ node) => node.getBoundingClientRect().bottom > top;
    const anchor = /** @type {HTMLElement | undefined} */ (
      following ? undefined : [...list.children].find(inView)
    );
    const anchorTop = anchor?.offsetTop ?? 0;
    for (const [key, { state }] of wanted) {
      // What the user has just said is always brought into view.
      following ||= !views.has(key) && (state === "waiting" || state === "recording");
    }
    drawList(list, views, wanted, rowView);
    byId("older").hidden = !app.thread.hasMore;
    byId("empty").hidden = wanted.size > 0 || !app.thread.loaded;
    const shift = anchor?.isConnected ? anchor.offsetTop - anchorTop : 0;
    if (shift) scroller.scrollTop += shift;
    follow();
  };
}
