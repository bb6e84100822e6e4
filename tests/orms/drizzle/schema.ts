import { boolean, integer, pgTable, text, uuid } from "drizzle-orm/pg-core";

export const orders = pgTable("shop_order", {
  id: integer().primaryKey(),
  phone: text().notNull(),
  shipped: boolean().notNull().default(false),
  outboxId: uuid("outbox_id"),
});
