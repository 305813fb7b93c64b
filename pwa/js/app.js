// Wires the parts together. Views read this object and call its methods.

import { history, whoAmI } from "./api.js";
import { backoff, Client } from "./client.js";
import { unfinished } from "./heard.js";
import { Model } from "./model.js";
import { Outbox } from "./outbox.js";
import { Player } from "./player.js";
import { prepare } from "./recorder.js";
import { Sender } from "./sender.js";
import { perDevice } from "./storage.js";
import { Talk } from "./talk.js";

/** @import {Me} from "./api.js" */
/** @import {Options} from "./client.js" */
/** @import {Frame, Greeting, Message} from "./protocol.js" */
/** @typedef {{onChange(): void, onNotice(text: string): void, onSignedOut(): void}} Events */

const DEFAULT_AUDIO_SECONDS = 300;

export class App {
  model = new Model();
  #events;
  #sender;
  /** Turns that the user stopped, which the server may not have heard of yet. */
  #cancelled = new Set();
  /** The time of the newest message seen, or Infinity on a new device. @type {number} */
  #seen = perDevice.get("seen") ?? Infinity;
  /** `#seen` when the history fell out of date, or null while it is current. @type {number | null} */
  #staleSince = this.#seen;
  #historyRequest = 0;

  /**
   * @param {Me} me
   * @param {Pick<Options, "session" | "saveSession">} tab
   * @param {HTMLAudioElement} audio
   * @param {Events} events
   */
  constructor(me, tab, audio, events) {
    const { onChange, onNotice } = events;
    this.#events = events;
    this.conversation = me.conversation;
    this.client = new Client({
      ...tab,
      url: `${location.origin.replace("http", "ws")}/voice/stream`,
      probe: () => whoAmI().then((answer) => (typeof answer === "string" ? answer : "ok")),
      onFrame: (frame) => this.#receive(frame),
      onState: (state) => (state === "unauthorized" ? events.onSignedOut() : onChange()),
    });
    this.outbox = new Outbox(me.identity, {
      onChange: () => {
        this.#sender.pump();
        onChange();
      },
      onUnsaved: () => onNotice("This browser cannot save unsent messages. Keep the page open."),
    });
    this.#sender = new Sender(this.client, this.outbox);
    this.player = new Player(audio, { ...events, isOnline: () => this.client.state === "open" });
    this.talk = new Talk(this.outbox, {
      onNotice,
      onChange: () => {
        this.player.hold(this.talk.state !== "idle");
        onChange();
      },
    });
  }

  get thread() {
    return this.model.thread(this.conversation);
  }

  get turns() {
    return this.model.turnsIn(this.conversation);
  }

  /** The app is in view again, or the network has changed. */
  wake() {
    this.client.wake();
    this.outbox.load();
    prepare();
  }

  /** @param {string} text */
  sendText(text) {
    this.#markRead();
    this.outbox.add("text", this.conversation, text);
  }

  startTalking() {
    this.#markRead();
    this.player.stop(this.turns.map((turn) => turn.turn_id));
    this.talk.start(this.conversation, this.client.limits?.audio_seconds ?? DEFAULT_AUDIO_SECONDS);
  }

  /** Silences the reply and cancels this conversation's turns. */
  stop() {
    const turns = this.turns.map((turn) => turn.turn_id);
    this.player.stop(turns);
    for (const turn_id of turns) {
      this.#cancelled.add(turn_id);
      this.client.send({ type: "cancel", turn_id });
    }
  }

  /** @param {Message} message */
  replay(message) {
    message.unread = false;
    this.player.replay(message.message_id, message.segments ?? []);
  }

  async loadOlder() {
    const { thread } = this;
    try {
      thread.mergeOlder(await history(this.conversation, thread.messages[0]?.message_id));
    } catch (error) {
      this.#events.onNotice(/** @type {Error} */ (error).message);
    }
    this.#events.onChange();
  }

  #markRead() {
    for (const message of this.thread.messages) message.unread = false;
  }

  /** @param {Frame} frame */
  #receive(frame) {
    const item = this.outbox.find("client_msg_id" in frame ? frame.client_msg_id : undefined);
    this.model.receive(frame, item?.text);
    this.#sender.receive(frame);
    const here = "conversation" in frame && frame.conversation === this.conversation;
    const notice = this.#events.onNotice;
    switch (frame.type) {
      case "ready":
      case "session_restored":
        this.#greeted(frame);
        break;
      case "session_expired":
        notice(
          frame.reason === "resync"
            ? "The server's data has changed, so the history was reloaded."
            : "Your session expired, so a new one has started. Your history is still here.",
        );
        break;
      case "accepted":
        // Its pong tells whether the turn is still open.
        this.client.ping();
        break;
      case "speech_segment":
        if (here) this.player.offer(frame, [frame], false, frame.index);
        break;
      case "response_complete":
      case "server_message":
        if (here) this.player.offer(frame, frame.segments, true);
        break;
      case "turn_complete":
        this.#cancelled.delete(frame.turn_id);
        this.player.prune((turn) => this.model.turns.has(turn));
        if (!here || this.thread.question(frame.turn_id)) break;
        if (frame.status === "no_speech") notice("No speech was heard. Try again.");
        else if (frame.error) notice(frame.error);
        break;
      case "error":
        if (!frame.client_msg_id) notice(frame.message);
    }
    // Replayed events come before their greeting, which may yet report a gap before them.
    if ("ts" in frame && this.client.state === "open") this.#saw(frame.ts);
    this.#events.onChange();
  }

  /** @param {Greeting} frame */
  #greeted(frame) {
    if (frame.type === "ready" || frame.missed) this.#staleSince ??= this.#seen;
    if (frame.type === "session_restored") {
      if (frame.missed) this.#events.onNotice("Messages arrived while you were away.");
      const item = this.outbox.find(frame.upload?.client_msg_id);
      if (item) this.outbox.update(item, { text: frame.partial_transcript || item.text });
      this.#saw(frame.pending_messages.at(-1)?.ts ?? 0);
    }
    for (const { turn_id, conversation, message_id, segments = [] } of frame.turns) {
      if (this.#cancelled.has(turn_id)) this.client.send({ type: "cancel", turn_id });
      else if (message_id && conversation === this.conversation) {
        this.player.offer({ message_id, turn_id }, segments, false);
      }
    }
    this.player.prune((turn) => this.model.turns.has(turn));
    this.player.reconnected();
    prepare();
    this.#refreshHistory(frame.limits.queue_ttl);
  }

  /** @param {number} recentSeconds How old a half-played message may be and still go on. */
  async #refreshHistory(recentSeconds) {
    const request = ++this.#historyRequest;
    const { thread, conversation } = this;
    for (let attempt = 0; this.#staleSince !== null && this.client.state === "open"; attempt++) {
      const page = await history(conversation).catch(() => null);
      const cutShort = thread.loaded ? [] : await unfinished(recentSeconds);
      if (request !== this.#historyRequest) return;
      if (page) {
        thread.mergeNewest(page, this.#staleSince);
        this.#staleSince = null;
        this.#saw(page.messages.at(-1)?.ts ?? 0);
        for (const message of page.messages) {
          if (message.client_msg_id) this.outbox.remove(message.client_msg_id);
          if (cutShort.includes(message.message_id)) {
            this.player.offer(message, message.segments ?? [], true);
          }
        }
        this.#events.onChange();
      } else await new Promise((resolve) => setTimeout(resolve, backoff(attempt)));
    }
  }

  /** @param {number} ts */
  #saw(ts) {
    this.#seen = this.#seen === Infinity ? ts : Math.max(this.#seen, ts);
    perDevice.set("seen", this.#seen);
  }
}
