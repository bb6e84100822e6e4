// The page of an import: check a list, look at what was found, and only then send exactly that.

/** @import {Child} from "./dom.js" */
/** @import {Report, Upload} from "./import-api.js" */
/** @import {LastImport} from "./import-last.js" */
/** @import {Page} from "./pages.js" */

import { api, hasStatus } from "./api.js";
import { batchLink } from "./batches.js";
import { ask } from "./dialog.js";
import { download, empty, h } from "./dom.js";
import { inFormsWords, markFieldOf, problemOf, Result, verdictNote } from "./form-fields.js";
import { LOCAL_SEPARATOR } from "./format.js";
import { importApi } from "./import-api.js";
import { ImportForm } from "./import-form.js";
import { fetchLastImport, lastImport, remember } from "./import-last.js";
import { importReport } from "./import-report.js";
import { testForm } from "./import-test.js";

const MOST_BYTES = 24 << 20;
/** The fields on which the list's columns depend. */
const READING = ["file", "sheet", "encoding", "toColumn", "country"];

class Import {
  result = new Result("import-result", "What the check found");
  isSending = false;
  /** Counts changes of the form, so that the answer to an earlier one is never taken for the present one. */
  #version = 0;
  #readings = 0;

  /** @param {string[]} sessions */
  constructor(sessions) {
    this.sessions = sessions;
    this.form = new ImportForm(sessions);
    const { element, field, message } = this.form;
    element.addEventListener("input", () => this.#invite());
    element.addEventListener("change", ({ target }) => {
      if (target instanceof HTMLSelectElement) this.#invite();
      if (target === field("session")) message.offerTemplates(field("session").value);
      if (READING.some((name) => target === field(name))) this.#readColumns();
    });
    element.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#check();
    });
    // Without this, choosing the same file again after mending it would change nothing.
    field("file").addEventListener("click", () => {
      field("file").value = "";
      this.#invite();
    });
    this.#invite();
    message.offerTemplates(field("session").value);
  }

  #invite() {
    this.#version++;
    markFieldOf(this.form.element);
    const advice =
      "You then see its messages as customers will read them, and each mistake in its row. A check sends nothing.";
    this.result.show(empty("Check the list first", advice));
  }

  /** @type {(headline: string, error: unknown, ...more: Child[]) => void} */
  #fail(headline, error, ...more) {
    markFieldOf(this.form.element, error);
    this.result.show(verdictNote("bad", headline, h("p", {}, problemOf(error)), ...more));
    this.result.reveal();
  }

  /** A copy of the file, so that what is sent is what was checked. */
  async #file() {
    const chosen = this.form.field("file").files?.[0];
    if (!chosen) throw new Error("Choose a list.");
    if (chosen.size > MOST_BYTES) throw new Error("The file is over 24 MiB. Import it on the command line.");
    const bytes = await chosen.arrayBuffer().catch(() => undefined);
    if (!bytes) throw new Error("The file has changed. Choose it again.");
    return new Blob([bytes]);
  }

  async #readColumns() {
    if (!this.form.field("file").value) return;
    const [reading, version, session] = [++this.#readings, this.#version, this.form.field("session").value];
    try {
      const columns = await importApi.columns({ session, file: await this.#file(), query: this.form.fileQuery() });
      if (reading === this.#readings) this.form.offerColumns(columns);
    } catch (error) {
      if (version === this.#version) this.#fail("The list could not be read", error);
    }
  }

  /**
   * @param {Upload} [again] What was checked before. Otherwise it is what the form has.
   * @returns {Promise<Report | undefined>} Nothing if the check failed, or the form has changed since.
   */
  async #check(again) {
    const [version, session, query] = [++this.#version, this.form.field("session").value, this.form.query()];
    markFieldOf(this.form.element);
    this.result.show(empty("Checking every row…", "A check sends nothing."));
    try {
      const upload = again ?? { session, query, file: await this.#file() };
      const report = await importApi.import(upload, { dryRun: "true" });
      if (version !== this.#version) return undefined;
      const actions = {
        send: () => this.#send(upload),
        recheck: (/** @type {string} */ name, /** @type {string} */ value) => this.#recheck(name, value),
        download: () => this.#download(upload),
      };
      this.result.show(...importReport(report, actions, testForm(upload)));
      this.result.reveal();
      return report;
    } catch (error) {
      if (version === this.#version) this.#fail("The list could not be checked", error);
      return undefined;
    }
  }

  /** @type {(name: string, value: string) => void} */
  #recheck(name, value) {
    const control = Object.assign(this.form.field(name), { value, checked: true });
    control.closest("details")?.setAttribute("open", "");
    this.#check();
  }

  /** @param {Upload} upload */
  async #download(upload) {
    try {
      const mistakes = inFormsWords(await importApi.mistakes(upload, LOCAL_SEPARATOR));
      // Reading it as text took off the mark by which Excel knows its encoding.
      download(new Blob(["\ufeff", mistakes]), `${upload.query.name}-mistakes.csv`);
    } catch (error) {
      this.#fail("The mistakes could not be downloaded", error);
    }
  }

  /** @param {Upload} upload */
  async #send(upload) {
    // The list may have been sent from elsewhere since it was checked.
    const report = await this.#check(upload);
    const offer = report?.verdict?.offer;
    if (!report || !offer || !this.form.element.isConnected) return;
    // The question gives the focus back to where it was.
    document.getElementById("import-send")?.focus();
    if (!(await ask(`${offer.action}?`, inFormsWords(offer.consequence), "Send"))) return;
    const { batch, queued } = report;
    const begun = { session: upload.session, batch, messages: queued, hasEnded: false };
    remember(begun);
    this.#version++;
    this.result.show(empty("Queueing…", "Keep this page open until the list is queued."));
    [this.isSending, this.form.element.inert] = [true, true];
    try {
      const done = await importApi.import(upload, { skipInvalid: "true" });
      remember({ ...begun, messages: done.queued, hasEnded: true });
      if (this.form.element.isConnected) location.hash = batchLink(batch);
      current = undefined;
    } catch (error) {
      const advice = h("p", {}, "Some of it may be queued. Check the list and send again: nobody is queued twice.");
      const link = h("a", { href: batchLink(batch) }, "Show the batch");
      this.#fail("The import did not report its end", error, !hasStatus(error, 409) && advice, link);
    }
    [this.isSending, this.form.element.inert] = [false, false];
  }
}

/** @type {Import | undefined} It outlasts a look at another page. */
let current;

/** @type {Page} */
export const importPage = {
  under: "batches",
  async fetch() {
    const sessions = current?.sessions ?? (await api.sessions()).map(({ session }) => session);
    return { sessions, last: await fetchLastImport(sessions) };
  },
  show(/** @type {{sessions: string[], last?: LastImport} | undefined} */ fetched, _place, can) {
    if (fetched && can.includes("send")) current ??= new Import(fetched.sessions);
    if (!current) {
      const waiting = can.includes("send")
        ? empty("Loading…", "")
        : empty("This key cannot send", "An import needs the capability send.");
      return [h("section", { class: "card wide" }, waiting)];
    }
    const { form, result, isSending } = current;
    // A refresh keeps the element that is on the page, so its children must stay in it.
    const parts = form.element.isConnected ? [] : [form.element, result.element];
    return [
      fetched?.last && lastImport(fetched.last, isSending),
      h("div", { id: "import", class: "wide composing", "data-key": "import", "data-own": "" }, ...parts),
    ];
  },
};
