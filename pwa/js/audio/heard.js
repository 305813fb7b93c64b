// How much of each message this device has played, and which tab may play. Shared by all tabs.

import { newId, result, transact } from "../state/storage.js";

/** @typedef {{heard: number, at: number}} Progress `heard` counts sentences. */

export const ALL = Infinity;
// A lease, not a lock: a tab that the phone has frozen lets go by itself.
const LEASE = 3000;
const SPEAKER = "#speaker";
const KEEP = 7 * 24 * 3600 * 1000;
const tab = newId();
/** This tab's own record, which is enough when IndexedDB fails. @type {Map<string, number>} */
const own = new Map();

/** Raises a message's count to at least `count`, and returns it. @param {string} id */
export async function markHeard(id, count = 0) {
  const known = Math.max(count, own.get(id) ?? 0);
  own.set(id, known);
  return transact(async ({ heard }) => {
    const most = Math.max(known, (await result(heard.get(id)))?.heard ?? 0);
    heard.put({ heard: most, at: Date.now() }, id);
    return most;
  }).catch(() => known);
}

/** Takes or renews the right to play, unless another tab has it. With 0, gives it up. */
export const claimSpeaker = (duration = LEASE) =>
  transact(async ({ heard }) => {
    const lease = await result(heard.get(SPEAKER));
    const left = lease ? lease.at - Date.now() : 0;
    if (left > 0 && left <= LEASE && lease.tab !== tab) return false;
    heard.put({ tab, at: Date.now() + duration }, SPEAKER);
    return true;
  }).catch(() => true);

/** Ids whose playing was cut short in the last `seconds`. Also forgets old ones. @param {number} seconds */
export const unfinished = (seconds) =>
  transact(async ({ heard }) => {
    const [ids, records] = await Promise.all([result(heard.getAllKeys()), result(heard.getAll())]);
    return ids.filter((id, index) => {
      /** @type {Progress} */
      const { heard: count, at } = records[index];
      if (Date.now() - at > KEEP) heard.delete(id);
      return count < ALL && Date.now() - at < seconds * 1000;
    });
  }).catch(() => /** @type {IDBValidKey[]} */ ([]));
