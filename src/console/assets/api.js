// The JSON API. The key travels in a header and never in a cookie, so no other site can act with it.

/**
 * @typedef {"queued" | "sending" | "sent" | "failed" | "unknown" | "canceled" | "expired"} Status
 * @typedef {{organization: string | null, capabilities: string[]}} Caller
 * @typedef {{
 *   errorCode: string | null, errorMessage: string | null, providerCode: string | null,
 *   explanation?: Explanation,
 * }} Failure
 * @typedef {{meaning: string, cure: string}} Explanation
 * @typedef {Explanation & {
 *   session: string, providerCode: string, lastAt: string, undelivered: number, resendable: number,
 * }} AccountFault
 * @typedef {{session?: string, body?: Record<string, any>, after?: string, evenIfSent?: boolean}} Fallback
 * @typedef {Failure & {at: string, status: Status | null, delivery: string | null, attempt: number | null}} Step
 * @typedef {{session: string, minute: string, sent: number, undelivered: number, failed: number, unknown: number}} Activity
 * @typedef {{to: string, scope: "marketing" | "all", reason: string, since: string, customerReason?: string}} OptOut
 * @typedef {{data: OptOut[], next: string | null}} OptOutPage
 * @typedef {{data: Message[], next: string | null}} Page
 * @typedef {Failure & {
 *   outboxId: string, session: string, idempotencyKey: string | null, chatJid: string | null,
 *   body: Record<string, any> | null, metadata: unknown, priority: string, status: Status, delivery: string | null,
 *   attempts: number, waMessageId: string | null, createdAt: string, sendAt: string | null,
 *   expiresAt: string | null, batch: string | null, purpose: string | null, pricing?: Record<string, unknown> | null,
 *   inDoubt: boolean, history?: Step[], sentAt: string | null, tag: string | null, hours: string | null,
 *   zone: string | null, cancelOnReply?: boolean, fallback?: Fallback | null, fallbackOf: string | null,
 *   fallbackId: string | null, waiting?: Explanation & {reason: string, until: string | null}, noRetry?: Explanation,
 *   heldForQuality?: boolean,
 * }} Message
 * @typedef {{
 *   session: string, provider: string, state: "active" | "paused" | "throttled" | "held",
 *   hold: "throttled" | "blocked" | "unreachable" | "faults" | null, reason: string | null, resumeAt: string | null,
 *   backlog: number, sending: number, unknown: number, oldestDueSeconds: number,
 *   limits: {count: number, per: string, burst: number}[], pausedTemplates: PausedTemplate[],
 *   recipientLimit: RecipientLimit | null, templatesProblem: string | null, explanation: Explanation | null,
 *   receiptsStopped: {since: string, messages: number} | null, account: Account | null, workerAlive?: boolean,
 * }} Session
 * @typedef {{
 *   limit: {recipients: number | null} | null,
 *   standing: {standing: "good" | "warned" | "restricted" | "disabled", detail: string | null, until: string | null} | null,
 * }} Account
 * @typedef {{name: string, language: string, probeAt: string | null, waiting: number}} PausedTemplate
 * @typedef {{count: number, per: string, left: number, waiting: number, throughAt: string | null}} RecipientLimit
 */

const STORED_KEY = "wa-outbox-key";
const TIMEOUT_MS = 15_000;
/** For work that grows with a backlog or a file. */
export const LONG_MS = 600_000;

export const storedKey = {
  get: () => sessionStorage.getItem(STORED_KEY),
  /** @param {string} key */
  set: (key) => sessionStorage.setItem(STORED_KEY, key),
  forget: () => sessionStorage.removeItem(STORED_KEY),
};

export class ApiError extends Error {
  /**
   * @param {number} status 0 if no answer came.
   * @param {string} message
   * @param {string} field The part of the request that is at fault, if the server names one.
   */
  constructor(status, message, field = "") {
    super(message);
    this.status = status;
    this.field = field;
  }
}

/** @type {(error: unknown, status: number) => boolean} */
export const hasStatus = (error, status) => error instanceof ApiError && error.status === status;

/** @param {unknown} error */
export const wordsOf = (error) => (error instanceof Error ? error.message : String(error));

/** @typedef {Record<string, string | number>} Query */

/**
 * Gives an answer that is no error. The body is sent as JSON unless it is a file.
 * @type {(method: string, path: string, query?: Query, body?: object, patienceMs?: number) => Promise<Response>}
 */
export async function request(method, path, query = {}, body = undefined, patienceMs = TIMEOUT_MS) {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  const json = body && !(body instanceof Blob) ? JSON.stringify(body) : undefined;
  const response = await fetch(`/api/v1/${path}?${new URLSearchParams(given)}`, {
    method,
    headers: { Authorization: `Bearer ${storedKey.get()}`, ...(json && { "Content-Type": "application/json" }) },
    body: body instanceof Blob ? body : json,
    cache: "no-store",
    signal: AbortSignal.timeout(patienceMs),
  }).catch(() => {
    throw new ApiError(0, "The server cannot be reached.");
  });
  if (response.ok) return response;
  throw refusal(response, (await response.json().catch(() => null))?.error);
}

/** @type {(response: Response, error?: {message?: string, details?: {field?: string}}) => ApiError} */
function refusal({ status }, error) {
  const words = error?.message ?? `HTTP ${status}, with a body that is not the API's`;
  return new ApiError(status, `The server answered: ${words}.`, error?.details?.field);
}

/** @type {(method: string, path: string, query?: Query, json?: object) => Promise<any>} */
export async function call(method, path, query, json) {
  const response = await request(method, path, query, json);
  const body = await response.json().catch(() => null);
  if (body || response.status === 204) return body;
  throw refusal(response);
}

/** @param {string} session */
export const sessionPath = (session) => `sessions/${encodeURIComponent(session)}`;

/** @type {(session: string, id: string) => string} */
const messagePath = (session, id) => `${sessionPath(session)}/outbox/${encodeURIComponent(id)}`;

export const api = {
  /** @type {() => Promise<Caller>} */
  me: () => call("GET", "me"),
  /** @type {() => Promise<Session[]>} */
  sessions: async () => (await call("GET", "sessions")).data,
  /** @type {() => Promise<Activity[]>} */
  activity: async () => (await call("GET", "activity")).data,
  /** @type {(query: Record<string, string | number>) => Promise<Page>} */
  search: (query) => call("GET", "search", query),
  /** @type {(session: string, id: string) => Promise<Message>} */
  message: (session, id) => call("GET", messagePath(session, id)),
  /** @type {(session: string, id: string, action: "cancel" | "retry") => Promise<Message>} */
  changeMessage: (session, id, action) => call("POST", `${messagePath(session, id)}/${action}`),
  /** @type {(session: string, id: string) => Promise<Message>} */
  resendUndelivered: (session, id) => call("POST", `${messagePath(session, id)}/retry`, { undelivered: "true" }),
  /** @type {(session: string, action: "pause" | "resume") => Promise<Session>} */
  changeSession: (session, action) => call("POST", `${sessionPath(session)}/${action}`),
  /** @type {(tag: string) => Promise<{data: {canceled: boolean}[], omitted?: number}>} */
  cancelTag: async (tag) => (await request("POST", "cancel", {}, { tag }, LONG_MS)).json(),
  /** @type {() => Promise<AccountFault[]>} */
  accountFaults: async () => (await call("GET", "account-faults")).data,
  /** @type {(session: string, providerCode: string) => Promise<{queued: number}>} */
  resendForCode: async (session, providerCode) =>
    (await request("POST", `${sessionPath(session)}/resend`, { providerCode }, undefined, LONG_MS)).json(),
  /** @type {(session: string, to: string) => Promise<{moved: number, skipped: number}>} */
  move: async (session, to) => (await request("POST", `${sessionPath(session)}/move`, {}, { to }, LONG_MS)).json(),
  /** @type {(query: Record<string, string | number>) => Promise<OptOutPage>} */
  optOuts: (query) => call("GET", "suppressions", query),
  /** @type {(to: string, scope: string) => Promise<OptOut>} */
  addOptOut: (to, scope) => call("PUT", `suppressions/${encodeURIComponent(to)}`, {}, { scope }),
  /** @type {(to: string) => Promise<null>} */
  removeOptOut: (to) => call("DELETE", `suppressions/${encodeURIComponent(to)}`),
};
