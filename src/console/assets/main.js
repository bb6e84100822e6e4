// Signing in and out. Any change of key reloads the page, so nothing of one organization is left for the next.

import { api, hasStatus, storedKey, wordsOf } from "./api.js";
import { Dashboard } from "./dashboard.js";
import { byId, input } from "./dom.js";
import { takeKey } from "./place.js";

const RETRY_MS = 3000;
let retryTimer = 0;

/** @param {string} problem */
function askForKey(problem) {
  byId("sign-in").hidden = false;
  byId("sign-in-problem").textContent = problem;
  input("key").focus();
}

/** @param {string} problem */
function refuseKey(problem) {
  storedKey.forget();
  askForKey(problem);
}

/**
 * People paste the whole header, the whole link, or the quotes around the key.
 * @param {string} pasted
 */
const bareKey = (pasted) => pasted.replace(/^.*(bearer\s|#key=)/i, "").replace(/^[\s"']+|[\s"']+$/g, "");

/** @param {string} key */
async function signIn(key) {
  clearTimeout(retryTimer);
  if (!/^[!-~]+$/.test(key)) return refuseKey("That is no API key: a key is plain ASCII, without spaces.");
  storedKey.set(key);
  try {
    const caller = await api.me();
    if (storedKey.get() !== key || !byId("app").hidden) return;
    const [isAdmin, canRead] = ["admin", "read"].map((capability) => caller.capabilities.includes(capability));
    if (isAdmin && !canRead) return location.replace("/console/admin");
    byId("to-admin").hidden = !isAdmin;
    if (!caller.organization) return refuseKey("This login has no active organization.");
    if (!canRead) return refuseKey("The console needs a key with the capability read.");
    byId("sign-in").hidden = true;
    input("key").value = "";
    // After the reload the key is tried once more, and the form says what is wrong with it.
    new Dashboard(caller, () => location.reload()).start();
  } catch (error) {
    if (storedKey.get() !== key) return;
    if (hasStatus(error, 401)) return refuseKey("This key is unknown, revoked or expired.");
    askForKey(`${wordsOf(error)} Trying again…`);
    retryTimer = setTimeout(() => signIn(key), RETRY_MS);
  }
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  signIn(bareKey(input("key").value));
});

byId("sign-out").addEventListener("click", () => {
  storedKey.forget();
  history.replaceState(null, "", location.pathname);
  location.reload();
});

addEventListener("hashchange", (event) => {
  const key = takeKey();
  if (!key) return;
  event.stopImmediatePropagation();
  storedKey.set(bareKey(key));
  location.reload();
});

const key = takeKey() || storedKey.get();
if (key) signIn(bareKey(key));
else askForKey("");
