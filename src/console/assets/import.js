// The page of an import: check a list, look at what was found, and only then send exactly that.

/** @import {Child} from "./dom.js" */
/** @import {Page} from "./pages.js" */

import { api, call, hasStatus, wordsOf } from "./api.js";
import { batchApi } from "./batch-api.js";
import { batchLink } from "./batches.js";
import { ask } from "./dialog.js";
import { empty, h } from "./dom.js";
import { counted } from "./format.js";
import { importForm, inFormsWords, optionsOf, revealFieldOf } from "./import-form.js";
import { importReport } from "./import-report.js";

const MOST_BYTES = 24 << 20;

class Import {
  result = h("section", {
    id: "import-result",
    class: "card",
    "aria-label": "What the check found",
    "aria-live": "polite",
  });
  /** Counts changes of the form, so that the answer to an earlier one is never taken for the present one. */
  #version = 0;
  /** @type {{name: string, language: string}[]} */
  #templates = [];

  /** @param {string[]} sessions */
  constructor(sessions) {
    this.form = importForm(sessions);
    this.form.addEventListener("input", (event) => this.#change(event));
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#check();
    });
    // Without this, choosing the same file again after mending it would change nothing.
    this.#field("file").addEventListener("click", () => {
      this.#field("file").value = "";
      this.#version++;
    });
    this.#invite();
    this.#offerTemplates();
  }

  /** @param {string} name */
  #field = (name) => /** @type {HTMLInputElement} */ (this.form.elements.namedItem(name));

  /** @param {Child[]} children */
  #show(...children) {
    this.result.replaceChildren(...h("div", {}, ...children).childNodes);
  }

  #invite() {
    this.#show(
      empty(
        "Nothing is sent yet",
        "Check the list to see its messages as customers will read them, and each mistake in its row.",
      ),
    );
  }

  /** @param {Event} event */
  #change({ target }) {
    this.#version++;
    this.#invite();
    if (target === this.#field("session")) this.#offerTemplates();
    const chosen = this.#templates.filter(({ name }) => name === this.#field("template").value);
    if (target === this.#field("template") && chosen.length === 1) this.#field("language").value = chosen[0].language;
  }

  async #offerTemplates() {
    const path = `sessions/${encodeURIComponent(this.#field("session").value)}/templates`;
    // They are only suggestions, and not every provider lists them.
    this.#templates = (await call("GET", path).catch(() => ({ data: [] }))).data;
    const names = new Set(this.#templates.map(({ name }) => name));
    this.form.querySelector("datalist")?.replaceChildren(...[...names].map((value) => h("option", { value })));
  }

  /** @type {(headline: string, problem: string, ...more: Child[]) => void} */
  #fail(headline, problem, ...more) {
    revealFieldOf(this.form, problem);
    const words = inFormsWords(problem.replace("The server answered: ", ""));
    const sentence = words.charAt(0).toUpperCase() + words.slice(1);
    this.#show(h("div", { class: "note verdict bad" }, h("strong", {}, headline), h("p", {}, sentence), ...more));
  }

  async #check() {
    const [version, chosen, { session, query }] = [
      ++this.#version,
      this.#field("file").files?.[0],
      optionsOf(this.form),
    ];
    if (!chosen) return;
    if (chosen.size > MOST_BYTES)
      return this.#fail("The file is too large", "Import one of over 24 MiB on the command line.");
    this.#show(empty("Checking every row…", "Nothing is sent yet."));
    // A copy, so that what is sent is what was checked.
    const bytes = await chosen.arrayBuffer().catch(() => undefined);
    if (!bytes) return this.#fail("The file has changed", "Choose it again.");
    const file = new Blob([bytes]);
    try {
      const report = await batchApi.import(session, file, { ...query, dryRun: "true" });
      if (version !== this.#version) return;
      this.#show(...importReport(report));
      this.result.querySelector("#import-send")?.addEventListener("click", async () => {
        const left =
          report.invalidCount > 0 ? ` ${counted(report.invalidCount, "row")} with a mistake will be left out.` : "";
        const words = `They go out through ${session}, and you can pause or cancel the rest at any time.${left}`;
        if (await ask(`Send ${counted(report.queued, "message")}?`, words, "Send")) this.#send(session, file, query);
      });
    } catch (error) {
      if (version === this.#version) this.#fail("The list could not be checked", wordsOf(error));
    }
    this.result.scrollIntoView({ block: "nearest" });
  }

  /** @type {(session: string, file: Blob, query: Record<string, string>) => Promise<void>} */
  async #send(session, file, query) {
    this.#show(empty("Queueing…", "The first messages are on their way already."));
    this.form.inert = true;
    try {
      const { batch } = await batchApi.import(session, file, { ...query, skipInvalid: "true" });
      if (this.form.isConnected) location.hash = batchLink(batch);
      current = undefined;
    } catch (error) {
      const advice = h(
        "p",
        {},
        "It may be going on. To be sure, check the list and send again: nobody is queued twice.",
      );
      const batch = h("a", { href: batchLink(query.name.trim()) }, "Show the batch");
      this.#fail("The import did not report its end", wordsOf(error), !hasStatus(error, 409) && advice, batch);
    }
    this.form.inert = false;
  }
}

/** @type {Import | undefined} It outlasts a look at another page. */
let current;

/** @type {Page} */
export const importPage = {
  under: "batches",
  fetch: async () => current ?? (await api.sessions()).map(({ session }) => session),
  show(/** @type {Import | string[] | undefined} */ fetched, _place, can) {
    if (Array.isArray(fetched) && can.includes("send")) current ??= new Import(fetched);
    if (current)
      return [h("div", { id: "import", class: "wide", "data-key": "import", "data-own": "" }, ...mount(current))];
    const waiting = can.includes("send")
      ? empty("Loading…", "")
      : empty("This key cannot send", "An import needs the capability send.");
    return [h("section", { class: "card wide" }, waiting)];
  },
};

/**
 * A refresh keeps the element that is on the page, so its children must stay in it.
 * @param {Import} page
 */
const mount = ({ form, result }) => (form.isConnected ? [] : [form, result]);
