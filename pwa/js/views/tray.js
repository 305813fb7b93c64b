// Picking and pasting files, and the row of those attached.

import { actionButton, byId, drawList, element, field } from "./dom.js";
import { isPicture, picture } from "./files.js";
import { clearNotices } from "./notices.js";

/** @import {App} from "../app.js" */
/** @import {Attached} from "../line/outbox.js" */

/** @param {App} app */
export function trayView(app) {
  const { tray } = app;
  const list = byId("tray");
  const views = new Map();
  /** @param {FileList} files */
  const add = (files) => {
    clearNotices();
    tray.add([...files]);
  };
  // Two inputs, as a picker for any file need not offer the camera.
  for (const [button, input] of Object.entries({
    attach: field("picker"),
    photograph: field("camera"),
  })) {
    byId(button).onclick = () => input.click();
    input.onchange = () => {
      if (input.files) add(input.files);
      // Otherwise the same file could not be picked again.
      input.value = "";
    };
  }
  byId("app").onpaste = (event) => {
    const { files, types = [] } = event.clipboardData ?? {};
    // Office programs add a picture of the text that was copied.
    if (!files?.length || (types.includes("text/plain") && types.includes("text/html"))) return;
    event.preventDefault();
    add(files);
  };

  /** @param {Attached} [file] Without it, one that is still being read. */
  function entryView(file) {
    if (!file) return { node: element("li", "soft", element("span", "", "Adding...")), draw() {} };
    const remove = actionButton("Close", () => {
      tray.remove([file]);
      byId("attach").focus();
    });
    remove.title = remove.ariaLabel = `Remove ${file.name}`;
    const label = isPicture(file) ? picture(file) : element("span", "", file.name);
    return { node: element("li", "", label, remove), draw() {} };
  }

  return () => {
    /** @type {Map<string, Attached | undefined>} */
    const wanted = new Map(tray.files().map((file) => [file.id, file]));
    if (tray.preparing) wanted.set("", undefined);
    drawList(list, views, wanted, (id) => entryView(wanted.get(id)));
    list.hidden = !wanted.size;
    // A file can go without words.
    field("text").required = !wanted.size;
  };
}
