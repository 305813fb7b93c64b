// Runs before the app in every test page, and notes what the page really did.

window.played = [];
let started = false;
const note = ({ type, target }) => played.push([type, new URL(target.src).pathname]);
document.addEventListener("loadstart", () => (started = false), true);
document.addEventListener("ended", note, true);
// "playing" fires again after each wait for data.
document.addEventListener("playing", (event) => (started ||= note(event)), true);

// Real playback, sped up. A test lowers the rate to catch a sentence half-played.
window.playbackRate = 16;
document.addEventListener("play", ({ target }) => (target.playbackRate = playbackRate), true);

document.addEventListener("securitypolicyviolation", (event) => {
  throw new Error(`CSP: ${event.violatedDirective} blocked ${event.blockedURI}`);
});

// Hands the app pcm16 as if the microphone had made it, without the wait.
let capture;
window.AudioWorkletNode &&= class extends AudioWorkletNode {
  constructor(...parts) {
    capture = super(...parts);
  }
};
window.feed = async (samples) => {
  for (let at = 0; at + 1600 <= samples.length; at += 1600) {
    const chunk = Int16Array.from(samples.slice(at, at + 1600));
    const level = Math.max(...chunk) / 32768;
    capture.port.onmessage?.({ data: { bytes: new Uint8Array(chunk.buffer), level } });
    await null;
  }
};

// Headless Chromium never hides a page.
window.setHidden = (hidden) => {
  Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
  document.dispatchEvent(new Event("visibilitychange"));
};
