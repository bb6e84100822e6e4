// The operator's routes.

/** @import {Session} from "./api.js" */

import { call, LONG_MS, request } from "./api.js";

/**
 * @typedef {{
 *   name: string, organization: string, provider: string, source: "file" | "stored", problem: string | null,
 *   warning: string | null, report: Session, phone_number_id?: string, from?: string,
 * }} AdminSession
 * @typedef {{check: string, level: "ok" | "warning" | "error", message: string, fix: string | null}} Finding
 * @typedef {Record<string, unknown>} Settings
 */

/** @param {string} name */
const path = (name) => `admin/sessions/${encodeURIComponent(name)}`;

export const admin = {
  /** @type {(query: Record<string, string | number>) => Promise<{data: AdminSession[], next: string | null}>} */
  sessions: (query) => call("GET", "admin/sessions", query),
  /** @type {(name: string) => Promise<AdminSession>} */
  session: (name) => call("GET", path(name)),
  /** @type {(name: string, settings: Settings) => Promise<AdminSession>} */
  put: (name, settings) => call("PUT", path(name), {}, settings),
  /** @type {(name: string) => Promise<{canceled: number}>} */
  delete: (name) => call("DELETE", path(name)),
  /** @type {(name: string, settings?: Settings) => Promise<{data: Finding[], verified: boolean}>} */
  check: async (name, settings) => (await request("POST", `${path(name)}/check`, {}, settings, LONG_MS)).json(),
};
