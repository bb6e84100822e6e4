// What became of this tab's last import. It is remembered through a reload, which ends an import that is under way.

/** @import {Batch} from "./batch-api.js" */
/** @typedef {{session: string, batch: string, messages: number, hasEnded: boolean}} Begun */
/** @typedef {{begun: Begun, batch: Batch}} LastImport */

import { hasStatus } from "./api.js";
import { batchApi } from "./batch-api.js";
import { batchLink } from "./batches.js";
import { h } from "./dom.js";
import { verdictNote } from "./form-fields.js";
import { count, counted } from "./format.js";

const STORED = "wa-outbox-import";

/** @param {Begun} begun */
export const remember = (begun) => sessionStorage.setItem(STORED, JSON.stringify(begun));

/**
 * @param {string[]} sessions The caller's own, since the tab may have been another organization's.
 * @returns {Promise<LastImport | undefined>}
 */
export async function fetchLastImport(sessions) {
  /** @type {Begun | null} */
  const begun = JSON.parse(sessionStorage.getItem(STORED) ?? "null");
  if (!begun || !sessions.includes(begun.session)) return undefined;
  try {
    return { begun, batch: await batchApi.show(begun.batch) };
  } catch (error) {
    if (hasStatus(error, 404)) return undefined;
    throw error;
  }
}

/** @type {(last: LastImport, isUnderWay: boolean) => Element} */
export function lastImport({ begun, batch }, isUnderWay) {
  const wanted = counted(begun.messages, "message");
  const state = `The batch has ${counted(batch.total, "message")}, of which ${count(batch.sent)} sent and ${count(batch.queued)} waiting. `;
  const cure =
    "Check the same list under the same name, and send again to queue any that are missing. Nobody is queued twice.";
  const [tone, headline] = isUnderWay
    ? ["busy", `Queueing ${wanted} in “${begun.batch}”. Keep this page open`]
    : begun.hasEnded
      ? ["plain", `Your last import queued ${wanted} in “${begun.batch}”`]
      : ["warn", `The import of ${wanted} into “${begun.batch}” broke off`];
  const note = verdictNote(
    tone,
    headline,
    h("p", {}, state, h("a", { href: batchLink(begun.batch) }, "Show the batch")),
    tone === "warn" && h("p", {}, cure),
  );
  return h("div", { id: "import-last", class: "wide", "data-key": "import-last" }, note);
}
