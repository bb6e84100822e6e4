// Ships one order twice, and rolls another back.

import { rejects } from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import { PrismaPg } from "@prisma/adapter-pg";
import { PrismaClient } from "./generated/client.js";
import { progress } from "./outbox.js";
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
await prisma.$disconnect();
