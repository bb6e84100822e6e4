// The operator's page: the sessions of all organizations. The main page does the signing in.

/** @import {AdminSession, Finding} from "./admin-api.js" */

import { toast } from "./actions.js";
import { admin } from "./admin-api.js";
import { startForm } from "./admin-form.js";
import { sessionTable } from "./admin-list.js";
import { api, hasStatus, storedKey, wordsOf } from "./api.js";
import { ask } from "./dialog.js";
import { byId, input, show } from "./dom.js";
import { count } from "./format.js";

const REFRESH_MS = 5000;
const PAGE = 50;

/** @type {{data: AdminSession[], next: string | null} | undefined} */
let page;
/** The cursors of the pages after the first, up to the one that is shown. @type {string[]} */
let cursors = [];
/** @type {Map<string, Finding[] | string>} */
const checks = new Map();
/** Counts refreshes, so that a slow answer never replaces a newer one. */
let round = 0;
let timer = 0;

function render() {
  if (!page) return;
  const place = {
    filtered: input("filter").value.trim() !== "",
    previous: cursors.length > 0,
    next: page.next !== null,
  };
  show(byId("number-list"), ...sessionTable(page.data, checks, place));
}

async function refresh() {
  clearTimeout(timer);
  if (document.hidden) return;
  const mine = ++round;
  try {
    const answer = await admin.sessions({ q: input("filter").value.trim(), cursor: cursors.at(-1) ?? "", limit: PAGE });
    if (mine !== round) return;
    page = answer;
    show(byId("problem"));
  } catch (error) {
    if (mine !== round) return;
    if (hasStatus(error, 401)) location.replace("/console");
    show(byId("problem"), `${wordsOf(error)} What you see may be out of date. Trying again…`);
  }
  timer = setTimeout(refresh, REFRESH_MS);
  render();
}

/** @type {Record<string, (name: string) => Promise<void>>} */
const ACTIONS = {
  async check(name) {
    checks.set(name, "Asking the provider…");
    render();
    checks.set(name, await admin.check(name).then(({ data }) => data, wordsOf));
  },
  async delete(name) {
    const effect = "Its credentials are deleted and its queued messages are canceled. Its history stays.";
    if (!(await ask(`Delete ${name}?`, effect, "Delete session"))) return;
    const { canceled } = await admin.delete(name);
    checks.delete(name);
    toast(`${name} is deleted. Queued messages canceled: ${count(canceled)}.`);
  },
  async next() {
    if (page?.next && page.next !== cursors.at(-1)) cursors.push(page.next);
  },
  async previous() {
    cursors.pop();
  },
};

/** @param {MouseEvent} event */
async function click({ target }) {
  if (!(target instanceof HTMLElement) || !target.dataset.action) return;
  await ACTIONS[target.dataset.action](target.dataset.name ?? "").catch((error) => toast(wordsOf(error)));
  await refresh();
  if (!target.isConnected) byId("numbers").focus({ preventScroll: true });
}

async function start() {
  const caller = await api.me().catch(() => null);
  if (!caller?.capabilities.includes("admin")) return location.replace("/console");
  byId("to-messages").hidden = !caller.capabilities.includes("read");
  byId("app").hidden = false;
  byId("number-list").addEventListener("click", click);
  byId("filter").addEventListener("input", () => {
    cursors = [];
    refresh();
  });
  byId("sign-out").addEventListener("click", () => {
    storedKey.forget();
    location.replace("/console");
  });
  document.addEventListener("visibilitychange", refresh);
  startForm((name) => {
    checks.delete(name);
    refresh();
  });
  await refresh();
}

start();
