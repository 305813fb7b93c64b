// Gives each tab a session that no other open tab uses.

import { perDevice, perTab } from "../state/storage.js";

/** @import {Session} from "../client.js" */

/** Takes a lock for the life of the page, if it is free. @param {number} slot */
const hold = (slot) =>
  new Promise((resolve, reject) => {
    navigator.locks
      .request(`stayline.slot.${slot}`, { ifAvailable: true }, (lock) => {
        resolve(Boolean(lock));
        return lock && new Promise(() => {});
      })
      .catch(reject);
  });

/** Sessions live in numbered slots, so an app that was force-quit finds its own again. */
async function claimSlot() {
  let slot = perTab.get("slot") ?? 0;
  for (let next = 0; !(await hold(slot)); next++) slot = next;
  perTab.set("slot", slot);
  return slot;
}

/** Without Web Locks: a duplicated tab inherits the mark, and a reloaded one has cleared it. */
function claimByMark() {
  if (perTab.get("inUse")) perTab.set("session", null);
  perTab.set("inUse", true);
  addEventListener("pageshow", () => perTab.set("inUse", true));
  addEventListener("pagehide", () => perTab.set("inUse", false));
}

export async function claimSession() {
  const slot = await claimSlot().catch(claimByMark);
  const [store, key] = slot === undefined ? [perTab, "session"] : [perDevice, `session.${slot}`];
  return {
    /** @type {Session | null} */
    session: store.get(key),
    /** @param {Session | null} session */
    saveSession: (session) => store.set(key, session),
  };
}
