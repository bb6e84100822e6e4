//! The steps of an erasure. Each is a short transaction, and can be repeated.

use std::time::Duration;

use serde_json::Value;
use sqlx::{FromRow, query, query_as, types::Json};
use uuid::Uuid;

use crate::provider::{Class, Kind};
use crate::store::{OptOutRequest, Result, Store, Time, Withdrawal, column, replies::intake::ECHO};

const MESSAGES_A_STEP: i64 = 100;
const NOTICES_A_STEP: i64 = 500;

#[derive(FromRow)]
pub struct Erasure {
    pub id: Uuid,
    pub organization: String,
    pub chat_jids: Vec<String>,
    pub requested_by: String,
    up_to: Uuid,
    pub(in crate::store) requested_at: Time,
    searched_to: Time,
}

impl Erasure {
    /// As a provider's posts have them: a number's digits, or an id without its `@lid`.
    pub fn names(&self) -> Vec<&str> {
        self.chat_jids.iter().map(|jid| jid.split_once('@').map_or(jid.as_str(), |(name, _)| name)).collect()
    }

    pub fn has_notices_left(&self) -> bool {
        self.searched_to < self.requested_at
    }
}

impl Store {
    /// Records it, so that a worker finishes it if this process has not after `lease`.
    pub async fn begin_erasure(
        &self,
        organization: &str,
        chat_jid: &str,
        by: &str,
        lease: Duration,
    ) -> Result<Erasure> {
        let statement = query_as(
            "WITH person AS (SELECT wa_outbox.names_of_person($1, ARRAY[$2]) AS jids)
            INSERT INTO wa_outbox.erasures (organization, chat_jids, up_to, requested_by, due_at)
            SELECT $1, jids, coalesce((
                    SELECT newest.id FROM unnest(jids) AS jid, LATERAL (
                        SELECT id FROM wa_outbox.messages WHERE chat_jid = jid ORDER BY id DESC LIMIT 1) newest
                    ORDER BY newest.id DESC LIMIT 1), '00000000-0000-0000-0000-000000000000'),
                $3, now() + $4 * interval '1 second'
            FROM person RETURNING *",
        );
        let mut transaction = self.begin().await?;
        transaction.wait_for_fallbacks(organization).await?;
        let statement = statement.bind(organization).bind(chat_jid).bind(by).bind(lease.as_secs_f64());
        let erasure = transaction.connection.one(statement).await?;
        transaction.commit().await?;
        Ok(erasure)
    }

    /// Takes over one that nobody is working on.
    pub async fn claim_erasure(&self, lease: Duration) -> Result<Option<Erasure>> {
        let statement = query_as(
            "UPDATE wa_outbox.erasures SET due_at = now() + $1 * interval '1 second'
            WHERE id = (
                -- A time further ahead than any lease means that the clock was put back.
                SELECT id FROM wa_outbox.erasures WHERE due_at <= now() OR due_at > now() + interval '1 minute'
                ORDER BY due_at LIMIT 1 FOR UPDATE SKIP LOCKED)
            RETURNING *",
        );
        self.connection().await?.first(statement.bind(lease.as_secs_f64())).await
    }

    /// Leaves the rest to whichever worker looks next.
    pub async fn release_erasure(&self, erasure: &Erasure) -> Result<()> {
        let statement = query("UPDATE wa_outbox.erasures SET due_at = now(), searched_to = $2 WHERE id = $1");
        self.connection().await?.run(statement.bind(erasure.id).bind(erasure.searched_to)).await.map(drop)
    }

    /// The session and id of the next messages that still have this chat.
    pub async fn messages_to_erase(&self, erasure: &Erasure, chat_jid: &str, after: Uuid) -> Result<Vec<(i32, Uuid)>> {
        let statement = query_as(
            "SELECT session_id, id FROM wa_outbox.messages
            WHERE chat_jid = $1 AND (chat_jid, id) > ($1, $3) AND (chat_jid, id) <= ($1, $4) AND organization || '' = $2
            ORDER BY chat_jid, id LIMIT $5",
        );
        let statement = statement.bind(chat_jid).bind(&erasure.organization).bind(after).bind(erasure.up_to);
        self.all(statement.bind(MESSAGES_A_STEP)).await
    }

    /// Cancels the queued ones and erases all. Returns how many were canceled, and how many newly erased.
    pub async fn erase_messages(&self, session_id: i32, ids: &[Uuid]) -> Result<(u64, u64)> {
        let (mut transaction, _, now) = self.begin_on(&column(ids, |id| (session_id, *id))).await?;
        let canceled = transaction.withdraw(ids, Withdrawal::Cancel, now).await?.len() as u64;
        let erased = transaction.erase(ids).await?;
        transaction.commit().await?;
        Ok((canceled, erased))
    }

    /// Deletes the receipts about the person that wait for their message. An opt-out that one tells of counts.
    pub async fn erase_early_receipts(&self, erasure: &Erasure) -> Result<()> {
        let statement = query_as(
            "DELETE FROM wa_outbox.early_receipts r
            WHERE (SELECT organization FROM wa_outbox.sessions WHERE id = session_id) = $1 AND (
                EXISTS (SELECT FROM unnest($2::text[]) AS name WHERE strpos(raw::text, '\"' || name || '\"') > 0)
                OR recipients && $3::text[]
                OR EXISTS (SELECT FROM wa_outbox.erased_ids WHERE lookup = hashtextextended(wa_message_id, session_id)))
            RETURNING (SELECT provider FROM wa_outbox.sessions WHERE id = session_id), provider_code, recipients, received_at",
        );
        let statement = statement.bind(&erasure.organization).bind(erasure.names()).bind(&erasure.chat_jids);
        let mut transaction = self.begin().await?;
        let deleted: Vec<(String, Option<String>, Option<_>, _)> = transaction.connection.all(statement).await?;
        let opt_outs = deleted.into_iter().filter_map(|(provider, code, names, at)| {
            let is_opt_out = Kind::named(&provider)?.class_of_receipt(&code?) == Class::OptedOut;
            is_opt_out.then_some(OptOutRequest::by_refusal(erasure.organization.clone(), names?, at))
        });
        transaction.record_requests(&opt_outs.collect::<Vec<_>>()).await?;
        transaction.commit().await
    }

    /// Searches the next stretch of notices. `without` gives a payload without the person, or `None` if nothing of it
    /// is left, and `struck` somebody else's reply without the person. Returns how many notices were changed or deleted.
    pub async fn erase_notices(
        &self,
        erasure: &mut Erasure,
        without: impl Fn(Value) -> Option<Value>,
        struck: impl Fn(&str) -> String,
    ) -> Result<u64> {
        let end = query_as(
            "SELECT least($2, (SELECT at FROM wa_outbox.events WHERE message_id IS NULL AND at > $1
                ORDER BY at OFFSET $3 LIMIT 1))",
        );
        let mentions = query_as(
            "SELECT seq FROM wa_outbox.events
            WHERE message_id IS NULL AND at > $1 AND at <= $2 AND organization || '' = $3
                AND wa_outbox.event_name(message_id, attempt) = 'provider.event'
                AND EXISTS (SELECT FROM unnest($4::text[]) AS name WHERE strpos(payload::text, name) > 0)",
        );
        let echoes = query(
            "DELETE FROM wa_outbox.events WHERE message_id IS NULL AND at > $1 AND at <= $2
                AND CASE WHEN organization = $3 AND attempt = $4 THEN wa_outbox.is_erased_echo(payload, session_id) END",
        );
        let (organization, from) = (&erasure.organization, erasure.searched_to);
        let mut transaction = self.begin().await?;
        let (end,): (Time,) =
            transaction.connection.one(end.bind(from).bind(erasure.requested_at).bind(NOTICES_A_STEP)).await?;
        let mut changed = transaction.connection.run(echoes.bind(from).bind(end).bind(organization).bind(ECHO)).await?;
        let found: Vec<(i64,)> =
            transaction.connection.all(mentions.bind(from).bind(end).bind(organization).bind(erasure.names())).await?;
        // One at a time, since each may have 4 MiB.
        for (seq,) in found {
            let read = query_as("SELECT payload FROM wa_outbox.events WHERE organization = $1 AND seq = $2 FOR UPDATE");
            let Some((Json(payload),)) = transaction.connection.first(read.bind(organization).bind(seq)).await? else {
                continue;
            };
            let write = match without(Value::clone(&payload)) {
                Some(rest) if rest == payload => continue,
                Some(rest) => query(
                    "UPDATE wa_outbox.events SET payload = $3, lookup = NULL WHERE organization = $1 AND seq = $2",
                )
                .bind(organization)
                .bind(seq)
                .bind(rest),
                None => query("DELETE FROM wa_outbox.events WHERE organization = $1 AND seq = $2")
                    .bind(organization)
                    .bind(seq),
            };
            changed += transaction.connection.run(write).await?;
        }
        transaction.strike_from_replies(erasure, (from, end), struck).await?;
        transaction.commit().await?;
        erasure.searched_to = end;
        Ok(changed)
    }

    /// Forgets the person's names and withdrawn opt-outs, and the erasure. In the daily limit's count, a random number takes
    /// their place.
    pub async fn finish_erasure(&self, erasure: &Erasure) -> Result<()> {
        self.erase_skipped_rows(&erasure.organization, &erasure.chat_jids).await?;
        let lock_quotas =
            query_as("SELECT id FROM wa_outbox.pools WHERE organization = $1 ORDER BY id FOR NO KEY UPDATE");
        let finish = query(
            "WITH replaced AS (
                UPDATE wa_outbox.recipients SET recipient = hashtextextended(gen_random_uuid()::text, 0)
                WHERE pool = ANY ($4::bigint[] || ARRAY(SELECT id FROM wa_outbox.ended_quotas WHERE organization = $2))
                    AND recipient = ANY (ARRAY(SELECT wa_outbox.recipient_hash(jid) FROM unnest($3::text[]) AS jid))
            ), unlinked AS (
                DELETE FROM wa_outbox.aliases WHERE organization = $2 AND (name = ANY ($3) OR other = ANY ($3))
                    AND name = ANY ($3 || ARRAY(SELECT other FROM wa_outbox.aliases WHERE name = ANY ($3) AND organization = $2))
            ), withdrawn AS (
                DELETE FROM wa_outbox.suppressions WHERE organization = $2 AND chat_jid = ANY ($3) AND scope IS NULL
            )
            DELETE FROM wa_outbox.erasures WHERE id = $1",
        );
        let mut transaction = self.begin().await?;
        let quotas: Vec<(i64,)> = transaction.connection.all(lock_quotas.bind(&erasure.organization)).await?;
        let finish = finish.bind(erasure.id).bind(&erasure.organization).bind(&erasure.chat_jids);
        transaction.connection.run(finish.bind(column(&quotas, |(id,)| *id))).await?;
        transaction.commit().await
    }

    /// Providers give up on a message after 30 days, and on posting its receipt after 7 more.
    pub async fn forget_erased_ids(&self) -> Result<()> {
        let statement = query(
            "DELETE FROM wa_outbox.erased_ids WHERE lookup = ANY (ARRAY(
                SELECT lookup FROM wa_outbox.erased_ids WHERE erased_at < now() - interval '37 days'
                ORDER BY erased_at LIMIT 5000))",
        );
        self.connection().await?.run(statement).await.map(drop)
    }
}
