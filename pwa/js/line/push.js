// Subscribing to Web Push. A failure throws an Error whose message can be shown.

/** @typedef {{hideText: boolean}} Choice */

// The server's key while push is on. It outlasts a subscription that the browser drops.
const KEY = "stayline.push";

const manager = async () => (await navigator.serviceWorker?.getRegistration())?.pushManager;

/** @param {string} method @param {object} [body] */
async function ask(method, body) {
  const options = { method, body: JSON.stringify(body), signal: AbortSignal.timeout(15000) };
  const response = await fetch("/api/push", options).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (response?.ok) return answer;
  throw new Error(answer?.error?.message ?? "The server did not answer. Check your connection.");
}

/** @returns {Promise<"on" | "off" | "denied" | "needs-install" | "unsupported">} */
export async function pushState() {
  if (!("PushManager" in window && "Notification" in window && navigator.serviceWorker)) {
    const inSafariTab = "standalone" in navigator && !navigator.standalone;
    return inSafariTab && isSecureContext ? "needs-install" : "unsupported";
  }
  if (Notification.permission === "denied") return "denied";
  return wanted() && (await (await manager())?.getSubscription()) ? "on" : "off";
}

const wanted = () => localStorage.getItem(KEY) && Notification.permission === "granted";

/** Call it straight from a tap, or iOS will not ask. @param {Choice} choice */
export async function enablePush(choice) {
  if ((await Notification.requestPermission()) === "granted") await subscribe(choice);
}

/** Never throws: the next open tries again. @param {Choice} choice */
export async function refreshPush(choice) {
  if (wanted()) await subscribe(choice).catch(() => {});
}

export async function disablePush() {
  localStorage.removeItem(KEY);
  const subscription = await (await manager())?.getSubscription();
  if (!subscription) return;
  await subscription.unsubscribe();
  // Failing this, the push service tells the server at the next push.
  await ask("DELETE", { endpoint: subscription.endpoint }).catch(() => {});
}

/** @param {Choice} choice */
async function subscribe({ hideText }) {
  const { key } = await ask("GET");
  await navigator.serviceWorker.register("/sw.js");
  const { pushManager } = await navigator.serviceWorker.ready;
  if (localStorage.getItem(KEY) !== key) await (await pushManager.getSubscription())?.unsubscribe();
  const subscription = await pushManager
    .subscribe({ userVisibleOnly: true, applicationServerKey: key })
    .catch(() => {
      throw new Error("This browser could not reach its push service. Try again later.");
    });
  await ask("PUT", { ...subscription.toJSON(), hide_text: hideText });
  localStorage.setItem(KEY, key);
}
