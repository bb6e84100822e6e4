//! What was sent, delivered and billable.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Call, Node, Request, World, text_to, until, with};

fn priced(call: &Call, status: &str, kind: &str) -> Value {
    with(call.receipt(status), json!({"pricing": {"category": "marketing", "type": kind, "billable": true}}))
}

async fn post(node: &Node, receipts: &[Value]) {
    for receipt in receipts {
        node.webhook("main", json!({"statuses": [receipt]})).await.expect(200);
    }
}

async fn usage(node: &Node, query: &str) -> Value {
    let list = node.get(&format!("/api/v1/usage?{query}")).await.expect(200);
    let row = |row: &Value| json!(["country", "category", "sent", "delivered", "billable"].map(|name| &row[name]));
    list["data"].as_array().unwrap().iter().map(row).collect()
}

async fn send(world: &World, node: &Node, to: &str, more: Value) -> Call {
    node.send(&with(text_to(to, "hello"), more), to).await.expect(200);
    world.provider.call(world.provider.count()).await
}

#[tokio::test]
async fn each_message_counts_once_in_any_order_through_resends_erasure_and_retention() {
    let mut world = World::new().await;
    let node = world.start_with(&["--only", "api"]).await;
    for (number, order) in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]].into_iter().enumerate() {
        let call = send(&world, &node, &format!("+551198765000{number}"), json!({"batch": "sale"})).await;
        let receipts =
            [priced(&call, "sent", "free_entry_point"), priced(&call, "delivered", "regular"), call.receipt("read")];
        let receipts = [order, order].concat().into_iter().map(|at| receipts[at].clone()).collect::<Vec<_>>();
        match number % 2 {
            0 => post(&node, &receipts).await,
            _ => _ = node.webhook("main", json!({"statuses": receipts})).await.expect(200),
        }
    }
    assert_eq!(usage(&node, "").await, json!([["BR", "marketing", 6, 6, 6]]));

    let node = world.start().await;
    let free = send(&world, &node, "+351912345678", json!({})).await;
    post(&node, &[free.receipt("delivered"), priced(&free, "sent", "free_customer_service")]).await;
    let erased = send(&world, &node, "+14165550100", json!({})).await;
    post(&node, &[priced(&erased, "sent", "regular")]).await;
    world.run(&["erase", "+14165550100"]).await.success();
    post(&node, &[priced(&erased, "sent", "regular"), erased.receipt("read"), priced(&erased, "delivered", "regular")])
        .await;
    let resent = send(&world, &node, "+4915112345678", json!({})).await;
    post(&node, &[priced(&resent, "sent", "regular"), resent.receipt("failed")]).await;
    assert_eq!(usage(&node, "").await[2], json!(["DE", "marketing", 1, 0, 0]));
    world.run(&["retry", "--delivery", "failed", "--yes"]).await.success();
    let again = world.provider.call(resent.number + 1).await;
    post(&node, &[with(again.receipt("delivered"), json!({"pricing": {"category": "utility", "billable": true}}))])
        .await;

    let expected = json!([
        ["BR", "marketing", 6, 6, 6],
        ["CA", "marketing", 1, 1, 1],
        ["DE", "utility", 1, 1, 1],
        ["PT", "marketing", 1, 1, 0],
    ]);
    assert_eq!(usage(&node, "").await, expected);
    let node = world.set("retention", "1s").start().await;
    let left = "SELECT FROM wa_outbox.usage_changes UNION ALL SELECT FROM wa_outbox.messages";
    until("the fold and the sweep", async || world.rows(left).await.is_empty()).await;
    assert_eq!(usage(&node, "from=2020-01-01&to=2999-01-01&session=main").await, expected);
    assert_eq!(
        (usage(&node, "batch=sale").await, usage(&node, "to=2020-01-01").await),
        (json!([expected[0]]), json!([]))
    );
    let theirs = node.anonymous(Method::GET, "/api/v1/usage").bearer_auth(world.new_key("globex", "read").await);
    assert_eq!(theirs.reply().await.expect(200)["data"], json!([]));
    for query in ["from=yesterday", "from=2030-01-02&to=2030-01-01", "format=xml"] {
        node.get(&format!("/api/v1/usage?{query}")).await.expect_error(400, "validation_error");
    }
}

#[tokio::test]
async fn the_cost_comes_from_rates_as_people_save_them_and_a_missing_price_is_told() {
    let mut world = World::new().await;
    let node = world.start().await;
    for to in ["+5511987650001", "+5511987650002", "+5511987650003", "+447700900123"] {
        let call = send(&world, &node, to, json!({})).await;
        post(&node, &[priced(&call, "delivered", "regular")]).await;
    }
    let file = node.get("/api/v1/usage?format=csv").await.text();
    assert!(file.starts_with("\u{feff}day,session,") && file.contains(",main,BR,marketing,3,3,3\r\n"), "{file}");

    let with_rates = async |rates: &str, more: &[&str]| {
        std::fs::write(world.dir().join("rates.csv"), rates).unwrap();
        world.run(&[&["usage", "--rates", "rates.csv"], more].concat()).await
    };
    for (rates, costs) in [
        ("\u{feff}Category;Country;Price\r\nMarketing;br;0,1\r\nmarketing;UK;0,05\r\n", json!([0.3, 0.05, 0.35])),
        ("BR,marketing,$0.1\n*,marketing,2\nBR,utility,n/a\n", json!([0.3, 2.0, 2.3])),
        ("country,category,price\nBR,marketing,0.1\n", json!([0.3, null, 0.3])),
    ] {
        let done = with_rates(rates, &["--json"]).await;
        assert_eq!(done.stderr.contains("GB marketing"), costs[1].is_null(), "{done:?}");
        let report: Value = serde_json::from_str(&done.success()).unwrap();
        assert_eq!(json!([report["data"][0]["cost"], report["data"][1]["cost"], report["cost"]]), costs);
    }
    let shown = with_rates("BR,marketing,0.1\n", &[]).await.success();
    assert!(shown.contains("In all: 0.30") && shown.contains("invoice decides"), "{shown}");
    for second in ["Brazil,utility,1", "DE,utility,0,06", "DE,utility,-1", "BR,marketing,2"] {
        let done = with_rates(&format!("country,category,price\nBR,marketing,1\n{second}\n"), &[]).await;
        assert!(done.code == Some(2) && done.stderr.contains("row 3"), "{done:?}");
    }
}
