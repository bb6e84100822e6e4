//! The alert rules and the dashboard in `config/`.

use std::{collections::BTreeSet, fs, path::Path, process::Command};

use reqwest::Method;
use serde_json::{Value, json};
use wa_outbox::dev::Port;

use crate::support::{Finished, Node, Provider, Request, World, client, text, until, with};

const ALERTS: &str = include_str!("../../config/prometheus/alerts.yml");
const SCRAPING: &str = include_str!("../../config/prometheus/prometheus.yml");
const DASHBOARD: &str = include_str!("../../config/grafana/dashboards/wa-outbox.json");
const RUNBOOK: &str = include_str!("../../docs/runbook.md");
const MONITORING: &str = include_str!("../../docs/monitoring.md");

fn alerts() -> Vec<&'static str> {
    ALERTS.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")).collect()
}

fn metrics_in(text: &str) -> BTreeSet<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with("wa_outbox_")).map(|word| word.trim_end_matches("_bucket")).collect()
}

/// Moves every counter and histogram.
async fn traffic(world: &World, node: &Node) {
    let key = format!("{:x}", rand::random::<u64>());
    node.enqueue(&text("a"), &*key).await.expect(202);
    world.reaches(&key, "sent").await;
    node.enqueue(&text("b"), &*key).await.expect(200);
    node.receipt(&world.provider.call(world.provider.count()).await, "delivered").await;
}

/// Their counters exist only once they are used.
async fn move_and_fall_back(node: &Node) {
    let fallback = json!({"body": {"type": "text", "text": "instead"}, "after": "1s"});
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    node.enqueue(&with(text("late"), json!({ "fallback": fallback })), None).await.expect(202);
    until("the fallback", async || node.metrics().await.contains("wa_outbox_fallbacks_total")).await;
    node.request(Method::POST, "/api/v1/sessions/main/move").json(&json!({"to": "spare"})).reply().await.expect(200);
}

#[test]
fn each_alert_has_its_runbook_entry_and_a_rule_test() {
    let entries: Vec<_> = RUNBOOK.lines().filter_map(|line| line.strip_prefix("### ")).collect();
    assert!(!entries.is_empty());
    assert_eq!(entries, alerts());
    for (alert, rule) in alerts().into_iter().zip(ALERTS.split("- alert: ").skip(1)) {
        assert!(rule.contains(&format!("runbook: docs/runbook.md#{}\n", alert.to_lowercase())), "{alert}");
        assert!(include_str!("../../config/prometheus/alerts.test.yml").contains(&format!("alertname: {alert}\n")));
    }
}

#[tokio::test]
async fn each_metric_that_is_named_exists_and_each_that_exists_is_documented() {
    let (mut world, receiver) = (World::new().await, Provider::start());
    world.set("sessions.main.recipient_limit", json!({"count": 250}));
    world.set("webhooks", json!([{"organization": "acme", "url": receiver.url()}]));
    let node = world.cloud("spare").start().await;
    traffic(&world, &node).await;
    move_and_fall_back(&node).await;
    world.sql("INSERT INTO wa_outbox.account_news SELECT organization, 'session ' || id, 'limit', now() FROM wa_outbox.sessions").await;
    let has_all = |text: &String| text.contains("pushes_total") && text.contains("account_limit");
    let scrape = until("a push, and the gauges", async || Some(node.metrics().await).filter(has_all)).await;
    let served: BTreeSet<_> =
        scrape.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()).collect();
    assert_eq!(metrics_in(MONITORING), served);
    for name in [ALERTS, DASHBOARD, RUNBOOK].into_iter().flat_map(metrics_in) {
        assert!(served.contains(name), "{name}");
    }
}

#[tokio::test]
#[ignore = "needs Prometheus"]
async fn the_rules_pass_their_tests() {
    for arguments in [["check", "config", "prometheus.yml"], ["test", "rules", "alerts.test.yml"]] {
        let mut promtool = Command::new("promtool");
        promtool.args(arguments).current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("config/prometheus"));
        Finished::of(promtool).await.success();
    }
}

struct Prometheus {
    _process: tokio::process::Child,
    port: Port,
}

impl Prometheus {
    /// With the shipped configuration, but for its targets and its pace.
    fn scraping(world: &World, nodes: &[Node]) -> Self {
        let targets: Vec<_> =
            nodes.iter().map(|node| node.metrics_url().replace("http://", "").replace("/metrics", "")).collect();
        let (shipped, port) = (r#"["wa-outbox:9464"]"#, Port::any().unwrap());
        assert!(SCRAPING.contains(shipped));
        let settings = SCRAPING.replace(shipped, &json!(targets).to_string()).replace("15s", "1s");
        fs::write(world.dir().join("prometheus.yml"), settings).unwrap();
        fs::write(world.dir().join("alerts.yml"), ALERTS).unwrap();
        let mut command = tokio::process::Command::new("prometheus");
        command.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--log.level=error"]);
        command.arg(format!("--web.listen-address={}", port.address())).current_dir(world.dir());
        Self { _process: command.kill_on_drop(true).spawn().expect("prometheus on PATH"), port }
    }

    /// `None` while it starts.
    async fn get(&self, path: &str, query: &[(&str, &str)]) -> Option<Value> {
        let request = client().get(format!("http://{}/api/v1/{path}", self.port.address())).query(query);
        let reply = request.try_reply().await.ok().filter(|reply| reply.status != 503)?;
        Some(reply.expect(200)["data"].take())
    }

    /// The values of a dashboard's query, with its variables filled in as Grafana would.
    async fn values(&self, query: &str) -> Vec<f64> {
        let query = query.replace("$job", "wa-outbox").replace("$session", ".+").replace("$__rate_interval", "1m");
        let data = self.get("query", &[("query", &query)]).await.unwrap_or_default();
        let series = data["result"].as_array().into_iter().flatten();
        series.map(|series| series["value"][1].as_str().unwrap().parse().unwrap()).collect()
    }
}

#[tokio::test]
#[ignore = "needs Prometheus"]
async fn every_query_has_an_answer_and_two_servers_are_not_counted_twice() {
    let mut world = World::new().await;
    world.cloud("paused").set("sessions.main.recipient_limit", json!({"count": 250}));
    let nodes = [world.start().await, world.start().await];
    world.run(&["pause", "paused"]).await.success();
    world.fill("paused", 7, 7).await;
    let prometheus = Prometheus::scraping(&world, &nodes);
    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let panels = dashboard["panels"].as_array().unwrap();

    for target in panels.iter().flat_map(|panel| panel["targets"].as_array().unwrap()) {
        let query = target["expr"].as_str().unwrap();
        until(query, async || {
            let answered = prometheus.values(query).await.iter().any(|value| value.is_finite());
            if !answered {
                traffic(&world, &nodes[rand::random_range(0..2)]).await;
            }
            answered
        })
        .await;
    }
    for variable in dashboard["templating"]["list"].as_array().unwrap().iter().filter(|it| it["type"] == "query") {
        let arguments = variable["query"].as_str().unwrap().strip_prefix("label_values(").unwrap();
        let (series, label) = arguments.trim_end_matches(')').rsplit_once(", ").unwrap();
        assert!(!prometheus.values(&format!("count by ({label}) ({series})")).await.is_empty(), "{variable}");
    }

    until("both servers' gauges", async || prometheus.values("sum(wa_outbox_database_up)").await == [2.0]).await;
    for (title, expected) in [("Processes", 2.0), ("Sessions stopped", 1.0), ("Queued", 7.0), ("Unknown", 0.0)] {
        let query =
            panels.iter().find(|panel| panel["title"] == title).unwrap()["targets"][0]["expr"].as_str().unwrap();
        until(title, async || prometheus.values(query).await == [expected]).await;
    }
    until("every rule to be healthy and quiet", async || {
        let groups = prometheus.get("rules", &[]).await.unwrap();
        let rules = groups["groups"][0]["rules"].as_array().unwrap().iter();
        rules.filter(|rule| rule["health"] == "ok" && rule["state"] == "inactive").count() == alerts().len()
    })
    .await;
}
