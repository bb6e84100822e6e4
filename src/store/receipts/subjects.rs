//! The messages that receipts are about, and the receipts that are about none yet.

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

use serde_json::Value;
use sqlx::{FromRow, Row, postgres::PgRow, query, query_as, types::Json};
use uuid::Uuid;

use crate::db::{Label, Pipelined};
use crate::message::{Delivery, Notice, Receipt};
use crate::rules::{
    receipts::{DeliveryUpdate, Subject},
    usage::{Counted, Meter},
};
use crate::store::{
    Change, Gate, Result, Store, Time, Transaction, column, sparse_column,
    transaction::{Entry, PREPARE},
};

pub struct Subjects {
    pub gates: Vec<Gate>,
    pub now: Time,
    /// `None` also if an app's open transaction has locked the message.
    pub by_receipt: Vec<Option<Subject>>,
    /// By message.
    pub meters: HashMap<Uuid, Meter>,
}

/// How a receipt's message is looked for. A provider's id may spell the recipient's number, so it is never pipelined.
#[derive(Clone, Copy, PartialEq, Eq)]
enum By {
    OurId,
    EitherId,
}

struct Found(Option<Subject>, Meter);

impl FromRow<'_, PgRow> for Found {
    fn from_row(row: &PgRow) -> sqlx::Result<Self> {
        let subject = row.try_get::<Option<Uuid>, _>("id")?.map(|_| Subject::from_row(row)).transpose()?;
        let counted = row.try_get::<Option<&str>, _>("usage")?.and_then(Counted::parse);
        Ok(Self(subject, Meter::new(counted, row.try_get("chat_jid")?)))
    }
}

/// A receipt that was kept because no message had its id.
pub struct EarlyReceipt {
    pub session_id: i32,
    pub session: String,
    pub organization: String,
    pub provider: String,
    pub received_at: Time,
    /// It has waited long enough: if it still matches nothing, it is about another sender's message.
    pub is_ripe: bool,
    pub receipt: Receipt,
}

#[derive(FromRow)]
struct EarlyRow {
    session_id: i32,
    session: String,
    organization: String,
    provider: String,
    received_at: Time,
    is_ripe: bool,
    wa_message_id: String,
    outbox_id: Option<Uuid>,
    delivery: Delivery,
    error_message: Option<String>,
    provider_code: Option<String>,
    pricing: Option<Value>,
    recipients: Option<Vec<String>>,
    raw: Json<Value>,
}

/// An early receipt that is worth another look.
#[derive(FromRow)]
pub struct EarlyCandidate {
    pub id: i64,
    pub session_id: i32,
    pub is_ripe: bool,
}

impl Store {
    /// The early receipts that match a message by now, of those whose turn has come since `last_look`, and some that
    /// have waited for `patience`. Also returns the time of this look.
    pub async fn early_candidates(&self, last_look: Time, patience: Duration) -> Result<(Vec<EarlyCandidate>, Time)> {
        let mut transaction = self.begin().await?;
        let statement = query_as("SELECT now(), (SELECT true FROM wa_outbox.early_receipts ORDER BY id DESC LIMIT 1)");
        let (now, has_any): (Time, Option<bool>) = transaction.connection.one(statement).await?;
        let statement = query_as(include_str!("early_candidates.sql")).bind(last_look).bind(patience.as_secs_f64());
        let candidates = if has_any.is_some() { transaction.connection.all(statement).await? } else { Vec::new() };
        transaction.commit().await?;
        Ok((candidates, now))
    }
}

impl Transaction {
    /// The sessions that have a message which one of the receipts is about. It needs no gate.
    pub async fn sessions_concerned(&mut self, receipts: &[(i32, &Receipt)]) -> Result<Vec<i32>> {
        let statement = self.find_subjects(receipts, By::EitherId, false);
        let (_, found) = self.connection.rows_of_both::<(), Found>(PREPARE, statement).await?;
        let ours = receipts.iter().zip(found).filter(|(_, Found(subject, _))| subject.is_some());
        Ok(column(ours, |((session_id, _), _)| *session_id))
    }

    /// Locks these sessions' gates, and reads the messages of theirs that the receipts are about.
    pub async fn lock_subjects(&mut self, session_ids: Vec<i32>, receipts: &[(i32, &Receipt)]) -> Result<Subjects> {
        let by = if receipts.iter().all(|(_, receipt)| receipt.outbox_id.is_some()) { By::OurId } else { By::EitherId };
        let ((gates, now), mut found) =
            self.lock_gates_and_read(session_ids, self.find_subjects(receipts, by, true)).await?;
        let ids_agree = receipts.iter().zip(&found).all(|((_, receipt), Found(subject, _))| {
            subject.as_ref().is_some_and(|subject| subject.wa_message_id.as_ref() == Some(&receipt.wa_message_id))
        });
        if by == By::OurId && !ids_agree {
            let statement = self.find_subjects(receipts, By::EitherId, true);
            found = self.connection.rows_of(statement).await?;
        }
        let mut meters = HashMap::new();
        let by_receipt = column(receipts.iter().zip(found), |((session_id, _), Found(subject, meter))| {
            meters.extend(subject.as_ref().map(|subject| (subject.id, meter)));
            subject.filter(|_| self.organizations.contains_key(session_id))
        });
        self.erased.extend(by_receipt.iter().flatten().filter(|subject| subject.is_erased).map(|subject| subject.id));
        Ok(Subjects { gates, now, by_receipt, meters })
    }

    fn find_subjects(&self, receipts: &[(i32, &Receipt)], by: By, to_change: bool) -> Pipelined {
        let by_either = by == By::EitherId;
        Pipelined::new(include_str!("find_subjects.sql"))
            .bind(to_change)
            .bind(column(receipts, |(session_id, _)| *session_id))
            .bind(column(receipts, |(_, receipt)| by_either.then_some(receipt.wa_message_id.as_str())))
            .bind(column(receipts, |(_, receipt)| receipt.outbox_id))
    }

    /// Writes the changes of status that receipts have proved.
    pub async fn settle_by_receipt(&mut self, changes: &[Change], now: Time) -> Result<()> {
        self.settle_and_announce(changes, now).await.map(drop)
    }

    /// Adds a move of `delivery` to the message's history.
    pub fn note_delivery(&mut self, session_id: i32, message_id: Uuid, receipt: &Receipt) {
        self.entries.push(Entry {
            session_id,
            message_id: Some(message_id),
            published: receipt.delivery > Delivery::Sent,
            delivery: Some(receipt.delivery),
            failure: receipt.failure.clone(),
            ..Entry::default()
        });
    }

    pub async fn save_deliveries(
        &mut self,
        mut updates: Vec<DeliveryUpdate<'_>>,
        meters: &HashMap<Uuid, Meter>,
    ) -> Result<()> {
        let mut recounted: HashSet<_> =
            meters.iter().filter_map(|(id, meter)| meter.becomes().and(Some(*id))).collect();
        updates.iter().for_each(|update| _ = recounted.remove(&update.message_id));
        let only_counted = |message_id| DeliveryUpdate { message_id, delivery: None, failure: None, pricing: None };
        updates.extend(recounted.into_iter().map(only_counted));
        if updates.is_empty() {
            return Ok(());
        }
        let updates = &updates;
        let meter = |id: Uuid| meters.get(&id).filter(|meter| meter.becomes().is_some());
        let was = column(updates, |update| meter(update.message_id)?.was.as_ref().map(Counted::to_string));
        let becomes = column(updates, |update| meter(update.message_id)?.becomes().map(Counted::to_string));
        let statement = Pipelined::new(include_str!("save_deliveries.sql"))
            .bind(column(updates, |update| update.message_id))
            .bind(column(updates, |update| update.delivery.map(Delivery::as_str).map(Label)))
            .bind(column(updates, |update| Some(update.failure?.code.as_str())))
            .bind(column(updates, |update| Some(update.failure?.message.as_str())))
            .bind(column(updates, |update| update.failure?.provider_code.as_deref()))
            .bind(column(updates, |update| update.pricing.map(Json)))
            .bind(sparse_column(&was, |usage| usage.as_deref().map(Label)))
            .bind(sparse_column(&becomes, |usage| usage.as_deref().map(Label)));
        self.connection.run_soon(statement).await
    }

    /// Each is given with its session and, if it has been kept before, the time when it came.
    pub async fn keep_early(&mut self, receipts: &[(i32, &Receipt, Option<Time>)]) -> Result<()> {
        if receipts.is_empty() {
            return Ok(());
        }
        let statement = query(
            "INSERT INTO wa_outbox.early_receipts (
                session_id, received_at, wa_message_id, outbox_id, delivery, error_message, provider_code, pricing,
                recipients, raw)
            SELECT session_id, coalesce(received_at, clock_timestamp()), wa_message_id, outbox_id, delivery,
                error_message, provider_code, pricing, string_to_array(recipients, ' '), raw
            FROM unnest($1::int[], $2::timestamptz[], $3::text[], $4::uuid[], $5::text[], $6::text[], $7::text[],
                    $8::jsonb[], $9::text[], $10::jsonb[])
                AS given (session_id, received_at, wa_message_id, outbox_id, delivery, error_message, provider_code,
                    pricing, recipients, raw)",
        )
        .bind(column(receipts, |(session_id, ..)| *session_id))
        .bind(column(receipts, |(.., received_at)| *received_at))
        .bind(column(receipts, |(_, receipt, _)| receipt.wa_message_id.as_str()))
        .bind(column(receipts, |(_, receipt, _)| receipt.outbox_id))
        .bind(column(receipts, |(_, receipt, _)| receipt.delivery.as_str()))
        .bind(column(receipts, |(_, receipt, _)| Some(receipt.failure.as_ref()?.message.as_str())))
        .bind(column(receipts, |(_, receipt, _)| receipt.failure.as_ref()?.provider_code.as_deref()))
        .bind(column(receipts, |(_, receipt, _)| receipt.pricing.as_ref()))
        .bind(column(receipts, |(_, receipt, _)| receipt.recipients.join(" ")))
        .bind(column(receipts, |(_, receipt, _)| &receipt.raw));
        self.connection.run(statement).await.map(drop)
    }

    /// Takes out those that no other process is dealing with, in the order in which they came.
    pub async fn take_early(&mut self, ids: &[i64], patience: Duration) -> Result<Vec<EarlyReceipt>> {
        let statement = query_as(
            "WITH taken AS (
                DELETE FROM wa_outbox.early_receipts WHERE id = ANY (ARRAY(
                    SELECT id FROM wa_outbox.early_receipts WHERE id = ANY ($1) FOR UPDATE SKIP LOCKED))
                RETURNING id, received_at, wa_message_id, outbox_id, delivery, error_message, provider_code, pricing,
                    recipients, raw,
                    coalesce(wa_outbox.session_of_receipt(session_id, wa_message_id, outbox_id), session_id) AS session_id
            )
            SELECT taken.*, s.*, received_at < now() - $2 * interval '1 second' AS is_ripe
            FROM taken, LATERAL (
                SELECT name AS session, organization, provider FROM wa_outbox.sessions WHERE id = session_id LIMIT 1) s
            ORDER BY received_at, taken.id",
        );
        let rows: Vec<EarlyRow> = self.connection.all(statement.bind(ids).bind(patience.as_secs_f64())).await?;
        Ok(rows.into_iter().map(EarlyReceipt::from).collect())
    }

    /// Publishes receipts for other senders' messages as notices.
    pub async fn publish_foreign(&mut self, receipts: &[&EarlyReceipt]) -> Result<()> {
        self.organizations.extend(receipts.iter().map(|early| (early.session_id, early.organization.clone())));
        let notices = column(receipts, |early| (early.session_id, Notice::of_foreign(&early.receipt)));
        self.publish(&column(&notices, |(session_id, notice)| (*session_id, notice, false))).await.map(drop)
    }
}

impl From<EarlyRow> for EarlyReceipt {
    fn from(row: EarlyRow) -> Self {
        let receipt = Receipt {
            outbox_id: row.outbox_id,
            pricing: row.pricing,
            recipients: row.recipients.unwrap_or_default(),
            ..Receipt::new(&row.wa_message_id, row.delivery, row.raw.0)
        };
        Self {
            session_id: row.session_id,
            session: row.session,
            organization: row.organization,
            provider: row.provider,
            received_at: row.received_at,
            is_ripe: row.is_ripe,
            receipt: receipt.because(row.provider_code, &row.error_message.unwrap_or_default()),
        }
    }
}
