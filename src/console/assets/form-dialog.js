// Asks for a few values, and stays open until the server has taken them.

/** @import {Child} from "./dom.js" */

import { ApiError, wordsOf } from "./api.js";
import { h } from "./dom.js";
import { sentence } from "./format.js";

/** @type {(label: string, control: Element, hint?: string) => Element} */
export const field = (label, control, hint) =>
  h("label", { class: "field" }, h("b", {}, label), control, hint && h("span", { class: "muted" }, hint));

/** @type {(name: string, options: [value: string, label: string][], chosen?: string) => Element} */
export const choice = (name, options, chosen) =>
  h(
    "select",
    { name },
    ...options.map(([value, label]) => h("option", { value, selected: value === chosen && "" }, label)),
  );

/**
 * Marks the field that an error names and moves there. Gives the error with that field's label in place of its name.
 * @type {(form: HTMLFormElement, error: unknown) => string}
 */
export function pointAt(form, error) {
  const words = wordsOf(error).replace("The server answered: ", "");
  const name = error instanceof ApiError ? error.field : "";
  const control = form.querySelector(`[name="${CSS.escape(name)}"]`);
  if (!(control instanceof HTMLInputElement || control instanceof HTMLSelectElement)) return sentence(words);
  control.closest("details")?.setAttribute("open", "");
  control.setAttribute("aria-invalid", "true");
  control.addEventListener("input", () => control.removeAttribute("aria-invalid"), { once: true });
  control.focus();
  const label = control.labels?.[0]?.firstChild?.textContent ?? name;
  const [start] = words.split(" ");
  return sentence(start.replace(/:$/, "").endsWith(name) ? `${label}:${words.slice(start.length)}` : words);
}

/**
 * Gives the words with which `submit` reports, or none if the user thought better of it.
 * @type {(title: string, content: Child[], yes: string, submit: (values: Record<string, string>) => Promise<string>) => Promise<string>}
 */
export function askFor(title, content, yes, submit) {
  const problem = h("p", { class: "note bad", role: "alert" });
  const [back, go] = [h("button", { type: "button" }, "Go back"), h("button", { class: "primary" }, yes)];
  const parts = [h("h2", { id: "ask-title" }, title), ...content, problem, h("div", { class: "buttons" }, back, go)];
  const form = /** @type {HTMLFormElement} */ (h("form", { class: "fields" }, ...parts));
  const dialog = /** @type {HTMLDialogElement} */ (
    h("dialog", { id: "ask", class: "card", "aria-labelledby": "ask-title" }, form)
  );
  /** @type {Promise<string> | undefined} */
  let request;
  back.addEventListener("click", () => dialog.close());
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (request) return;
    go.setAttribute("aria-disabled", "true");
    request = submit(Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, String(value).trim()])));
    try {
      await request;
      dialog.close();
    } catch (error) {
      problem.textContent = pointAt(form, error);
      go.removeAttribute("aria-disabled");
      request = undefined;
    }
  });
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      // Closing takes back no request that is under way.
      resolve(request ?? "");
    };
  });
}
