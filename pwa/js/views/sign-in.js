import { pair, whoAmI } from "../api.js";
import { perDevice } from "../storage.js";
import { byId } from "./dom.js";

/** @import {Me} from "../api.js" */

// Every token is at least this long, and every code is shorter.
const TOKEN_LENGTH = 16;

/** The secret in a sign-in link. @param {string} link */
function secretIn(link) {
  const [, kind, value] = link.match(/#(pair|token)=(.+)/) ?? [];
  if (!kind) return null;
  const secret = new URLSearchParams(`s=${value.replaceAll("+", "%2B")}`).get("s") ?? "";
  return kind === "pair" ? { code: secret } : { token: secret };
}

/** Resolves once the server has taken a code or token. @param {string} reason @returns {Promise<void>} */
export function askToSignIn(reason) {
  const input = /** @type {HTMLInputElement} */ (byId("secret"));
  byId("app").hidden = true;
  byId("sign-in").hidden = false;
  byId("sign-in-error").textContent = reason;
  return new Promise((resolve) => {
    byId("sign-in-form").onsubmit = async (event) => {
      event.preventDefault();
      const typed = input.value.trim();
      const plain = typed.length < TOKEN_LENGTH ? { code: typed } : { token: typed };
      try {
        await pair(secretIn(typed) ?? plain);
        input.value = "";
        byId("sign-in").hidden = true;
        resolve();
      } catch (error) {
        byId("sign-in-error").textContent = /** @type {Error} */ (error).message;
      }
    };
  });
}

/** Uses the link's secret, the cookie, or the form, in that order. @returns {Promise<Me>} */
export async function signIn() {
  const secret = secretIn(location.hash);
  let problem = "";
  if (secret) {
    history.replaceState(null, "", location.pathname + location.search);
    await pair(secret).catch((error) => {
      problem = error.message;
    });
  }
  for (;;) {
    const answer = await whoAmI();
    const me = answer === "unreachable" ? perDevice.get("me") : answer;
    if (me && me !== "unauthorized") {
      perDevice.set("me", me);
      return me;
    }
    await askToSignIn(problem);
    problem = "Signing in did not last. Allow cookies for this site, and check your connection.";
  }
}
