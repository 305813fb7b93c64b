// The page's side of the service worker: updates, and taps on notifications.

/**
 * @param {object} app
 * @param {() => boolean} app.safeToReload
 * @param {(target: {conversation: string, messageId: string}) => void} app.onOpen
 */
export function startServiceWorker({ safeToReload, onOpen }) {
  /** @param {string} search */
  function open(search) {
    const { conversation, message } = Object.fromEntries(new URLSearchParams(search));
    if (conversation && message) onOpen({ conversation, messageId: message });
  }

  let waiting = 0;
  function reloadWhenSafe() {
    clearTimeout(waiting);
    if (safeToReload()) location.reload();
    else waiting = setTimeout(reloadWhenSafe, 500);
  }

  const { search, pathname, hash } = location;
  if (search) history.replaceState(null, "", pathname + hash);
  open(search);

  // Missing over plain HTTP.
  const workers = navigator.serviceWorker;
  if (!workers) return;
  workers.onmessage = ({ data }) => (data.outdated ? reloadWhenSafe() : open(data.search));
  workers.oncontrollerchange = askVersion;
  askVersion();
  checkForUpdate();
  document.addEventListener("visibilitychange", () => document.hidden || checkForUpdate());
}

const askVersion = () => navigator.serviceWorker.controller?.postMessage("version");

// This fails offline, and is tried again on the next return to the app.
const checkForUpdate = () =>
  navigator.serviceWorker
    .register("/sw.js")
    .then((registration) => registration.update())
    .catch(() => {});
