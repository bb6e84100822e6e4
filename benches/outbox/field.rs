//! One busy number as it is deployed: a crowd of sync callers, apps that commit slowly, and messages with receipts.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use futures_util::future::try_join_all;
use serde_json::{Value, json};

use crate::backlog::message;
use crate::distance::a_millisecond_away;
use crate::lab::Lab;
use crate::peers::output;
use crate::receiver::Receiver;
use crate::report::{Report, median};
use crate::support::{APP_SECRET, Node, World, meta_signature, meta_webhook};
use crate::unit::Unit;
use crate::usage::Process;
use crate::wire::Connection;

const CALLERS: u32 = 256;
const PROVIDER_TIME: Duration = Duration::from_millis(200);
const RECEIPT_CONNECTIONS: usize = 128;
const TEMPLATES: &str = r#"INSERT INTO wa_outbox.messages (session, idempotency_key, body)
    SELECT 's0', 'order-' || n || '-shipped', jsonb_build_object('to', '+' || (15551000000 + n), 'type', 'template',
        'template', format('{"name": "order_shipped", "language": {"code": "en_US"}, "components": [{"type": "body",
            "parameters": [{"type": "text", "text": "Ada"}, {"type": "text", "text": "%s"}]}]}', n)::jsonb)
    FROM generate_series(1, $1) n"#;

async fn far_world(lab: &Lab, receiver: &Receiver, limit: Value) -> anyhow::Result<(World, Node)> {
    let mut world = lab.world(receiver, 1).await;
    let url = a_millisecond_away(&world.database.url)?;
    let node = world.set("database_url", url).set("sessions.s0.limits", [limit]).start().await;
    lab.tidy(&world.pool).await?;
    Ok((world, node))
}

pub async fn measure_crowd(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    let (receiver, span, mut rates) = (Receiver::start(PROVIDER_TIME)?, lab.scaled_seconds(10), Vec::new());
    for _ in 0..lab.options.runs {
        let (_world, node) = far_world(lab, &receiver, json!({"count": 100_000, "per": "1s"})).await?;
        let (node, began) = (&node, Instant::now());
        let caller = async |number: u32| {
            let (mut connection, mut sent) = (Connection::to(node.address()).await?, 0_u32);
            while began.elapsed() < span {
                let (key, body) = message(u64::from(sent * CALLERS + number));
                let headers = format!("authorization: Bearer {}\r\nidempotency-key: {key}\r\n", node.key);
                connection.post("/api/v1/sessions/s0/messages", &headers, &body, "200").await?;
                sent += 1;
            }
            anyhow::Ok(sent)
        };
        let sent: u32 = try_join_all((0..CALLERS).map(caller)).await?.into_iter().sum();
        rates.push(f64::from(sent) / began.elapsed().as_secs_f64());
        lab.print_statements().await?;
    }
    let ideal = [("ideal", f64::from(CALLERS) / PROVIDER_TIME.as_secs_f64())];
    report.row("256 sync callers of one number", Unit::Rate, median(rates), ideal);
    Ok(())
}

pub async fn measure_apps(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    let receiver = Receiver::start(Duration::ZERO)?;
    let mut world = lab.world(&receiver, 1).await;
    for setting in ["commit_delay = 5000", "commit_siblings = 0"] {
        let slow_commits = format!("ALTER DATABASE {} SET {setting}", world.database.name);
        sqlx::raw_sql(sqlx::AssertSqlSafe(slow_commits)).execute(&lab.admin).await?;
    }
    let _node = world.set("sessions.s0.limits", ()).start().await;
    let script = world.dir().join("insert.sql");
    let insert = "INSERT INTO wa_outbox.messages (session, body) VALUES ('s0',
        jsonb_build_object('to', '+' || 15550000000 + (random() * 9999999)::int, 'type', 'text', 'text', 'x'));";
    std::fs::write(&script, insert)?;
    let commits = |options: &str| {
        let mut command = Command::new(lab.postgres.program("pgbench"));
        command.args(["--no-vacuum", "--protocol=prepared", "--client=32", "--file"]).arg(&script);
        command.arg(format!("--time={}", lab.scaled_seconds(5).as_secs())).arg(&world.database.url);
        let printed = output(command.env("LC_ALL", "C").env("PGOPTIONS", options))?;
        let rate = printed.lines().find_map(|line| line.strip_prefix("tps = ")?.split(' ').next()?.parse().ok());
        rate.with_context(|| format!("pgbench printed no rate: {printed}"))
    };
    let (mut usual, mut silent) = (Vec::new(), Vec::new());
    for _ in 0..lab.options.runs {
        usual.push(commits("")?);
        silent.push(commits("-c wa_outbox.notify=off")?);
    }
    let against = median(silent).map(|rate| ("without notifying", rate));
    report.row("32 apps enqueue, and a commit takes 5 ms", Unit::Rate, median(usual), against);
    Ok(())
}

pub async fn measure_life(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    let (count, receiver) = (lab.scaled(30_000), Receiver::start(PROVIDER_TIME)?);
    let accepted = receiver.accepted();
    let (world, node) = far_world(lab, &receiver, json!({"count": 1000, "per": "1s", "burst": 100})).await?;
    let processes = [Process(node.pid()), lab.postmaster()?];
    let used = || processes.iter().map(|process| process.cpu_seconds()).sum::<Option<f64>>();
    let (wal_before, used_before) = (lab.wal_bytes().await?, used());
    sqlx::query(TEMPLATES).bind(i64::from(count)).execute(&world.pool).await?;
    let (began, accepted, left) = (Instant::now(), tokio::sync::Mutex::new(accepted), std::cell::Cell::new(count));
    let poster = async || {
        let mut connection = Connection::to(node.address()).await?;
        while let Some(rest) = left.get().checked_sub(1) {
            left.set(rest);
            let (id, request) = accepted.lock().await.recv().await.context("the receiver has ended")?;
            post_receipts(&mut connection, &id, &serde_json::from_str(&request)?).await?;
        }
        anyhow::Ok(())
    };
    try_join_all((0..RECEIPT_CONNECTIONS).map(|_| poster())).await?;
    let rate = f64::from(count) / began.elapsed().as_secs_f64();
    lab.print_statements().await?;

    let totals = "SELECT (SELECT count(*) FROM wa_outbox.messages WHERE delivery = 'read'),
        (SELECT sum(pg_total_relation_size(oid))::float8 FROM pg_class
        WHERE relnamespace = 'wa_outbox'::regnamespace AND relkind = 'r')";
    let (read, disk): (i64, f64) = sqlx::query_as(totals).fetch_one(&world.pool).await?;
    if lab.options.statements {
        let sizes = "SELECT format('%6s bytes each  %s', pg_relation_size(oid) / $1, relname) FROM pg_class
            WHERE relnamespace = 'wa_outbox'::regnamespace AND pg_relation_size(oid) > 5 * $1 ORDER BY relname";
        let lines: Vec<String> = sqlx::query_scalar(sizes).bind(i64::from(count)).fetch_all(&world.pool).await?;
        eprintln!("{}", lines.join("\n"));
    }
    ensure!(read == i64::from(count), "{read} of {count} were read");
    let each = |total: f64| total / f64::from(count);
    let milliseconds = used().zip(used_before).map(|(after, before)| each(after - before) * 1e3);
    report.row("templates, each with three receipts", Unit::Rate, Some(rate), [("the limit", 1000.0)]);
    report.row("such a message, on disk", Unit::Bytes, Some(each(disk)), []);
    report.row("such a message, in WAL", Unit::Bytes, Some(each(lab.wal_bytes().await? - wal_before)), []);
    report.row("such a message, processor time", Unit::Milliseconds, milliseconds, []);
    Ok(())
}

async fn post_receipts(connection: &mut Connection, id: &str, request: &Value) -> anyhow::Result<()> {
    for status in ["sent", "delivered", "read"] {
        let receipt = json!({
            "id": id, "status": status, "timestamp": "1797850000", "recipient_id": request["to"],
            "biz_opaque_callback_data": request["biz_opaque_callback_data"],
            "pricing": {"billable": true, "pricing_model": "PMP", "category": "utility", "type": "regular"},
        });
        let body = meta_webhook("1000", json!({"statuses": [receipt]})).to_string();
        let signature = format!("x-hub-signature-256: {}\r\n", meta_signature(APP_SECRET, body.as_bytes()));
        connection.post("/webhooks/s0", &signature, &body, "200").await?;
    }
    Ok(())
}
