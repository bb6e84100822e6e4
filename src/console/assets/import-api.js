// The routes of an import and of its form.

/**
 * @typedef {{label: string, address: string | null}} Link
 * @typedef {{media: Link | null, header: string | null, body: string, footer: string | null, buttons: Link[]}} Preview
 * @typedef {{option: "headerMedia" | "headerParam" | "params" | "buttonParams", label: string}} Blank
 * @typedef {{
 *   name: string, language: string, status: string | null, category: string | null, blanks: Blank[],
 *   preview: Preview, problem: string | null,
 * }} TemplateForm
 * @typedef {{action: string, consequence: string}} Offer
 * @typedef {{
 *   batch: string, rows: number, queued: number, replayed: number, duplicates: number, suppressed: number,
 *   hidden: number, hiddenUndecided: number, recent: number, recentSkipped: number,
 *   invalid: {row: number, column: string, message: string}[], invalidCells: string[], invalidCount: number,
 *   conflicts: {row: number, firstRow: number | null}[], conflictCount: number, format: string, toColumn: string,
 *   preview: {row: number, to: string, parts: Preview}[], warnings: string[],
 *   verdict: {tone: string, headline: string, advice: string[], offer: Offer | null} | null,
 *   test: {to: string, outboxId: string} | null,
 * }} Report
 * @typedef {{body: {to: string}, preview: Preview, warnings: string[]}} Draft
 * @typedef {Record<string, string>} Options
 * @typedef {{session: string, file: Blob, query: Options}} Upload
 */

import { ApiError, call, LONG_MS, request, sessionPath } from "./api.js";

/** @type {(session: string, rest: string) => string} */
const path = (session, rest) => `${sessionPath(session)}/${rest}`;

/** @type {(upload: Upload, route: string, more?: Options) => Promise<Response>} */
const post = ({ session, file, query }, route, more) =>
  request("POST", path(session, route), { ...query, ...more }, file, LONG_MS);

export const importApi = {
  /** @type {(upload: Upload, more: Options) => Promise<Report>} */
  import: async (upload, more) => (await post(upload, "imports", more)).json(),
  /** @type {(upload: Upload, separator: string) => Promise<string>} */
  mistakes: async (upload, separator) => (await post(upload, "imports", { mistakes: separator })).text(),
  /** @type {(upload: Upload) => Promise<string[]>} */
  columns: async (upload) => (await (await post(upload, "imports/columns")).json()).data,
  /** @type {(session: string) => Promise<TemplateForm[]>} */
  templates: async (session) => (await call("GET", path(session, "template-forms"))).data,
  /** @type {(session: string, query: Options) => Promise<Draft>} */
  draft: (session, query) => call("POST", path(session, "drafts"), query),
  /** @type {(session: string, body: object, idempotencyKey: string) => Promise<string>} Gives its outbox id. */
  async send(session, body, idempotencyKey) {
    const { data } = await call(
      "POST",
      path(session, "messages/bulk"),
      {},
      { messages: [{ ...body, idempotencyKey }] },
    );
    if (data[0].error) throw new ApiError(400, data[0].error.message);
    return data[0].outboxId;
  },
};
