// The routes of batches.

/**
 * @typedef {{
 *   outcome: "failed" | "undelivered" | "unknown" | "canceled" | "expired", count: number, errorCode: string | null,
 *   providerCode: string | null, errorMessage: string | null, meaning: string, cure: string, inDoubt: boolean,
 * }} FailureGroup
 * @typedef {{
 *   batch: string, state: "active" | "paused" | "done", reason: string | null, total: number, queued: number,
 *   sending: number, sent: number, failed: number, unknown: number, canceled: number, expired: number,
 *   delivered: number, read: number, undelivered: number, warnings?: string[],
 *   between: string | null, zone: string | null,
 *   createdAt: string, failures?: FailureGroup[], withdrawn?: FailureGroup[], phase: string,
 *   scheduledFor: string | null, skippedRows?: number, changed?: number,
 * }} Batch
 * @typedef {{data: Batch[], next: string | null}} BatchPage
 */

import { call, LONG_MS, request } from "./api.js";

/** @param {string} name */
const path = (name) => `batches/${encodeURIComponent(name)}`;

export const batchApi = {
  /** @type {(query: Record<string, string | number>) => Promise<BatchPage>} */
  list: (query) => call("GET", "batches", query),
  /** @type {(name: string) => Promise<Batch>} */
  show: (name) => call("GET", path(name)),
  /** @type {(name: string, action: string, query?: Record<string, string>) => Promise<Batch>} */
  change: (name, action, query) => call("POST", `${path(name)}/${action}`, query),
  /** @type {(name: string, query: Record<string, string>) => Promise<Blob>} */
  report: async (name, query) => (await request("GET", `${path(name)}/export`, query, undefined, LONG_MS)).blob(),
};
