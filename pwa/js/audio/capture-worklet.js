// Runs on the audio thread: averages the device's samples down to pcm16, a chunk at a time.

class Capture extends AudioWorkletProcessor {
  #step;
  #chunk;
  #length = 0;
  #sum = 0;
  #covered = 0;
  #peak = 0;
  #running = true;

  /** @param {AudioWorkletNodeOptions} [options] */
  constructor(options) {
    super();
    const { rate, length } = options?.processorOptions ?? {};
    this.#step = sampleRate / rate;
    this.#chunk = new Int16Array(length);
    this.port.onmessage = () => {
      this.#running = false;
    };
  }

  /** @param {Float32Array[][]} inputs */
  process(inputs) {
    for (const sample of inputs[0][0] ?? []) {
      // An input sample can straddle output samples, so it is shared out by overlap.
      let left = 1;
      while (this.#covered + left >= this.#step) {
        const share = this.#step - this.#covered;
        this.#emit((this.#sum + sample * share) / this.#step);
        left -= share;
        this.#sum = this.#covered = 0;
      }
      this.#sum += sample * left;
      this.#covered += left;
    }
    return this.#running;
  }

  /** @param {number} sample */
  #emit(sample) {
    const clipped = Math.max(-1, Math.min(1, sample));
    this.#peak = Math.max(this.#peak, Math.abs(clipped));
    this.#chunk[this.#length++] = Math.round(clipped * 32767);
    if (this.#length < this.#chunk.length) return;
    const bytes = new Uint8Array(this.#chunk.buffer);
    this.port.postMessage({ bytes, level: this.#peak, time: currentTime });
    this.#length = this.#peak = 0;
  }
}

registerProcessor("capture", Capture);
