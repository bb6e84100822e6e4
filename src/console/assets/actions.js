// What the buttons do.

import { api, hasStatus, wordsOf } from "./api.js";
import { BATCH_ACTIONS, SENT_SINCE } from "./batch-actions.js";
import { CHAT_ACTIONS } from "./chat.js";
import { ask } from "./dialog.js";
import { byId, h } from "./dom.js";
import { askFor, choice, field, pointAt } from "./form-dialog.js";
import { count, counted, recipient } from "./format.js";
import { USAGE_ACTIONS } from "./usage.js";

const TOAST_MS = 8000;
let toastTimer = 0;

/** @param {string} words */
export function toast(words) {
  byId("toast").textContent = words;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => byId("toast").replaceChildren(), TOAST_MS);
}

/**
 * What is on the screen may be stale, so the message must be read anew for this.
 * @param {import("./api.js").Message} message
 */
function mayGoAgain(message) {
  const warning = `${recipient(message)} may already have this message. If you resend it, it may arrive twice.`;
  return !message.inDoubt || ask("Risk a duplicate?", warning, "Resend anyway");
}

/** @type {(to: string, scope: string) => Promise<boolean>} */
async function mayNarrow(to, scope) {
  if (scope === "all" || !to) return true;
  // What is no recipient is refused by the next request, in better words.
  const found = await api
    .optOuts({ to, scope: "all" })
    .catch((error) => (hasStatus(error, 400) ? null : Promise.reject(error)));
  const warning = `${to} gets no messages at all now. With "No marketing" they get codes, receipts and replies again.`;
  return !found?.data.length || ask("Narrow this opt-out?", warning, "Narrow it");
}

/**
 * Each gives the words that report it, or none if the user thought better of it.
 * @type {Record<string, (session: string, id: string, source: HTMLElement) => Promise<string>>}
 */
const ACTIONS = {
  ...BATCH_ACTIONS,
  ...CHAT_ACTIONS,
  ...USAGE_ACTIONS,
  async pause(session) {
    await api.changeSession(session, "pause");
    return `${session} is paused. Its messages wait in the queue.`;
  },
  async resume(session) {
    const { state } = await api.changeSession(session, "resume");
    return state === "active"
      ? `${session} is sending again.`
      : `${session} tries one message, and goes on if that works.`;
  },
  async cancel(session, id) {
    if (!(await ask("Cancel this message?", "It leaves the queue for good.", "Cancel message"))) return "";
    const { status } = await api.changeMessage(session, id, "cancel");
    return status === "unknown" ? "Canceled, but an earlier call may have sent it." : "The message is canceled.";
  },
  async retry(session, id) {
    const message = await api.message(session, id);
    if (message.noRetry) return `It cannot be sent again. ${message.noRetry.meaning}`;
    if (!(await mayGoAgain(message))) return "";
    await api.changeMessage(session, id, "retry");
    return "The message is queued again.";
  },
  async resend(session, id) {
    const warning = "It fails again unless the cause is gone, and the provider may count that against the account.";
    const message = await api.message(session, id);
    if (message.noRetry) return `It cannot be sent again. ${message.noRetry.meaning}`;
    if (!(await (message.inDoubt ? mayGoAgain(message) : ask("Send it again?", warning, "Send again")))) return "";
    await api.resendUndelivered(session, id);
    return "The message is queued again.";
  },
  async cancelTag(_session, tag) {
    const warning = `Every message with the tag ${tag} that has not finished is canceled for good, in all sessions.`;
    if (!(await ask("Cancel by tag?", warning, "Cancel messages"))) return "";
    const { data: found, omitted } = await api.cancelTag(tag);
    const canceled = found.filter(({ canceled }) => canceled).length;
    if (omitted) return `The cancel has reached ${counted(found.length + omitted, "message")}.`;
    const late = found.length > canceled ? ` ${count(found.length - canceled)} may have gone out all the same.` : "";
    return found.length ? `Canceled: ${counted(canceled, "message")}.${late}` : "No message with this tag was waiting.";
  },
  async resendForCode(session, providerCode, { dataset: { count: messages } }) {
    const warning = `None of them has arrived. They fail again unless the account is mended. ${SENT_SINCE}`;
    if (!(await ask(`Resend ${counted(Number(messages), "message")}?`, warning, "Resend"))) return "";
    return `Queued again: ${counted((await api.resendForCode(session, providerCode)).queued, "message")}.`;
  },
  async move(session) {
    const others = (await api.sessions()).filter((other) => other.session !== session);
    others.sort((a, b) => Number(b.state === "active") - Number(a.state === "active"));
    const to = choice(
      "to",
      others.map((other) => [other.session, `${other.session} (${other.provider}, ${other.state})`]),
    );
    const effect =
      "They keep their ids, keys and order, and come from the other number. Those that may have gone out stay.";
    return askFor(
      `Move the queued messages of ${session}`,
      [h("p", {}, effect), field("To", to)],
      "Move",
      async ({ to }) => {
        const { moved, skipped } = await api.move(session, to);
        return `Moved to ${to}: ${counted(moved, "message")}.${skipped ? ` Left in ${session}: ${count(skipped)}.` : ""}`;
      },
    );
  },
  async suppress(_session, _id, source) {
    const form = /** @type {HTMLFormElement} */ (source);
    const [written, scope] = ["recipient", "scope"].map((name) => String(new FormData(form).get(name)).trim());
    try {
      if (!(await mayNarrow(written, scope))) return "";
      const { to } = await api.addOptOut(written, scope);
      form.reset();
      return `${to} gets no more ${scope === "all" ? "messages" : "marketing"}.`;
    } catch (error) {
      if (!hasStatus(error, 400)) throw error;
      return pointAt(form, error);
    }
  },
  async allow(_session, _id, { dataset: { to = "" } }) {
    const warning = `${to} may be sent every message again, marketing too. Do this only if they have agreed.`;
    if (!(await ask("Remove this opt-out?", warning, "Remove opt-out"))) return "";
    await api.removeOptOut(to);
    return `The opt-out of ${to} is removed.`;
  },
};

/** @param {HTMLElement} source A button with `data-action`, or a form with `data-submit`. */
export async function perform(source) {
  const { submit = "", action = submit, session = "", id = "" } = source.dataset;
  try {
    toast(await ACTIONS[action](session, id, source));
  } catch (error) {
    toast(wordsOf(error) + (hasStatus(error, 0) ? " Check whether it took effect before you repeat it." : ""));
  }
}
