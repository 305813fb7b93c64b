// The HTTP routes. A cookie authenticates them.

/** @import {HistoryPage, Me} from "./protocol.js" */

/** Rejects with the server's message and `status`. @param {string} path @param {object} [body] */
export async function request(path, body, method = body ? "POST" : "GET") {
  const response = await fetch(`/api/${path}`, {
    method,
    cache: "no-store",
    signal: AbortSignal.timeout(8000),
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  }).catch(() => null);
  const answer = response?.status === 204 || (await response?.json().catch(() => null));
  if (response?.ok && answer) return answer;
  const message = answer?.error?.message ?? "The server did not answer. Check your connection.";
  throw Object.assign(new Error(message), { status: response?.status });
}

/** @returns {Promise<Me | "unauthorized" | "unreachable">} */
export const whoAmI = () =>
  request("me").catch((error) => (error.status === 401 ? "unauthorized" : "unreachable"));

/** @param {string} key */
export const pathOf = (key) => `conversations/${encodeURIComponent(key)}`;

/** @param {string} key @param {string} [before] @returns {Promise<HistoryPage>} */
export const historyPage = (key, before = "") =>
  request(`${pathOf(key)}/messages?${new URLSearchParams({ limit: "100", before })}`);
