// Says that input waits for the agent: once for an outage, however many frames and turns it lasts.

import { ASIDE } from "./player.js";

/** @import {App} from "../app.js" */
/** @import {Frame} from "../line/protocol.js" */

export class Outage {
  #app;
  /** The turn that it was said for, until the agent is back or nothing waits. */
  #turn = "";

  /** @param {App} app */
  constructor(app) {
    this.#app = app;
  }

  /** Call it after the model has seen the frame. @param {Frame} frame */
  receive(frame) {
    const { player, model, conversation } = this.#app;
    if (frame.type === "processing_status" && frame.held) {
      if (this.#turn || frame.conversation !== conversation) return;
      const { turn_id, message: text, audio_url } = frame;
      this.#turn = turn_id;
      // Its id is the same in every tab and after a reload, so the device says it once.
      const words = { message_id: ASIDE + turn_id, turn_id, conversation };
      player.offer(words, [{ text, audio_url }], true);
    } else if (this.#turn) {
      const turns = [...model.turns.values()];
      const answered = frame.type === "response_chunk" || frame.type === "response_complete";
      if (turns.length && (!answered || turns.some((turn) => turn.held))) return;
      player.drop(ASIDE + this.#turn);
      this.#turn = "";
    }
  }
}
