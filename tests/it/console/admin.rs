//! The operator's page in a real browser.

use serde_json::json;

use super::browser::{Browser, ENTER};
use crate::{
    platform::{platform, shop},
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

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_number_is_not_said_to_work_when_that_is_unknown_and_the_table_fits_a_phone() {
    let (mut world, operator) = platform().await;
    world.provider.always(Answer::raw(500, "<html>Down for maintenance</html>"));
    let node = world.start().await;
    let blank = shop(&world, json!({"organization": "  "}));
    operator.put(&node, "sessions/blank", blank).await.expect_error(400, "validation_error");
    let browser = Browser::start().await;
    browser.open(&node.url(&format!("/console#key={}", operator.0))).await;
    browser.sees("#number-list", "acme").await;

    browser.click("#add details:nth-of-type(1) summary").await;
    browser.click("#add details:nth-of-type(2) summary").await;
    browser.click("#add [name=replies]").await;
    let (base_url, long) = (world.provider.url(), "w".repeat(90));
    for (name, value) in [("name", " "), ("organization", " "), ("phone_number_id", "7000"), ("base_url", &base_url)] {
        browser.press(&format!("#add [name={name}]"), value).await;
    }
    browser.submit("#add [name=token]", "token").await;
    browser.sees("#add-result", "Session name: must not be blank").await;
    browser.focuses("#add [name=name]").await;
    browser.submit("#add [name=name]", &long).await;
    browser.sees("#add-result", "Organization: must not be blank").await;
    browser.press("#add [name=pause_between]", "slowly").await;
    browser.submit("#add [name=organization]", "globex").await;
    browser.sees("#add-result", "Pause between messages: must be written like").await;
    browser.focuses("#add [name=pause_between]").await;
    browser.submit("#add [name=pause_between]", "3s to 9s").await;
    browser.sees("#confirm", "neither accepted nor refused").await;
    browser.click("#confirm-no").await;
    browser.sees("#add-result", "Nothing was added").await;
    browser.sees("#add-result", "takes no receipt").await;
    browser.press("#add [name=pause_between]:focus", ENTER).await;
    browser.click("#confirm-yes").await;
    browser.sees("#add-result", "is added, but is not verified").await;
    browser.sees("#number-list .note", "app_secret").await;
    let stored = operator.get(&node, &format!("sessions/{long}")).await.expect(200);
    assert_eq!((&stored["replies"], &stored["pause_between"]), (&json!(true), &json!(["3s", "9s"])));

    let in_view = "[...document.querySelectorAll('#numbers :is(button, .badge)')]
        .every((it) => it.getBoundingClientRect().right <= document.querySelector('#numbers').getBoundingClientRect().right)";
    for width in [1280, 360] {
        browser.resize(width, 740).await;
        assert!(browser.fits().await && browser.value(in_view).await == true, "at {width}");
    }
}
