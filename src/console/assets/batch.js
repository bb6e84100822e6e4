// One batch: its progress, what went wrong, and what can be done with it.

/** @import {Batch, FailureGroup} from "./batch-api.js" */
/** @import {Child} from "./dom.js" */
/** @import {Page} from "./pages.js" */

import { hasStatus } from "./api.js";
import { batchApi } from "./batch-api.js";
import { finished, progress, shares, stateBadge } from "./batches.js";
import { empty, h } from "./dom.js";
import { badge, count, counted, moment, sentence } from "./format.js";
import { figure } from "./parts.js";
import { newList } from "./place.js";

/** @type {(batch: Batch, status: string, code?: string | null) => string} */
const messagesLink = ({ batch }, status, code) => newList({ batch, status, code: code ?? "" });

/** @type {(part: number, whole: number) => string} */
const percent = (part, whole) =>
  part > 0 && part * 100 < whole ? "<1%" : `${Math.floor((part * 100) / (whole || 1))}%`;

/** @type {(batch: Batch, canSend: boolean) => Element} */
function buttons(batch, canSend) {
  /** @type {(action: string, label: string, kind?: string) => Element} */
  const button = (action, label, kind) =>
    h(
      "button",
      {
        type: "button",
        class: kind,
        "data-key": action.replace("resume", "pause"),
        "data-action": action,
        "data-id": batch.batch,
      },
      label,
    );
  const changes = [
    batch.state === "active" && button("pauseBatch", "Pause"),
    batch.state === "paused" && button("resumeBatch", "Resume", "primary"),
    batch.queued > 0 && button("startBatch", "Change start…"),
    batch.queued > 0 && button("hoursBatch", "Change hours…"),
    batch.failed > 0 && button("retryBatch", "Retry failed"),
    batch.undelivered > 0 && button("resendBatch", "Resend undelivered"),
    batch.queued > 0 && button("cancelBatch", "Cancel the rest"),
  ];
  return h("div", { class: "buttons" }, ...(canSend ? changes : []), button("exportBatch", "Download report…"));
}

/** @param {Batch} batch */
function totals(batch) {
  const { total, sent, delivered, read, undelivered, failed } = batch;
  return h(
    "dl",
    { class: "totals" },
    figure("To go", total - finished(batch), `of ${count(total)}`),
    figure("Sent", sent, `${percent(sent, total)} of all`),
    figure("Delivered", delivered, `${percent(delivered, sent)} of sent`),
    figure("Read", read, `${percent(read, delivered)} of delivered`),
    figure("Undelivered", undelivered, `${percent(undelivered, sent)} of sent`, "bad"),
    figure("Failed", failed, `${percent(failed, total)} of all`, "bad"),
  );
}

/** @type {(batch: Batch, canSend: boolean) => Element} */
function overview(batch, canSend) {
  const legend = shares(batch)
    .filter(([, , messages]) => messages > 0)
    .map(([kind, label, messages]) => h("span", { class: `dot ${kind}` }, `${count(messages)} ${label}`));
  const hours = batch.between && ` · sends ${batch.between} in ${batch.zone}`;
  const messages = h("a", { href: messagesLink(batch, "") }, "its messages");
  const usage = h("a", { href: newList({ page: "usage", batch: batch.batch }) }, "its usage");
  return h(
    "section",
    { id: "batch", class: "card wide", "data-key": "batch", "aria-label": "Batch" },
    h(
      "div",
      { class: "heading" },
      h(
        "div",
        {},
        h("div", { class: "title" }, h("h2", {}, h("bdi", {}, batch.batch)), stateBadge(batch)),
        h("p", { class: "muted" }, "Created ", moment(batch.createdAt), hours, " · ", messages, " · ", usage),
      ),
      buttons(batch, canSend),
    ),
    batch.scheduledFor &&
      h(
        "p",
        { class: "note busy", "data-key": "start" },
        "Scheduled for ",
        moment(batch.scheduledFor),
        ", in your time zone.",
      ),
    batch.reason && h("p", { class: `note ${batch.state === "paused" ? "warn" : "busy"}` }, sentence(batch.reason)),
    totals(batch),
    h("figure", {}, progress(batch), h("figcaption", {}, ...legend)),
  );
}

/** @type {(group: FailureGroup, batch: Batch) => Element} */
function failure({ outcome, count: messages, errorCode, providerCode, errorMessage, meaning, cure }, batch) {
  return h(
    "li",
    { "data-key": `${outcome} ${errorCode} ${providerCode}` },
    h("div", { class: "amount" }, h("strong", {}, count(messages)), badge(outcome)),
    h(
      "div",
      {},
      h("strong", {}, meaning),
      h("p", {}, cure),
      errorMessage && h("q", {}, errorMessage),
      h("code", { class: "muted" }, [errorCode, providerCode].filter(Boolean).join(" · ")),
    ),
    h("a", { class: "button", href: messagesLink(batch, outcome, providerCode) }, "Show them"),
  );
}

/** @param {Batch} batch */
function failures(batch) {
  const groups = [...(batch.failures ?? []), ...(batch.withdrawn ?? [])].map((group) => failure(group, batch));
  const skipped = batch.skippedRows ?? 0;
  const left = `Its latest import left out ${skipped >= 100_000 ? "at least " : ""}${counted(skipped, "row")}. The report says why.`;
  const none = empty(
    batch.state === "done" ? `Nothing went wrong${skipped ? " with its messages" : ""}` : "Nothing so far",
    "Failures show here by their reason.",
  );
  return h(
    "section",
    { id: "failures", class: "card wide", "data-key": "failures", "aria-label": "What did not arrive" },
    h("div", { class: "bar" }, h("h2", {}, "What did not arrive"), skipped > 0 && h("p", { class: "muted" }, left)),
    h("div", { class: "groups" }, groups.length ? h("ul", {}, ...groups) : none),
  );
}

/** @type {(batch: Batch | "missing" | undefined, canSend: boolean) => Child[]} */
function showBatch(batch, canSend) {
  if (typeof batch === "object") return [overview(batch, canSend), failures(batch)];
  const all = h("a", { href: "#page=batches" }, "Show all batches");
  const gone = empty("No such batch", "Its messages are past their retention, or it is another organization's.", all);
  return [h("section", { class: "card wide" }, batch ? gone : empty("Loading…", ""))];
}

/** @type {Page} */
export const batchPage = {
  under: "batches",
  fetch: ({ batch }) =>
    batchApi.show(batch || " ").catch((error) => (hasStatus(error, 404) ? "missing" : Promise.reject(error))),
  show: (batch, _place, can) => showBatch(batch, can.includes("send")),
};
