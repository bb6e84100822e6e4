//! The operator's page in a real browser.

use serde_json::json;

use super::browser::Browser;
use crate::{
    platform::platform,
    support::{Answer, text},
};

#[tokio::test]
#[ignore = "needs Chromium"]
async fn an_operator_sees_every_organization_and_adds_a_number_that_its_provider_accepts() {
    let (mut world, operator) = platform().await;
    world.provider.answer(|call| async move {
        match call.header("authorization") {
            Some("Bearer good") if call.method == "GET" => Answer::json(200, json!({"id": "7000"})),
            Some("Bearer good") => call.accept(),
            _ => Answer::refuse(401, 190),
        }
    });
    let node = world.start().await;
    let browser = Browser::start().await;
    browser.open(&node.url(&format!("/console#key={}", operator.0))).await;
    browser.sees("#number-list", "acme").await;

    browser.click("#add summary").await;
    let base_url = world.provider.url();
    let fields =
        [("name", "shop"), ("organization", "<b>globex"), ("phone_number_id", "7000"), ("base_url", &base_url)];
    for (name, value) in fields {
        browser.press(&format!("#add [name={name}]"), value).await;
    }
    browser.submit("#add [name=token]", "bad").await;
    browser.sees("#add-result", "Nothing was added").await;
    browser.submit("#add [name=token]", "good").await;
    browser.sees("#number-list", "<b>globex").await;
    assert_eq!(browser.value("document.querySelector('[name=token]').value").await, "");
    world.insert("shop", &text("x"), "k").await;
    world.reaches("k", "sent").await;

    browser.click("[data-action=check][data-name=main]").await;
    browser.sees("[data-key=main] .findings", "error").await;
    browser.click("[data-action=delete]").await;
    browser.click("#confirm-yes").await;
    browser.lists("#number-list td > strong", &["main"]).await;
}
