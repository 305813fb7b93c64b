// One utterance at a time, from the microphone into the outbox.

import { record, SAMPLE_RATE } from "./recorder.js";

/** @import {Item, Outbox} from "./outbox.js" */

// People let go of the button before their last word has ended.
const TAIL = 300;

export class Talk {
  /** @type {"idle" | "opening" | "listening" | "ending"} */
  state = "idle";
  level = 0;
  /** @type {Item | null} */
  #item = null;
  #abort = new AbortController();
  #tail = 0;
  #outbox;
  #events;

  /** @param {Outbox} outbox @param {{onChange(): void, onNotice(text: string): void}} events */
  constructor(outbox, events) {
    this.#outbox = outbox;
    this.#events = events;
  }

  /** @param {string} conversation @param {number} maxSeconds */
  start(conversation, maxSeconds) {
    if (this.#item) this.#close({});
    this.#abort.abort();
    this.#abort = new AbortController();
    this.#enter("opening");
    record(
      this.#abort.signal,
      (bytes, level) => {
        this.#item ??= this.#outbox.add("audio", conversation);
        if (this.#item.bytes + bytes.length > maxSeconds * SAMPLE_RATE * 2) {
          return this.#fail(`A recording can last ${maxSeconds} seconds, so this one has stopped.`);
        }
        this.level = level;
        if (this.state === "opening") this.#enter("listening");
        this.#outbox.update(this.#item, {}, bytes);
        if (document.hidden) this.interrupt();
      },
      (message) => this.#fail(message),
    );
  }

  /** The user has finished: send it. */
  finish() {
    if (this.state === "opening") this.#fail("The microphone was not ready yet. Try again.");
    if (this.state !== "listening") return;
    this.#enter("ending");
    this.#tail = setTimeout(() => this.#close({}), TAIL);
  }

  /** The app was hidden. While opening, that may only be the permission prompt. */
  interrupt() {
    if (this.#item) this.#keep();
  }

  /** @param {string} message */
  #fail(message) {
    this.#keep();
    this.#events.onNotice(message);
  }

  // Half a request is never sent unasked.
  #keep() {
    this.#close(this.state === "ending" ? {} : { state: "draft" });
  }

  /** @param {Partial<Item>} changes */
  #close(changes) {
    clearTimeout(this.#tail);
    this.#abort.abort();
    if (this.#item) this.#outbox.update(this.#item, { ...changes, recording: false });
    this.#item = null;
    this.#enter("idle");
  }

  /** @param {Talk["state"]} state */
  #enter(state) {
    this.state = state;
    this.#events.onChange();
  }
}
