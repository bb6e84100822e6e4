// Ships one order twice, and rolls another back. Moves a reminder, and rolls a second move back.

import { rejects } from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import { PrismaPg } from "@prisma/adapter-pg";
import { PrismaClient } from "./generated/client.js";
import { progress, reschedule } from "./outbox.js";
import { ship } from "./shipping.js";

const prisma = new PrismaClient({
  adapter: new PrismaPg({ connectionString: process.env.DATABASE_URL }),
  transactionOptions: { maxWait: 30_000, timeout: 30_000 },
});
await prisma.$executeRaw`CREATE TABLE shop_order (id int PRIMARY KEY, phone text, shipped bool, outbox_id uuid)`;
const first = await prisma.order.create({ data: { id: 1, phone: "+15550001111" } });
// No such order is stored, so its update fails after the message was queued.
await rejects(ship(prisma, { ...first, id: 2 }), { code: "P2025" });
await ship(prisma, first);
const { outboxId } = await ship(prisma, first);
while ((await progress(prisma, outboxId ?? ""))?.status !== "sent") await setTimeout(50);

const body = { to: "+15550001111", type: "text", text: "See you soon" };
const move = (version: number) =>
  prisma.$transaction(async (tx) => {
    const sendAt = new Date(Date.UTC(2100, 0, version));
    await reschedule(tx, "main", { body, key: `visit-v${version}`, tag: "visit", sendAt });
    if (version === 3) throw new Error("rolled back");
  });
await move(1);
await move(2);
await rejects(move(3), /rolled back/);
await prisma.$disconnect();
