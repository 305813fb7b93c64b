// The files that will go with each conversation's next input.

import { tooLarge } from "../line/uploader.js";
import { scaledDown } from "./photo.js";
import { newId, perDevice } from "./storage.js";

/** @import {App} from "../app.js" */
/** @import {Attached, Item} from "../line/outbox.js" */
/** @import {Frame} from "../line/protocol.js" */

export class Tray {
  /** Resolves once all that was picked so far is in the tray, or refused. */
  ready = Promise.resolve();
  /** How many picked files are still being read. */
  preparing = 0;
  /** How many have been turned away. */
  refused = 0;
  /** @type {Map<string, Attached[]>} */
  #files = new Map();
  /** What went with speech, until its transcript shows that it arrived. @type {Map<string, Attached[]>} */
  #spoken = new Map();
  #app;
  #onNotice;

  /** @param {App} app @param {(text: string) => void} onNotice */
  constructor(app, onNotice) {
    this.#app = app;
    this.#onNotice = onNotice;
  }

  /** Whether a reload would lose nothing. */
  get empty() {
    return !this.preparing && [...this.#files.values()].every((files) => !files.length);
  }

  files(key = this.#app.conversation) {
    return this.#files.get(key) ?? [];
  }

  /** @param {File[]} picked */
  add(picked) {
    const key = this.#app.conversation;
    for (const file of picked) {
      this.preparing++;
      // One at a time: a decoded photo is large, and the order is the user's.
      this.ready = this.ready.then(async () => {
        const problem = await this.#admit(key, file).catch(
          () => `“${file.name}” could not be read.`,
        );
        if (problem) {
          this.refused++;
          this.#onNotice(problem);
        }
        this.preparing--;
        this.#app.changed();
      });
    }
    this.#app.changed();
  }

  /** @param {Attached[]} gone */
  remove(gone, key = this.#app.conversation) {
    if (gone.length)
      this.#set(
        key,
        this.files(key).filter((file) => !gone.includes(file)),
      );
  }

  /** Empties it, for typed input. */
  take() {
    const files = this.files();
    this.remove(files);
    return files;
  }

  /** A recording only borrows the files, as it may be cancelled. This one was not. @param {Item} item */
  handOver({ id, conversation, files = [] }) {
    if (files.length) this.#spoken.set(id, files);
    this.remove(files, conversation);
  }

  /** Takes back what a turn did not use: it had no words, or ended as a file was added. @param {Frame} frame */
  receive(frame) {
    if (frame.type !== "final_transcript" && frame.type !== "turn_complete") return;
    const { client_msg_id: id = "", conversation: key } = frame;
    const used = "attachments" in frame ? frame.attachments?.length : 0;
    const unused = this.#spoken.get(id)?.slice(used) ?? [];
    this.#spoken.delete(id);
    const afresh = unused.map((file) => ({ ...file, id: newId(), attachment_id: undefined }));
    if (afresh.length) this.#set(key, [...afresh, ...this.files(key)]);
  }

  /** Returns the reason if it is refused. @param {string} key @param {File} picked */
  async #admit(key, picked) {
    const limits = this.#app.client.limits ?? perDevice.get("limits");
    const { attachments: most = Infinity, attachment_bytes: limit = Infinity } = limits ?? {};
    if (this.files(key).length >= most) {
      return `A message can take ${most} ${most === 1 ? "file" : "files"} at most.`;
    }
    const file = await scaledDown(picked, limit);
    const { name, size, type } = file;
    if (size > limit) return tooLarge(name, limit);
    const bytes = new Uint8Array(await file.arrayBuffer());
    const mime_type = type || "application/octet-stream";
    this.#set(key, [...this.files(key), { id: newId(), name, mime_type, size, bytes }]);
  }

  /** @param {string} key @param {Attached[]} files */
  #set(key, files) {
    const { talk, outbox } = this.#app;
    this.#files.set(key, files);
    if (talk.item?.conversation === key) outbox.update(talk.item, { files });
    this.#app.changed();
  }
}
