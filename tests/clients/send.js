// Sends through wa-outbox with whatsapp-api-js: a text, a template, a local file and a read receipt.
// Prints what came back.

import { readFile } from "node:fs/promises";
import { WhatsAppAPI } from "whatsapp-api-js";
import { BodyComponent, BodyParameter, Document, Language, Template, Text } from "whatsapp-api-js/messages";

const { KEY = "", OUTBOX = "", FILE = "" } = process.env;
const NUMBER = "1000";

/** @type {typeof fetch} */
const throughOutbox = (address, options) => {
  const { pathname, search } = new URL(String(address));
  return fetch(OUTBOX + pathname + search, options);
};
const wa = new WhatsAppAPI({ token: KEY, v: "v25.0", secure: false, ponyfill: { fetch: throughOutbox } });

/**
 * The message's id, or the code of its refusal.
 * @type {(message: Text | Template | Document, to?: string) => Promise<string | number>}
 */
async function send(message, to = "15550001111") {
  const reply = await wa.sendMessage(NUMBER, to, message);
  return "messages" in reply ? reply.messages[0].id : reply.error.code;
}

async function upload() {
  const form = new FormData();
  form.set("file", new Blob([await readFile(FILE, "utf8")], { type: "text/plain" }), "note.txt");
  const reply = await wa.uploadMedia(NUMBER, form);
  if (!("id" in reply)) throw new Error(JSON.stringify(reply));
  return reply.id;
}

const sent = [
  await send(new Text("On its way")),
  await send(new Template("shipped", new Language("en_US"), new BodyComponent(new BodyParameter("Ada")))),
  await send(new Document(await upload(), true)),
];
const read = "success" in (await wa.markAsRead(NUMBER, "wamid.inbound"));
console.log(JSON.stringify({ sent, read, refusal: await send(new Text("To nobody"), "202-555-0100") }));
