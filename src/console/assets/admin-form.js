// The form that adds a number, once its provider has accepted the credentials.

import { toast } from "./actions.js";
import { admin } from "./admin-api.js";
import { findingList } from "./admin-list.js";
import { ruleFields, withRules } from "./admin-rules.js";
import { ApiError, hasStatus } from "./api.js";
import { ask } from "./dialog.js";
import { byId, h, show } from "./dom.js";
import { pointAt } from "./form-dialog.js";
import providers from "./providers.js";

/** @type {Record<string, string>} */
const HINTS = {
  meta_app: "One of the server's [meta_apps]. It stands in for app_secret and verify_token.",
  base_url: "Public and HTTPS, unless the server lists it in allowed_origins.",
};

const form = /** @type {HTMLFormElement} */ (byId("add"));
const provider = /** @type {HTMLSelectElement} */ (form.elements.namedItem("provider"));

/** @type {(name: string, required: boolean) => Element} */
function field(name, required) {
  const isSecret = /token|secret|password/.test(name);
  const kind = { type: isSecret ? "password" : "text", autocomplete: isSecret ? "new-password" : "off" };
  const words = name.replaceAll("_", " ").replace(/\b(s?id|url|waba)\b/g, (word) => word.toUpperCase());
  return h(
    "label",
    {},
    words.charAt(0).toUpperCase() + words.slice(1),
    h("input", { name, required: required && "", spellcheck: "false", ...kind }),
    HINTS[name] && h("span", { class: "muted" }, HINTS[name]),
  );
}

/** With new elements, so that a token never stays behind for another provider. */
function showFields() {
  const [kind, { required, optional }] = providers[provider.selectedIndex];
  /** @type {(names: string, required: boolean) => Element[]} */
  const fields = (names, required) => (names.match(/\S+/g) ?? []).map((name) => field(name, required));
  byId("provider-fields").replaceChildren(
    ...fields(required, true),
    ...(optional ? [h("details", {}, h("summary", {}, "Receipts and address"), ...fields(optional, false))] : []),
    h("details", {}, h("summary", {}, "Replies and sending"), ...ruleFields(kind)),
  );
  show(byId("add-result"));
}

/** @param {string} name */
const isFree = (name) =>
  admin.session(name).then(
    () => false,
    (error) => (hasStatus(error, 404) ? true : hasStatus(error, 409) ? false : Promise.reject(error)),
  );

/** @type {(alsoAdd: boolean, onAdded: (name: string) => void) => Promise<void>} */
async function submit(alsoAdd, onAdded) {
  const entries = [...new FormData(form)].map(([name, value]) => [name, String(value).trim()]);
  const blank = entries.find(([name, value]) => !value && form.querySelector(`[name="${name}"]:required`));
  if (blank) throw new ApiError(400, `${blank[0]}: must not be blank`, blank[0]);
  const { name, ...given } = Object.fromEntries(entries.filter(([, value]) => value));
  const settings = withRules(given);
  // The route would replace another customer's session without a word.
  if (alsoAdd && !(await isFree(name))) throw new ApiError(409, `There is a session named ${name} already.`, "name");
  show(byId("add-result"), h("p", { class: "muted" }, "Asking the provider…"));
  const { data: findings, verified } = await admin.check(name, settings);
  show(byId("add-result"), findingList(findings));
  if (!alsoAdd) return;
  const doubt = "The provider has neither accepted nor refused the credentials, so this number may be unable to send.";
  if (
    findings.some(({ level }) => level === "error") ||
    !(verified || (await ask("Add it unverified?", doubt, "Add unverified")))
  ) {
    show(byId("add-result"), findingList(findings), h("p", { class: "note bad" }, "Nothing was added."));
    return;
  }
  await admin.put(name, settings);
  form.reset();
  showFields();
  const words = `${name} is added, ${verified ? "and the provider accepts its credentials" : "but is not verified"}.`;
  const isSound = verified && findings.every(({ level }) => level === "ok");
  show(byId("add-result"), h("p", { class: `note ${isSound ? "good" : "warn"}` }, words), findingList(findings));
  toast(words);
  // The field in which Enter was pressed is gone.
  if (!form.contains(document.activeElement)) form.querySelector("input")?.focus();
  onAdded(name);
}

/** @param {(name: string) => void} onAdded */
export function startForm(onAdded) {
  provider.append(...providers.map(([value, { title }]) => h("option", { value }, title)));
  provider.addEventListener("change", showFields);
  showFields();
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    // Not `disabled`, which takes the focus away.
    if (form.querySelector("[aria-disabled]")) return;
    const buttons = form.querySelectorAll("button");
    for (const button of buttons) button.setAttribute("aria-disabled", "true");
    await submit(event.submitter?.getAttribute("value") !== "check", onAdded).catch((error) =>
      show(byId("add-result"), h("p", { class: "note bad" }, pointAt(form, error))),
    );
    for (const button of buttons) button.removeAttribute("aria-disabled");
  });
}
