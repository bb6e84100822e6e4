// Migrates, ships one order twice, and rolls another back. Moves a reminder, and rolls a second move back.

import { doesNotMatch, match, rejects } from "node:assert/strict";
import { execSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { eq } from "drizzle-orm";
import { drizzle } from "drizzle-orm/node-postgres";
import { messages, reschedule } from "./outbox.js";
import { orders } from "./schema.js";
import { ship } from "./shipping.js";

execSync("drizzle-kit generate --name first");
for (const sql of [readFileSync("drizzle/0000_first.sql"), execSync("drizzle-kit push --verbose")].map(String)) {
  match(sql, /CREATE TABLE "shop_order"/);
  doesNotMatch(sql, /wa_outbox/);
}

const db = drizzle(process.env.DATABASE_URL ?? "");
const [first] = await db.insert(orders).values({ id: 1, phone: "+15550001111" }).returning();
// This id does not fit its column, so the update fails after the message was queued.
await rejects(ship(db, { ...first, id: 2 ** 40 }), /update "shop_order"/);
await ship(db, first);
const progress = db
  .select()
  .from(messages)
  .where(eq(messages.id, await ship(db, first)));
while ((await progress)[0].status !== "sent") await setTimeout(50);

const body = { to: "+15550001111", type: "text", text: "See you soon" };
const move = (version: number) =>
  db.transaction(async (tx) => {
    const sendAt = new Date(Date.UTC(2100, 0, version));
    await reschedule(tx, "main", { body, key: `visit-v${version}`, tag: "visit", sendAt });
    if (version === 3) throw new Error("rolled back");
  });
await move(1);
await move(2);
await rejects(move(3), /rolled back/);
await db.$client.end();
