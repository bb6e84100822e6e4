//! Receipts from providers.

use std::{collections::HashMap, time::Duration};

use serde_json::Value;
use sqlx::{FromRow, query, query_as, types::Json};
use uuid::Uuid;

use super::{Change, Locking, Next, Result, Store, Time, Transaction, column, transaction::Entry};
use crate::message::{Delivery, Failure, Notice, Receipt, Status};

/// The message that a receipt is about.
#[derive(Clone, FromRow)]
struct Subject {
    #[sqlx(try_from = "i64")]
    receipt: usize,
    id: Uuid,
    status: Status,
    delivery: Option<Delivery>,
    wa_message_id: Option<String>,
    resent: bool,
    #[sqlx(skip)]
    failure: Option<Failure>,
}

#[derive(FromRow)]
struct Early {
    session_id: i32,
    wa_message_id: String,
    delivery: Delivery,
    error_message: Option<String>,
    provider_code: Option<String>,
    raw: Json<Value>,
}

impl Store {
    /// Stores all receipts, each under its session, or none.
    pub async fn record_receipts(&self, receipts: &[(i32, &Receipt)]) -> Result<()> {
        let (mut transaction, _, now) =
            self.begin_at_gates(column(receipts, |(session_id, _)| *session_id), Locking::Wait).await?;
        let unmatched = transaction.apply_receipts(receipts, now).await?;
        transaction.keep_early(&unmatched).await?;
        transaction.commit().await
    }

    /// Applies the early receipts whose message has its id by now. One that has waited for `patience` is about
    /// another sender's message, and is published as a notice. Returns how many were dealt with.
    pub async fn match_early_receipts(&self, patience: Duration) -> Result<usize> {
        let ripe = query_as(
            "SELECT session_id, id FROM wa_outbox.early_receipts early
            WHERE received_at < now() - $1 * interval '1 second' OR EXISTS (
                SELECT FROM wa_outbox.events WHERE lookup = hashtextextended(early.wa_message_id, early.session_id))
            ORDER BY id LIMIT 500",
        );
        let mut transaction = self.begin().await?;
        let ripe: Vec<(i32, i64)> = transaction.connection.all(ripe.bind(patience.as_secs_f64())).await?;
        if !ripe.is_empty() {
            let (_, now) = transaction.lock_gates(column(&ripe, |(session_id, _)| *session_id)).await?;
            let take = query_as("DELETE FROM wa_outbox.early_receipts WHERE id = ANY ($1) RETURNING *");
            let early: Vec<Early> = transaction.connection.all(take.bind(column(&ripe, |(_, id)| *id))).await?;
            let receipts: Vec<_> = early.into_iter().map(Early::into_receipt).collect();
            let unmatched = transaction.apply_receipts(&column(&receipts, |(id, receipt)| (*id, receipt)), now).await?;
            let notices = column(&unmatched, |(id, receipt)| (*id, Notice::new(receipt.raw.clone(), true)));
            transaction.publish(&column(&notices, |(id, notice)| (*id, notice))).await?;
        }
        transaction.commit().await?;
        Ok(ripe.len())
    }
}

impl Early {
    fn into_receipt(self) -> (i32, Receipt) {
        let receipt = Receipt::new(&self.wa_message_id, self.delivery, self.raw.0);
        (self.session_id, receipt.because(self.provider_code, &self.error_message.unwrap_or_default()))
    }
}

impl Transaction {
    /// Returns the receipts that match no message.
    async fn apply_receipts<'a>(
        &mut self,
        receipts: &[(i32, &'a Receipt)],
        now: Time,
    ) -> Result<Vec<(i32, &'a Receipt)>> {
        if receipts.is_empty() {
            return Ok(Vec::new());
        }
        let mut matched = vec![false; receipts.len()];
        let (mut messages, mut changes, mut entries) = (HashMap::new(), Vec::new(), Vec::new());
        for found in self.subjects(receipts).await? {
            let (session_id, receipt) = receipts[found.receipt];
            // It may be about the earlier call. Once the resend has its id, that will tell.
            if found.resent && found.status == Status::Sending && receipt.delivery == Delivery::Failed {
                continue;
            }
            matched[found.receipt] = true;
            let message = messages.entry(found.id).or_insert(found);
            if message.status.is_settled_by(receipt.delivery) {
                message.wa_message_id = Some(receipt.wa_message_id.clone());
                let next = Next::Sent { wa_message_id: message.wa_message_id.clone() };
                changes.push(Change::new(message.id, message.status, next));
                message.status = Status::Sent;
            }
            // After a resend, the failure of the earlier call says nothing about the later one.
            let of_another_call = message.wa_message_id.as_ref() != Some(&receipt.wa_message_id);
            if message.status == Status::Sent
                && Some(receipt.delivery) > message.delivery
                && !(of_another_call && receipt.delivery == Delivery::Failed)
            {
                (message.delivery, message.failure) = (Some(receipt.delivery), receipt.failure.clone());
                entries.push(Entry {
                    session_id,
                    message_id: Some(message.id),
                    published: receipt.delivery > Delivery::Sent,
                    delivery: message.delivery,
                    failure: receipt.failure.clone(),
                    ..Entry::default()
                });
            }
        }
        self.settle_and_announce(&changes, now).await?;
        let moved: Vec<_> = entries.iter().filter_map(|entry| messages.remove(&entry.message_id?)).collect();
        self.save_deliveries(&moved).await?;
        self.entries.extend(entries);
        Ok(receipts.iter().zip(matched).filter(|(_, matched)| !matched).map(|(receipt, _)| *receipt).collect())
    }

    async fn subjects(&mut self, receipts: &[(i32, &Receipt)]) -> Result<Vec<Subject>> {
        let statement = query_as(
            "SELECT receipt.number - 1 AS receipt, m.*
            FROM unnest($1::int[], $2::text[], $3::uuid[])
                WITH ORDINALITY AS receipt (session_id, wa_message_id, outbox_id, number),
            LATERAL (
                SELECT id, status, delivery, wa_message_id, resent, session_id, claim FROM wa_outbox.messages
                WHERE id = coalesce((
                    SELECT message_id FROM wa_outbox.events
                    WHERE lookup = hashtextextended(receipt.wa_message_id, receipt.session_id)
                        AND (SELECT wa_message_id <> receipt.wa_message_id FROM wa_outbox.messages
                            WHERE id = message_id) IS NOT TRUE
                    LIMIT 1), receipt.outbox_id)
                LIMIT 1) m
            WHERE m.session_id = receipt.session_id AND m.claim IS NOT NULL",
        )
        .bind(column(receipts, |(session_id, _)| *session_id))
        .bind(column(receipts, |(_, receipt)| receipt.wa_message_id.as_str()))
        .bind(column(receipts, |(_, receipt)| receipt.outbox_id));
        self.connection.all(statement).await
    }

    async fn save_deliveries(&mut self, messages: &[Subject]) -> Result<()> {
        if messages.is_empty() {
            return Ok(());
        }
        let statement = query(
            "UPDATE wa_outbox.messages m SET delivery = new.delivery, error_code = new.error_code,
                error_message = new.error_message, provider_code = new.provider_code
            FROM unnest($1::uuid[], $2::text[], $3::text[], $4::text[], $5::text[])
                AS new (id, delivery, error_code, error_message, provider_code)
            WHERE m.id = ANY (ARRAY[new.id])",
        )
        .bind(column(messages, |message| message.id))
        .bind(column(messages, |message| message.delivery.map(Delivery::as_str)))
        .bind(column(messages, |message| Some(message.failure.as_ref()?.code)))
        .bind(column(messages, |message| Some(message.failure.as_ref()?.message.as_str())))
        .bind(column(messages, |message| message.failure.as_ref()?.provider_code.as_deref()));
        self.connection.run(statement).await.map(drop)
    }

    async fn keep_early(&mut self, receipts: &[(i32, &Receipt)]) -> Result<()> {
        if receipts.is_empty() {
            return Ok(());
        }
        let statement = query(
            "INSERT INTO wa_outbox.early_receipts (session_id, wa_message_id, delivery, error_message, provider_code, raw)
            SELECT * FROM unnest($1::int[], $2::text[], $3::text[], $4::text[], $5::text[], $6::jsonb[])",
        )
        .bind(column(receipts, |(session_id, _)| *session_id))
        .bind(column(receipts, |(_, receipt)| receipt.wa_message_id.as_str()))
        .bind(column(receipts, |(_, receipt)| receipt.delivery.as_str()))
        .bind(column(receipts, |(_, receipt)| Some(receipt.failure.as_ref()?.message.as_str())))
        .bind(column(receipts, |(_, receipt)| receipt.failure.as_ref()?.provider_code.as_deref()))
        .bind(column(receipts, |(_, receipt)| &receipt.raw));
        self.connection.run(statement).await.map(drop)
    }
}
