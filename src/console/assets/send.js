// The page for one message: fill it in, see it as the phone will show it, and send exactly that.

/** @import {Draft} from "./import-api.js" */
/** @import {Page} from "./pages.js" */

import { api } from "./api.js";
import { bubble } from "./bubble.js";
import { empty, h } from "./dom.js";
import { field } from "./form-dialog.js";
import {
  button,
  control,
  input,
  markFieldOf,
  pair,
  problemOf,
  Result,
  sessionField,
  verdictNote,
  warningNote,
} from "./form-fields.js";
import { importApi } from "./import-api.js";
import { MessageFields } from "./message-fields.js";

/** A browser has `randomUUID` only over HTTPS. */
const newKey = () => `console-${crypto.getRandomValues(new Uint32Array(4)).join("-")}`;

class Send {
  result = new Result("send-result", "The message");
  #message = new MessageFields(false);
  /** Counts changes of the form, so that the answer to an earlier one is never taken for the present one. */
  #version = 0;
  /** It stays while the form does, so that a second try after a lost answer sends nothing more. */
  #key = "";

  /** @param {string[]} sessions */
  constructor(sessions) {
    const to = input("to", { type: "tel", required: "", placeholder: "+15550001111" });
    this.form = /** @type {HTMLFormElement} */ (
      h(
        "form",
        { id: "send-form", class: "card compose", "aria-label": "Send a message" },
        h("h2", {}, "Send a message"),
        pair(field("To", to), sessionField(sessions)),
        this.#message.element,
        h("button", { type: "submit", class: "primary" }, "Show the message"),
      )
    );
    const session = control(this.form, "session");
    session.addEventListener("change", () => this.#message.offerTemplates(session.value));
    this.form.addEventListener("input", () => this.#invite());
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#preview(session.value, to.value);
    });
    this.#invite();
    this.#message.offerTemplates(session.value);
  }

  #invite() {
    this.#version++;
    this.#key = newKey();
    markFieldOf(this.form);
    this.result.show(empty("Look at it first", "You see the message as its recipient will, and then send it."));
  }

  /** @type {(session: string, to: string) => Promise<void>} */
  async #preview(session, to) {
    const version = ++this.#version;
    try {
      const draft = await importApi.draft(session, { ...this.#message.query(), to });
      if (version === this.#version) this.#offer(session, draft);
    } catch (error) {
      if (version !== this.#version) return;
      markFieldOf(this.form, error);
      this.result.show(verdictNote("bad", "It cannot be sent like this", h("p", {}, problemOf(error))));
    }
    this.result.reveal();
  }

  /** @type {(session: string, draft: Draft) => void} */
  #offer(session, { body, preview, warnings }) {
    const [key, problem] = [this.#key, h("p", { class: "note bad", role: "alert" })];
    const send = async () => {
      try {
        const message = await importApi.send(session, body, key);
        if (this.form.isConnected) location.hash = `#${new URLSearchParams({ message, of: session })}`;
        current = undefined;
      } catch (error) {
        problem.textContent = `${problemOf(error)} You may press the button again: the message goes only once.`;
      }
    };
    this.result.show(
      h("ul", { class: "samples" }, h("li", {}, bubble(preview))),
      ...warnings.map(warningNote),
      problem,
      h("div", { class: "choices" }, button("send-now", `Send to ${body.to}`, send, "primary")),
    );
  }
}

/** @type {Send | undefined} It outlasts a look at another page. */
let current;

/** @type {Page} */
export const sendPage = {
  under: "",
  fetch: async () => (current ? undefined : (await api.sessions()).map(({ session }) => session)),
  show(/** @type {string[] | undefined} */ sessions, _place, can) {
    if (sessions && can.includes("send")) current ??= new Send(sessions);
    if (!current) {
      const waiting = can.includes("send")
        ? empty("Loading…", "")
        : empty("This key cannot send", "It needs the capability send.");
      return [h("section", { class: "card wide" }, waiting)];
    }
    // A refresh keeps the element that is on the page, so its children must stay in it.
    const parts = current.form.isConnected ? [] : [current.form, current.result.element];
    return [h("div", { id: "send", class: "wide composing", "data-key": "send", "data-own": "" }, ...parts)];
  },
};
