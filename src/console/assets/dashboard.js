// The signed-in page: what it knows, keeping that fresh, and showing it.

/** @import {AccountFault, Activity, Caller, Message, Session} from "./api.js" */
/** @import {Listing} from "./messages.js" */

import { perform } from "./actions.js";
import { alerts } from "./alerts.js";
import { api, hasStatus, wordsOf } from "./api.js";
import { detail } from "./detail.js";
import { byId, h, input, show } from "./dom.js";
import { fetchListing, fetchMessage, messageList } from "./messages.js";
import { overview } from "./overview.js";
import { PAGES, pageLinks } from "./pages.js";
import { here, LIST_PARTS, link, newList } from "./place.js";
import { sessionList } from "./sessions.js";

const REFRESH_MS = 3000;
const SLOWEST_REFRESH_MS = 30_000;
/** The chart's query is the dearest. */
const ACTIVITY_MS = 15_000;
const FIND_MESSAGE = input("term").placeholder;

const isFocusLost = () => document.activeElement === document.body || !document.activeElement?.checkVisibility();

export class Dashboard {
  /** @type {Session[] | undefined} */
  #sessions;
  /** @type {AccountFault[]} */
  #faults = [];
  /** @type {Activity[]} */
  #activity = [];
  #activityDue = 0;
  /** @type {Listing | undefined} */
  #listing;
  /** @type {Message | "missing" | undefined} */
  #message;
  /** @type {unknown} What the page has fetched, if it is not the messages. */
  #pageData;
  #place = here();
  /** Counts refreshes, so that a slow answer never replaces a newer one. */
  #round = 0;
  #timer = 0;
  #acting = false;
  #caller;
  #onRefused;

  /**
   * @param {Caller} caller
   * @param {() => void} onRefused Called when the key no longer works.
   */
  constructor(caller, onRefused) {
    this.#caller = caller;
    this.#onRefused = onRefused;
  }

  start() {
    const { organization, capabilities } = this.#caller;
    show(byId("caller"), h("strong", {}, organization), h("span", { class: "muted" }, capabilities.join(", ")));
    document.title = `${organization} · wa-outbox`;
    input("term").value = this.#place.q;
    addEventListener("hashchange", () => this.#move());
    addEventListener("keydown", (event) => this.#press(event));
    addEventListener("click", (event) => this.#click(event));
    addEventListener("submit", (event) => this.#submit(event));
    document.addEventListener("visibilitychange", () => this.#refresh());
    byId("session-filter").addEventListener("input", () => this.#render());
    byId("search").addEventListener("submit", (event) => {
      event.preventDefault();
      const page = PAGES.get(this.#place.page)?.find ? this.#place.page : "";
      location.hash = newList({ page, q: input("term").value });
    });
    byId("app").hidden = false;
    this.#render();
    this.#refresh();
  }

  #move() {
    const [from, to] = [this.#place, here()];
    this.#place = to;
    if (from.q !== to.q) input("term").value = to.q;
    if (LIST_PARTS.some((part) => from[part] !== to[part])) [this.#listing, this.#pageData] = [undefined, undefined];
    if (from.message !== to.message) this.#message = undefined;
    const wasInDetail = byId("detail").contains(document.activeElement);
    const row = document.querySelector("#messages li [aria-current]");
    this.#render();
    if (to.message && from.message !== to.message) byId("detail").focus();
    else if (!to.message && wasInDetail && row instanceof HTMLElement) row.focus();
    else if (from.page !== to.page && isFocusLost()) byId(to.page ? "page" : "messages").focus({ preventScroll: true });
    else if (!this.#listing) byId("messages").scrollIntoView({ block: "nearest" });
    this.#refresh({ sessions: false });
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    const isTyping = event.target instanceof Element && event.target.matches("input, textarea, select");
    if (isTyping || document.querySelector("dialog[open]")) return;
    if (event.key === "Escape" && this.#place.message) location.hash = link({ message: "", of: "" });
    if (event.key === "/" && !event.ctrlKey && !event.metaKey) {
      event.preventDefault();
      input("term").focus();
      input("term").select();
    }
  }

  /** @param {MouseEvent} event */
  async #click({ target, detail: clicks }) {
    // The second half of a double click would undo a pause.
    if (!(target instanceof HTMLElement) || !target.dataset.action || clicks > 1) return;
    await this.#act(target);
  }

  /** @param {SubmitEvent} event */
  async #submit(event) {
    if (!(event.target instanceof HTMLElement) || !event.target.dataset.submit) return;
    event.preventDefault();
    await this.#act(event.target);
  }

  /** @param {HTMLElement} target */
  async #act(target) {
    if (this.#acting) return;
    this.#acting = true;
    const surroundings = target.closest("[tabindex='-1']");
    await perform(target);
    this.#activityDue = 0;
    this.#acting = false;
    await this.#refresh();
    if (isFocusLost() && surroundings instanceof HTMLElement) surroundings.focus({ preventScroll: true });
  }

  async #refresh(read = { sessions: true }) {
    clearTimeout(this.#timer);
    if (document.hidden) return;
    const [round, began] = [++this.#round, performance.now()];
    const problem = await this.#fetch(round, read.sessions).then(
      () => "",
      (error) => {
        if (hasStatus(error, 401)) this.#onRefused();
        return `${wordsOf(error)} What you see may be out of date. Trying again…`;
      },
    );
    if (round !== this.#round) return;
    show(byId("problem"), problem);
    // A server that answers slowly is asked less often.
    const wait = Math.min(Math.max(REFRESH_MS, 10 * (performance.now() - began)), SLOWEST_REFRESH_MS);
    this.#timer = setTimeout(() => this.#refresh(), wait);
    this.#render();
  }

  /** @type {(round: number, withSessions: boolean) => Promise<void>} */
  async #fetch(round, withSessions) {
    const place = this.#place;
    const page = PAGES.get(place.page);
    if (page) {
      const data = await page.fetch(place);
      if (round === this.#round) this.#pageData = data;
      return;
    }
    const [[sessions, faults], listing, message] = await Promise.all([
      withSessions || !this.#sessions
        ? Promise.all([api.sessions(), api.accountFaults()])
        : /** @type {const} */ ([this.#sessions, this.#faults]),
      fetchListing(place),
      place.message ? fetchMessage(place) : undefined,
    ]);
    if (round !== this.#round) return;
    [this.#sessions, this.#faults, this.#listing, this.#message] = [sessions, faults, listing, message];
    if (performance.now() < this.#activityDue) return;
    this.#render();
    this.#activity = await api.activity();
    this.#activityDue = performance.now() + ACTIVITY_MS;
  }

  #render() {
    const [place, sessions, can] = [this.#place, this.#sessions, this.#caller.capabilities];
    const page = PAGES.get(place.page);
    show(byId("pages"), ...pageLinks(place));
    input("term").placeholder = page?.find ?? FIND_MESSAGE;
    [byId("dashboard").hidden, byId("page").hidden] = [Boolean(page), !page];
    show(byId("page"), ...(page?.show(this.#pageData, place, can) ?? []));
    if (page) return;
    if (sessions) {
      const chosen = sessions.filter(({ session }) => !place.session || session === place.session);
      show(byId("alerts"), ...alerts(sessions, this.#faults, can.includes("send")));
      show(byId("overview"), ...overview(chosen, this.#activity));
      show(byId("session-list"), ...sessionList(sessions, input("session-filter").value, can.includes("manage")));
    }
    show(byId("messages"), ...messageList(this.#listing, place, can.includes("send")));
    byId("detail").hidden = !place.message;
    show(byId("detail"), ...(place.message ? detail(this.#message, can.includes("send")) : []));
  }
}
