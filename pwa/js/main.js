import { App } from "./app.js";
import { claimSession } from "./tab.js";
import { controlsView } from "./views/controls.js";
import { byId } from "./views/dom.js";
import { messagesView } from "./views/messages.js";
import { showNotice } from "./views/notices.js";
import { askToSignIn, signIn } from "./views/sign-in.js";

// A sign-in link opened in a running tab changes only the fragment.
addEventListener("hashchange", () => location.reload());

const me = await signIn();
let drawDue = false;
const app = new App(me, await claimSession(), document.body.appendChild(new Audio()), {
  onChange: redraw,
  onNotice: showNotice,
  async onSignedOut() {
    app.talk.interrupt();
    await askToSignIn("This device was signed out. Unsent messages are kept.");
    location.reload();
  },
});
const views = [controlsView(app), messagesView(app)];

function redraw() {
  if (drawDue) return;
  drawDue = true;
  requestAnimationFrame(() => {
    drawDue = false;
    for (const draw of views) draw();
  });
}

const checkVisibility = () => (document.hidden ? app.talk.interrupt() : app.wake());
for (const type of ["visibilitychange", "resume"]) document.addEventListener(type, checkVisibility);
for (const type of ["pageshow", "online", "offline"]) addEventListener(type, () => app.wake());
addEventListener("pagehide", () => app.talk.interrupt());
for (const type of ["click", "keydown"]) addEventListener(type, () => app.player.prime());

await app.outbox.load();
app.client.connect();
byId("app").hidden = false;
