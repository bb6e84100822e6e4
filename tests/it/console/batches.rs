//! From a spreadsheet to a report, in a real browser.

use serde_json::json;

use super::browser::Browser;
use crate::support::{Answer, World};

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_list_is_checked_mended_sent_and_followed() {
    let mut world = World::new().await;
    world.provider.answer(|call| async move {
        if call.text().contains("Pat") { Answer::refuse(400, 131026) } else { call.accept() }
    });
    let node = world.start().await;
    let browser = Browser::start().await;
    let choose = async |name: &str, list: &str| {
        let path = world.dir().join(name);
        std::fs::write(&path, list).unwrap();
        browser.press("[name=file]", path.to_str().unwrap()).await;
        browser.click("#import-form [type=submit]").await;
    };
    browser.open(&node.url(&format!("/console#key={}&page=batches", world.key))).await;
    browser.click("#batches .primary").await;
    browser.press("#import-form [name=name]", "winter sale").await;
    browser.click("[name=country] [value=US]").await;
    browser.click("[name=kind][value=text]").await;
    browser.press("[name=text]", "Hi {{Name}}, 1/2 off").await;

    choose("first.csv", "Phone;Name\n2025550100;<b>Zoë</b>\n1,20256E+10;Pat\n").await;
    browser.lists("#import-result .bubble", &["Hi <b>Zoë</b>, 1/2 off"]).await;
    browser.sees("#import-result tbody tr", "3Phone1,20256E+10It was rounded").await;
    assert_eq!(world.counts().await, json!({}));

    choose("mended.csv", "Phone;Name\n2025550100;<b>Zoë</b>\n2025550101;Pat\n").await;
    browser.sees("#import-send", "Send 2 messages").await;
    browser.click("#import-send").await;
    browser.click("#confirm-yes").await;
    browser.sees("#batch h2", "winter sale").await;
    browser.sees("#failures li", "131026").await;

    browser.click("#failures li a").await;
    browser.lists("#messages .words", &["Hi Pat, 1/2 off"]).await;
    world.provider.accept_all();
    browser.click("#pages [href='#page=batches']").await;
    browser.click("#batches li a").await;
    browser.click("[data-action=retryBatch]").await;
    browser.click("#confirm-yes").await;
    browser.sees("#failures", "Nothing went wrong").await;
    assert_eq!(world.counts().await, json!({"sent": 2}));
}
