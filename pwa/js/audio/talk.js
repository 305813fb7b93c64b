// One utterance at a time, from the microphone into the outbox.

import { worthKeeping } from "../line/outbox.js";
import { encoder } from "./encoder.js";
import { CHUNKS_A_SECOND, record } from "./recorder.js";

/** @import {Attached, Bytes, Item, Outbox} from "../line/outbox.js" */
/**
 * @typedef {{onChange(): void, onFailure(text: string): void, onKept(item: Item): void,
 *   files(conversation: string): Attached[]}} Events
 */

// People let go of the button before their last word has ended.
const TAIL = 300;
// Unless they fell silent first: below this level, and below this share of their loudest sound.
const HUSHED = 0.02;
const HUSHED_SHARE = 1 / 8;
const HUSHED_CHUNKS = 3;
const LOUD = 0.08;
const OVERLAP_SECONDS = 8;

export class Talk {
  /** @type {"idle" | "opening" | "listening" | "ending"} */
  state = "idle";
  level = 0;
  /** Seconds since the last loud sound. */
  quiet = Infinity;
  /** @type {Item | null} */
  item = null;
  /** Starts again under a new id, with only the last few seconds. */
  renew = () => {};
  #abort = new AbortController();
  #tail = 0;
  #flush = async () => {};
  #outbox;
  #events;

  /** @param {Outbox} outbox @param {Events} events */
  constructor(outbox, events) {
    this.#outbox = outbox;
    this.#events = events;
  }

  get recording() {
    return this.state === "opening" || this.state === "listening";
  }

  /** @param {string} conversation @param {boolean} auto The server finds the end. */
  start(conversation, maxSeconds = 300, auto = false) {
    /** @type {Bytes[]} */
    const recent = [];
    /** @type {(samples: Bytes) => void} */
    let write;
    let loudest = 0;
    let hushed = 0;
    const begin = () => {
      const encoding = encoder(
        (bytes) => this.#outbox.update(item, {}, bytes),
        () => this.item === item && this.#fail("The recording broke off. Try again."),
      );
      this.#flush = encoding.end;
      const { format } = encoding;
      const files = this.#events.files(conversation);
      const item = this.#outbox.add({ kind: "audio", conversation, auto, format, files });
      let chunks = 0;
      write = (samples) => {
        item.seconds = ++chunks / CHUNKS_A_SECOND;
        encoding.write(samples);
      };
      this.item = item;
      return item;
    };
    this.close();
    this.renew = () => {
      if (this.item) this.#outbox.remove(this.item.id);
      this.#flush();
      begin();
      for (const samples of recent) write(samples);
    };
    this.#abort = new AbortController();
    this.quiet = Infinity;
    this.#enter("opening");
    record(
      this.#abort.signal,
      (samples, level, current) => {
        const item = this.item ?? begin();
        if (item.state === "failed") return this.#fail(`${item.error}`);
        if (!this.#outbox.find(item.id)) return this.close();
        if (item.seconds >= maxSeconds) {
          return this.#fail(`A recording can last ${maxSeconds} seconds, so this one has stopped.`);
        }
        this.level = level;
        this.quiet = level > LOUD ? 0 : this.quiet + 1 / CHUNKS_A_SECOND;
        if (this.state === "opening") this.#enter("listening");
        if (recent.push(samples) > OVERLAP_SECONDS * CHUNKS_A_SECOND) recent.shift();
        write(samples);
        this.#events.onChange();
        loudest = Math.max(loudest, level);
        hushed = level < Math.min(HUSHED, loudest * HUSHED_SHARE) ? hushed + 1 : 0;
        if (this.state === "ending" && current && hushed >= HUSHED_CHUNKS) this.close();
        else if (document.hidden) this.interrupt();
      },
      (message) => this.#fail(message),
    );
  }

  /** The user has finished: send it. */
  finish() {
    if (this.state === "opening") this.#fail("The microphone was not ready yet. Try again.");
    if (this.state !== "listening") return;
    this.#enter("ending");
    this.#tail = setTimeout(() => this.close(), TAIL);
  }

  cancel() {
    if (this.item) this.#outbox.remove(this.item.id);
    this.#release();
  }

  /** Half a request is never sent unasked. While opening, this may only be the permission prompt. */
  interrupt() {
    if (!this.item) return;
    if (this.state === "ending") this.close();
    else if (!worthKeeping(this.item)) this.cancel();
    // One that was refused keeps its reason.
    else this.close(this.item.state === "failed" ? undefined : { state: "draft" });
  }

  /** @param {Partial<Item>} [changes] */
  close(changes) {
    const { item } = this;
    this.#release(changes);
    if (item) this.#events.onKept(item);
  }

  /** @param {Partial<Item>} [changes] */
  #release(changes) {
    clearTimeout(this.#tail);
    this.#abort.abort();
    const { item } = this;
    this.item = null;
    if (item) {
      this.#flush().then(() => this.#outbox.update(item, { recording: false }));
      if (changes) this.#outbox.update(item, changes);
    }
    this.level = 0;
    this.#enter("idle");
  }

  /** @param {string} message */
  #fail(message) {
    this.interrupt();
    this.close();
    this.#events.onFailure(message);
  }

  /** @param {Talk["state"]} state */
  #enter(state) {
    this.state = state;
    this.#events.onChange();
  }
}
