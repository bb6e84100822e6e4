//! The messages that are measured: texts, each with an idempotency key.

use sqlx::PgPool;

const ROWS_A_TRANSACTION: u32 = 50_000;

/// By default, one session and a recipient for each message.
#[derive(Clone, Copy)]
pub struct Backlog {
    pub count: u32,
    /// The number of the first message.
    pub first: u32,
    pub sessions: u32,
    pub chats: u32,
    /// How many messages in a row go to one chat.
    pub streak: u32,
    pub tomorrow: bool,
}

impl Backlog {
    pub fn of(count: u32) -> Self {
        Self { count, first: 0, sessions: 1, chats: u32::MAX, streak: 1, tomorrow: false }
    }

    pub async fn insert(self, database: &PgPool) -> sqlx::Result<()> {
        let (column, value) = if self.tomorrow { (", send_at", ", now() + interval '1 day'") } else { ("", "") };
        let insert = format!(
            "INSERT INTO wa_outbox.messages (session, idempotency_key, body{column})
             SELECT 's' || n % $3, 'order-' || n || '-shipped',
                    jsonb_build_object('to', '+' || (15551000000 + n / $5 % $4), 'type', 'text',
                                       'text', 'Your order ' || n || ' is on its way'){value}
             FROM generate_series($1, $2 - 1) n ORDER BY n"
        );
        let end = self.first + self.count;
        for from in (self.first..end).step_by(ROWS_A_TRANSACTION as usize) {
            let numbers = [from, end.min(from + ROWS_A_TRANSACTION), self.sessions, self.chats, self.streak];
            let query = sqlx::query(sqlx::AssertSqlSafe(insert.as_str()));
            numbers.into_iter().fold(query, |query, number| query.bind(i64::from(number))).execute(database).await?;
        }
        Ok(())
    }
}

/// The key and the body of message `n`, for those that are sent one by one.
pub fn message(n: u64) -> (String, String) {
    let to = 15_551_000_000 + n % 9_000_000;
    (format!("order-{n}-shipped"), format!(r#"{{"to":"+{to}","type":"text","text":"Your order {n} is on its way"}}"#))
}
