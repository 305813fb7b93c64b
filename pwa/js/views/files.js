// A message's pictures and other files, and a picture enlarged.

import { sizeOf } from "../line/uploader.js";
import { byId, dialog, element, setIcon } from "./dom.js";

/** @import {Bytes} from "../line/outbox.js" */
/** @typedef {{name: string, mime_type: string, size: number, url?: string, bytes?: Bytes}} Shown */

const PICTURES = ["image/png", "image/jpeg", "image/gif", "image/webp"];

/** @param {Shown} file */
export const isPicture = (file) => PICTURES.includes(file.mime_type);

/** From the server, or from its bytes while it is unsent. @param {Shown} file */
export function picture({ name, url, bytes, mime_type: type }) {
  const image = Object.assign(new Image(), { alt: name, loading: url ? "lazy" : "eager" });
  image.src = url ?? URL.createObjectURL(new Blob(bytes ? [bytes] : [], { type }));
  if (!url) image.onload = image.onerror = () => URL.revokeObjectURL(image.src);
  return image;
}

/** Asks again for the pictures that failed, as they do offline. */
export function retryPictures() {
  for (const image of byId("messages").querySelectorAll("img")) {
    if (image.complete && !image.naturalWidth) image.setAttribute("src", image.src);
  }
}

/** @param {Shown} file */
function enlarge(file) {
  const { name, url } = file;
  byId("picture-name").textContent = name;
  byId("enlarged").replaceChildren(picture(file));
  Object.assign(byId("save"), { href: url ?? "", download: name, hidden: !url });
  dialog("picture").showModal();
}

/** @param {Shown} file */
export function fileView(file) {
  const { name, url, size } = file;
  if (isPicture(file)) {
    const button = element("button", "picture", picture(file));
    button.onclick = () => enlarge(file);
    return button;
  }
  const icon = element("span", "");
  setIcon(icon, "file");
  const label = element("span", "", element("bdi", "", name), element("small", "", sizeOf(size)));
  const node = element(url ? "a" : "span", "file", icon, label);
  return url ? Object.assign(node, { href: url, download: name }) : node;
}
