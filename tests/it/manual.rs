//! The examples of the README and the manual work, and their links lead somewhere.

use std::{fs, process::Command};

use serde_json::json;

use crate::support::{Finished, Node, World, repository};

pub fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```").skip(1).step_by(2).filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

pub async fn run_curl(node: &Node, example: &str) -> String {
    let mut shell = Command::new("sh");
    shell.arg("-c").arg(example.replace("http://127.0.0.1:8080", &node.url("")));
    shell.env("KEY", &node.key).env("no_proxy", "*");
    Finished::of(shell).await.success()
}

#[tokio::test]
async fn the_sql_and_curl_examples_send_one_message_a_key_however_often_they_run() {
    let mut world = World::new().await;
    let node = world.start().await;
    let (readme, sql_page) = (include_str!("../../README.md"), include_str!("../../docs/sql.md"));
    for _ in 0..2 {
        for sql in blocks(readme, "sql").chain(blocks(sql_page, "sql")).filter(|sql| !sql.contains("my_app")) {
            world.sql(sql).await;
        }
        let curl = blocks(readme, "sh").find(|block| block.starts_with("curl")).unwrap();
        assert!(run_curl(&node, curl).await.contains(r#""status":"sent""#));
    }
    assert_eq!(world.settled().await, json!({"sent": 2}));
}

#[tokio::test]
async fn the_guide_to_order_updates_tells_one_customer_once_and_finds_the_bad_number() {
    let (mut world, guide) = (World::new().await, include_str!("../../docs/guides/order-updates.md"));
    let _node = world.start().await;
    let steps: Vec<_> = blocks(guide, "sql").collect();
    let (not_reached, steps) = steps.split_last().unwrap();
    for sql in steps.iter().chain(steps.iter().filter(|sql| sql.contains("UPDATE"))) {
        world.sql(sql).await;
    }
    assert_eq!(world.settled().await, json!({"sent": 1, "failed": 1}));
    assert_eq!(world.provider.count(), 1);
    assert_eq!(world.provider.call(1).await.json()["template"]["components"][0]["parameters"][0]["text"], "Ada");
    let found = world.rows(not_reached.trim_end().trim_end_matches(';')).await;
    assert_eq!(json!([found.len(), found[0]["id"], found[0]["error_code"]]), json!([1, 1044, "validation_error"]));
    for line in blocks(guide, "sh").flat_map(str::lines) {
        let shown = world.run(&line.split(' ').skip(1).collect::<Vec<_>>()).await.success();
        assert!(shown.contains("order-1042-shipped"), "{line}: {shown}");
    }
}

#[tokio::test]
async fn the_guides_login_codes_pass_a_backlog_and_expire_rather_than_come_late() {
    let (mut world, guide) = (World::new().await, include_str!("../../docs/guides/login-code.md"));
    let settings: toml::Table = blocks(guide, "toml").next().unwrap().parse().unwrap();
    world.set("sessions.main.keep_bodies", &settings["sessions"]["main"]["keep_bodies"]);
    // The backlog uses all of the burst but its tenth, and then waits for an hour.
    let node = world.set("sessions.main.limits", json!([{"count": 1, "per": "1h", "burst": 20}])).start().await;
    world.fill("main", 100, 100).await;
    world.provider.call(18).await;
    for _ in 0..2 {
        assert!(run_curl(&node, blocks(guide, "sh").next().unwrap()).await.contains(r#""status":"sent""#));
    }
    let queue = blocks(guide, "sql").next().unwrap();
    world.sql(queue).await;
    world.reaches("login-91c0", "sent").await;
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    world.sql(&queue.replace("login-91c0", "late").replace("2 minutes", "1 second")).await;
    world.reaches("late", "expired").await;
    assert_eq!(world.provider.count(), 20);
}

#[test]
fn every_link_between_pages_has_its_file_and_heading() {
    let root = &repository();
    let docs = ["docs", "docs/guides", "docs/providers"]
        .into_iter()
        .flat_map(|folder| fs::read_dir(root.join(folder)).unwrap())
        .map(|entry| entry.unwrap().path());
    for page in docs.filter(|path| path.extension().is_some_and(|end| end == "md")).chain([root.join("README.md")]) {
        let text = fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            assert!(target.exists(), "{}: {link}", page.display());
            let slug = |heading: &str| {
                let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
                words.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
            };
            let has_anchor = || {
                fs::read_to_string(&target).unwrap().lines().any(|line| line.starts_with('#') && slug(line) == anchor)
            };
            assert!(anchor.is_empty() || has_anchor(), "{}: {link}", page.display());
        }
    }
}
