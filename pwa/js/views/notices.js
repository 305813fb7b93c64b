import { byId, element, linkButton } from "./dom.js";

const MOST = 2;

/** Shows a line until the user dismisses it or sends something. @param {string} text */
export function showNotice(text) {
  const list = byId("notices");
  if ([...list.children].some((shown) => shown.firstChild?.textContent === text)) return;
  const notice = element("div", "notice", element("p", "", text));
  notice.append(linkButton("OK", () => notice.remove()));
  list.append(notice);
  if (list.children.length > MOST) list.firstElementChild?.remove();
}

export const clearNotices = () => byId("notices").replaceChildren();
