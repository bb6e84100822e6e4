// The settings of a session that are the same at every provider: their fields, and their values as the server takes them.

import { ApiError } from "./api.js";
import { h } from "./dom.js";

/** @type {(name: string, label: string) => Element} */
const tick = (name, label) => h("label", { class: "tick" }, label, h("input", { type: "checkbox", name }));

/** @type {(name: string, label: string, hint: string) => Element} */
const line = (name, label, hint) =>
  h("label", {}, label, h("input", { name, autocomplete: "off" }), h("span", { class: "muted" }, hint));

/** @param {string} provider */
export const ruleFields = (provider) => [
  tick("replies", "Store customers' replies"),
  provider === "cloud" && tick("marketing_route", "Send marketing by Meta's marketing route"),
  line("only_to", "Only to", "For staging: the only numbers that get messages, with commas between."),
  line("pause_between", "Pause between messages", "A random wait, such as 3s to 9s."),
  line("marketing_cap", "Cap on marketing", "For each person, such as 2 per 7d."),
];

/** @type {(name: string, text: string, form: RegExp, example: string) => string[]} */
function parts(name, text, form, example) {
  const found = text.match(form);
  if (!found) throw new ApiError(400, `${name}: must be written like ${example}`, name);
  return found.slice(1);
}

/** @type {Record<string, (text: string) => unknown>} */
const READERS = {
  replies: () => true,
  marketing_route: () => true,
  only_to: (text) => text.split(/[,;]/).flatMap((number) => number.trim() || []),
  pause_between: (text) => parts("pause_between", text, /^(\d.*?)\s*(?:to|[-–,])\s*(\d.*)$/i, "3s to 9s"),
  marketing_cap(text) {
    const [count, per] = parts("marketing_cap", text, /^(\d+)\s*(?:per|in|\/)\s*(.+)$/i, "2 per 7d");
    return { count: Number(count), per };
  },
};

/** @param {Record<string, string>} given */
export const withRules = (given) =>
  Object.fromEntries(Object.entries(given).map(([name, text]) => [name, READERS[name]?.(text) ?? text]));
