// The HTTP routes. A cookie authenticates them.

/** @import {HistoryPage} from "./protocol.js" */
/** @typedef {{identity: string, conversation: string}} Me */

export class ApiError extends Error {
  /** @param {string} message @param {number} status 0 when nothing answered. */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** GET, or POST when there is a body. @param {string} path @param {object} [body] */
async function request(path, body) {
  const response = await fetch(path, {
    cache: "no-store",
    signal: AbortSignal.timeout(8000),
    ...(body && {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
    }),
  }).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (response?.ok && answer) return answer;
  const message = answer?.error?.message ?? "The server did not answer. Check your connection.";
  throw new ApiError(message, response?.status ?? 0);
}

/** @returns {Promise<Me | "unauthorized" | "unreachable">} */
export const whoAmI = () =>
  request("/api/me").catch((error) => (error.status === 401 ? "unauthorized" : "unreachable"));

/** @param {{code: string} | {token: string}} secret */
export function pair(secret) {
  const name = navigator.userAgent.match(/iPhone|iPad|Android|Mac|Windows/)?.[0] ?? "Browser";
  return request("/api/pair", { ...secret, name });
}

/** @param {string} conversation @param {string} [before] @returns {Promise<HistoryPage>} */
export function history(conversation, before) {
  const query = new URLSearchParams({ limit: "100", ...(before && { before }) });
  return request(`/api/conversations/${encodeURIComponent(conversation)}/messages?${query}`);
}
