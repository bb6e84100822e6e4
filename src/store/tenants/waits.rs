//! What a session's messages wait for besides their turn: paused templates, and the daily limit of recipients.

use std::{collections::HashMap, time::Duration};

use chrono::{DateTime, Utc};
use sqlx::{FromRow, query_as, types::Json};

use crate::{
    db::Connection,
    store::{Result, column},
    view::{Hold, PausedTemplate, RecipientAllowance, SessionReport, Waits},
};

#[derive(FromRow)]
struct Row {
    session: String,
    paused_templates: Json<Vec<PausedTemplate>>,
    templates_problem: Option<String>,
    most: Option<i32>,
    span_seconds: Option<f64>,
    portfolio: Option<String>,
    counted: Option<i32>,
    waiting: i64,
    through_at: Option<DateTime<Utc>>,
}

impl From<Row> for Waits {
    fn from(row: Row) -> Self {
        let span = Duration::try_from_secs_f64(row.span_seconds.unwrap_or_default()).unwrap_or_default();
        let recipient_limit = row.most.map(|count| RecipientAllowance {
            count,
            per: humantime::format_duration(span).to_string(),
            portfolio: row.portfolio,
            left: (count - row.counted.unwrap_or_default()).max(0),
            waiting: row.waiting,
            through_at: row.through_at,
        });
        Self { paused_templates: row.paused_templates.0, recipient_limit, templates_problem: row.templates_problem }
    }
}

pub(super) async fn add_to(connection: &mut Connection, reports: &mut [SessionReport]) -> Result<()> {
    let statement = query_as(include_str!("waits.sql")).bind(column(&*reports, |report| report.session.clone()));
    let rows: Vec<Row> = connection.all(statement).await?;
    let mut by_session: HashMap<_, _> = rows.into_iter().map(|row| (row.session.clone(), row)).collect();
    for report in reports {
        report.waits = by_session.remove(&report.session).map(Waits::from).unwrap_or_default();
        report.explanation = report.hold.map(Hold::explain);
    }
    Ok(())
}
