// The job that both peers run: the same POST that wa-outbox makes for a text message.

import { Pool } from "undici";

/** @typedef {{ key: string, to: string, text: string }} Message */

const BATCH = 5000;
// As many connections as wa-outbox has slots.
const CONNECTIONS = 256;

/**
 * Reads `fill DATABASE_URL COUNT` or `work DATABASE_URL PROVIDER_URL`.
 * @returns {{ command: "fill" | "work", connectionString: string, argument: string }}
 */
export function commandLine() {
  const [command, connectionString, argument] = process.argv.slice(2);
  if ((command !== "fill" && command !== "work") || !connectionString || !argument) {
    throw new Error("usage: fill DATABASE_URL COUNT | work DATABASE_URL PROVIDER_URL");
  }
  return { command, connectionString, argument };
}

/**
 * @param {number} count
 * @returns {Generator<Message[]>}
 */
export function* backlog(count) {
  for (let first = 0; first < count; first += BATCH) {
    yield Array.from({ length: Math.min(BATCH, count - first) }, (_, offset) => {
      const n = first + offset;
      return { key: `order-${n}-shipped`, to: `+${15551000000 + n}`, text: `Your order ${n} is on its way` };
    });
  }
}

/**
 * @param {string} providerUrl
 * @returns {(message: Message) => Promise<string>} a function that sends a message and gives the provider's id
 */
export function sender(providerUrl) {
  const { origin, pathname: path } = new URL(providerUrl);
  const pool = new Pool(origin, { connections: CONNECTIONS });
  return async (message) => {
    const body = JSON.stringify({
      messaging_product: "whatsapp",
      recipient_type: "individual",
      to: message.to,
      type: "text",
      text: { body: message.text },
      biz_opaque_callback_data: message.key,
    });
    const headers = { authorization: "Bearer provider-token", "content-type": "application/json" };
    const reply = await pool.request({ method: "POST", path, headers, body });
    const accepted = /** @type {{ messages: [{ id: string }] }} */ (await reply.body.json());
    return accepted.messages[0].id;
  };
}
