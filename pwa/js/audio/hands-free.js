// Listens whenever it is the user's turn. The server finds the end of what they say.

import { settings } from "../state/settings.js";

/** @import {App} from "../app.js" */
/** @import {Item} from "../line/outbox.js" */

// In seconds.
const RENEW_AFTER = 45;
const PROOF = 5;
const PAUSE = 2.5;

export class HandsFree {
  on = false;
  #app;
  /** @type {Promise<WakeLockSentinel | null> | undefined} */
  #wakeLock;
  #insistUntil = 0;
  #lastWanted = 0;
  /** When in the recording the server was pinged, or 0. */
  #pingedAt = 0;

  /** @param {App} app */
  constructor(app) {
    this.#app = app;
  }

  /** The microphone is open during the reply, and nobody has spoken yet. */
  get overhearing() {
    const { state, item } = this.#app.talk;
    return this.on && this.#bargeIn && state !== "ending" && !item?.text;
  }

  /** @param {boolean} on */
  set(on) {
    if (on === this.on) return;
    const { talk } = this.#app;
    this.on = on;
    this.keepAwake();
    talk.interrupt();
    talk.close();
    if (on) this.#app.startTalking();
  }

  /** The browser drops the lock whenever the page is hidden. */
  keepAwake() {
    this.#wakeLock?.then((lock) => lock?.release());
    this.#wakeLock = this.on ? navigator.wakeLock?.request("screen").catch(() => null) : undefined;
  }

  /** The user asked to speak, so the microphone stays open for a while whatever else goes on. */
  insist() {
    this.#insistUntil = Date.now() + 8000;
  }

  /** Call it after any change. */
  step() {
    if (!this.on || document.hidden) return;
    const app = this.#app;
    const { talk, player } = app;
    const { item } = talk;
    const unsent = app.outbox.items.some((other) => other !== item && other.state === "waiting");
    const wanted = !unsent && !app.prompts.wantsSecret && (this.#bargeIn || this.#usersTurn);
    const now = Date.now();
    if (talk.state === "idle") {
      this.#insistUntil = 0;
      // The next upload has to know whether these words interrupt.
      if (wanted && !app.turns.some(({ said }) => said !== undefined)) app.listen();
    }
    if (wanted) this.#lastWanted = now;
    if (!item || talk.state !== "listening") return;
    if (item.text && player.busy && settings.bargeIn && player.playing) app.giveWay();
    // With no server to hear words or their end, loudness has to do.
    if (!app.online && !talk.quiet) item.loud = true;
    if (item.text || item.loud) {
      if ((!app.online || !item.text) && talk.quiet > PAUSE) talk.finish();
    } else if (wanted) this.#dropSilence(item);
    else {
      // A sound just now may be a first word that has not been transcribed yet.
      const starting = talk.quiet < 1 && now - this.#lastWanted < 3000;
      if (unsent || !(starting || now < this.#insistUntil)) talk.cancel();
    }
  }

  /** An approval speaks the very words that grant it, so the microphone must not hear it. */
  get #bargeIn() {
    return settings.bargeIn && !this.#app.prompts.openIn().some((prompt) => prompt.phrase);
  }

  /** A turn that is still open leaves room for an answer, or for steering once it is slow. */
  get #usersTurn() {
    const { player, turns, prompts, steering } = this.#app;
    const invited = prompts.openIn().length || (steering && turns.some((turn) => turn.note));
    return invited ? player.starved : !(player.busy || turns.length);
  }

  /** Silence is dropped only once a ping has shown that the server got it. @param {Item} item */
  #dropSilence({ seconds }) {
    const { talk, client, sender, online } = this.#app;
    if (seconds < RENEW_AFTER || (online && !sender.caughtUp)) this.#pingedAt = 0;
    else if (!online || (this.#pingedAt && seconds > this.#pingedAt + PROOF + 1)) talk.renew();
    else if (!this.#pingedAt) {
      this.#pingedAt = seconds;
      client.ping(PROOF * 1000);
    }
  }
}
