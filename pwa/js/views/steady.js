// Keeps a tap from hitting a button that has only just appeared, or moved under the finger.

import { byId } from "./dom.js";

const STILL_FOR = 600;
const LOOK_EVERY = 100;
let jumps = 0;

/** The app has scrolled the messages. */
export const noteJump = () => jumps++;

/** Guards the buttons in `group` for as long as it is in the page. @param {HTMLElement} group */
export function guardTaps(group) {
  let place = "";
  let layout = "";
  let since = 0;
  let pressedSteady = true;
  // Layout has no event, and anything can move it: a message, a notice, the keyboard.
  function look() {
    const { x, y, height } = group.getBoundingClientRect();
    const covered = document.hidden || Boolean(document.querySelector("dialog[open]"));
    const { scrollTop, scrollHeight, clientHeight } = byId("scroller");
    const placeNow = [x, y, height].map(Math.round).join();
    const layoutNow = [x, y + scrollTop, scrollHeight, clientHeight, jumps].map(Math.round).join();
    // The user's own scrolling changes only the place, and is no surprise.
    if (covered || (placeNow !== place && layoutNow !== layout)) since = performance.now();
    [place, layout] = [placeNow, layoutNow];
    const steady = performance.now() - since >= STILL_FOR;
    for (const button of group.querySelectorAll("button")) {
      if (button.ariaDisabled !== String(!steady)) button.ariaDisabled = String(!steady);
    }
    return steady;
  }
  // A frozen page does not see that it was hidden, only that it is back.
  const onReturn = () => {
    place = layout = "";
  };
  document.addEventListener("visibilitychange", onReturn);
  const timer = setInterval(() => {
    if (group.isConnected) return look();
    clearInterval(timer);
    document.removeEventListener("visibilitychange", onReturn);
  }, LOOK_EVERY);
  look();
  group.onpointerdown = () => {
    pressedSteady = look();
  };
  /** @param {MouseEvent} event */
  const onClick = (event) => {
    // A key or a screen reader presses the button that has the focus, wherever that is.
    if (event.detail === 0 || (look() && pressedSteady)) return;
    event.preventDefault();
    event.stopPropagation();
  };
  group.addEventListener("click", onClick, true);
}
