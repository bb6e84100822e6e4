//! The template form, and what the console says before a send, in a real browser.

use std::future::ready;

use chrono::{TimeDelta, Utc};
use reqwest::Method;
use serde_json::{Value, json};

use super::browser::{Browser, ENTER};
use crate::support::{Answer, Node, World, repository, until};

const LIST: &str = "Phone,Name,Code\n+447700900100,Ada,A1\n+447700900101,Bo,B2\n";

/// A session whose one template has an image, two parameters, a quick reply and a link.
async fn start(world: &mut World) -> Node {
    let components = json!([
        {"type": "HEADER", "format": "IMAGE"},
        {"type": "BODY", "text": "Hi {{1}}, take *{{2}}* off"},
        {"type": "BUTTONS", "buttons": [
            {"type": "QUICK_REPLY", "text": "Stop"},
            {"type": "URL", "text": "Shop", "url": "https://example.com/{{1}}"},
        ]},
    ]);
    let offers = json!({"name": "offers", "language": "en", "status": "APPROVED", "category": "MARKETING", "components": components});
    let listed = json!({"data": [offers]});
    world.provider.answer(move |call| {
        ready(if call.method == Method::GET { Answer::json(200, listed.clone()) } else { call.accept() })
    });
    let node = world.set("sessions.main.waba_id", "77").start().await;
    let catalog =
        async || node.get("/api/v1/sessions/main/templates").await.expect(200)["catalog"]["readAt"].is_string();
    until("the catalog", catalog).await;
    node
}

async fn open(node: &Node, page: &str) -> Browser {
    let browser = Browser::start().await;
    browser.open(&node.url(&format!("/console#key={}&page={page}", node.key))).await;
    browser
}

async fn choose(browser: &Browser, world: &World, list: &str) {
    let path = world.dir().join(format!("{}.csv", uuid::Uuid::now_v7()));
    std::fs::write(&path, list).unwrap();
    browser.press("[name=file]", path.to_str().unwrap()).await;
}

/// As typing would, for fields whose keys depend on the browser's language.
async fn set(browser: &Browser, fields: &[(&str, &str)]) {
    browser.sees("#import-form h2", "Import").await;
    for (name, value) in fields {
        let field = format!("Object.assign(document.querySelector('[name={name}]'), {{value: {}}})", json!(value));
        browser.value(&format!("{field}.dispatchEvent(new Event('input', {{bubbles: true}}))")).await;
    }
}

async fn check_a_text(browser: &Browser, world: &World, name: &str, list: &str) {
    browser.click("[name=kind][value=text]").await;
    choose(browser, world, list).await;
    set(browser, &[("name", name), ("text", "Hi {{Name}}")]).await;
    check(browser).await;
}

async fn check(browser: &Browser) {
    browser.press("#import-form [type=submit]", ENTER).await;
}

async fn send(browser: &Browser) {
    browser.click("#import-send").await;
    browser.click("#confirm-yes").await;
}

fn components(image: &str, name: &str, code: &str) -> Value {
    json!([
        {"type": "header", "parameters": [{"type": "image", "image": {"link": image}}]},
        {"type": "body", "parameters": [{"type": "text", "text": name}, {"type": "text", "text": "10%, today"}]},
        {"type": "button", "sub_type": "url", "index": "1", "parameters": [{"type": "text", "text": code}]},
    ])
}

fn sent(world: &World) -> Vec<Value> {
    let calls = world.provider.calls().into_iter().filter(|call| call.method == Method::POST);
    calls.map(|call| json!([call.json()["to"], call.json()["template"]["components"]])).collect()
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_template_is_filled_in_tried_on_one_number_and_sent_from_a_phone() {
    let mut world = World::new().await;
    let node = start(&mut world).await;
    let browser = open(&node, "import").await;
    browser.resize(360, 740).await;
    let (image, blank) = ("https://example.com/sale.jpg", |place: u8| format!(".blank:nth-child({})", place + 1));
    choose(&browser, &world, LIST).await;
    browser.press("[name=name]", "mix").await;
    browser.click("[name=listed] [value='offers/en']").await;
    browser.press(&format!("{} input", blank(1)), image).await;
    browser.click(&format!("{} [value='={{{{Name}}}}']", blank(2))).await;
    browser.click(&format!("{} [value='=']", blank(3))).await;
    browser.press(&format!("{} input", blank(3)), "10%, today").await;
    browser.click(&format!("{} [value='={{{{Code}}}}']", blank(4))).await;
    check(&browser).await;
    browser
        .sees(
            "#import-result .bubble",
            &format!("image{image}Hi Ada, take 10%, today offStopShophttps://example.com/A1"),
        )
        .await;
    browser.focuses("#import-form [type=submit]").await;
    assert!(browser.fits().await);

    browser.submit("[name=testTo]", "7700").await;
    browser.sees("#import-test", "“Test number”: must be a number with +").await;
    // A double click whose second half comes just after the answer.
    browser
        .value(
            "void new MutationObserver((_, observer) => {
                const form = document.querySelector('#import-test');
                if (!form.textContent.includes('The test is')) return;
                observer.disconnect();
                setTimeout(() => form.requestSubmit());
            }).observe(document.body, {subtree: true, childList: true})",
        )
        .await;
    browser.submit("[name=testTo]", "+447700900199").await;
    browser.sees("#import-test", "The test is sent").await;
    browser.focuses("[name=testTo]").await;
    assert_eq!(sent(&world), [json!(["+447700900199", components(image, "Ada", "A1")])]);

    // The question belongs to this page.
    browser.value("location.hash += '&q=again'").await;
    browser.click("#import-send").await;
    browser.sees("#confirm", "Send 2 messages?").await;
    browser.value("history.back()").await;
    browser.lists("#confirm", &[""; 0]).await;
    send(&browser).await;
    browser.sees("#batch h2", "mix").await;
    assert_eq!(world.settled().await, json!({"sent": 3}));
    assert!(sent(&world).contains(&json!(["+447700900101", components(image, "Bo", "B2")])));
    browser.value("history.back()").await;
    browser.sees("#import-last", "Your last import queued 2 messages in “mix”").await;

    browser.value("location.hash = 'page=send'").await;
    browser.click("#send [name=listed] [value='offers/en']").await;
    for (place, value) in (1..).zip([image, "Cy", "10%, today", "C3"]) {
        browser.press(&format!("{} input", blank(place)), value).await;
    }
    browser.submit("[name=to]", "+1 202 555 0100").await;
    browser.sees("#send-result", "no marketing template to numbers in the US").await;
    assert!(browser.fits().await);
    browser.press("#send-now", ENTER).await;
    browser.sees("#detail", "+12025550100").await;
    assert_eq!(world.settled().await, json!({"sent": 4}));
    assert_eq!(sent(&world)[3], json!(["+12025550100", components(image, "Cy", "C3")]));
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn the_page_warns_above_the_button_and_in_its_own_words() {
    let mut world = World::new().await;
    let node = start(&mut world).await;
    let browser = open(&node, "import").await;
    let warns = async |words: &str| browser.sees(".verdict.warn:has(> .note.warn ~ * #import-send)", words).await;
    let between = |from: i64| {
        [from, from + 2].map(|hours| (Utc::now() + TimeDelta::hours(hours)).format("%H:%M").to_string()).join("-")
    };
    choose(&browser, &world, LIST).await;
    browser.click("[name=listed] [value='by name']").await;
    set(&browser, &[("name", "mix"), ("template", "ofers")]).await;
    browser.press("[name=template]", ENTER).await;
    browser.sees("#import-result", "“Language”: is required").await;
    browser.focuses("[name=template]").await;
    browser.submit("[name=language][aria-invalid]", "en").await;
    warns("did you mean `offers`").await;

    set(&browser, &[("between", "9-5"), ("zone", "America/New_York")]).await;
    check_a_text(&browser, &world, "mix", LIST).await;
    browser.sees("#import-result", "“Hours”: 9-5 would send through the night").await;
    set(&browser, &[("between", "09:00-17:00"), ("sendAt", "2035-01-10T10:00")]).await;
    check(&browser).await;
    browser.click("#import-send").await;
    browser
        .sees("#confirm", "10 Jan 2035, 10:00 (America/New_York), only within 09:00-17:00 in America/New_York")
        .await;
    browser.click("#confirm-no").await;
    browser.focuses("#import-send").await;

    let in_an_hour = (Utc::now() + TimeDelta::hours(1)).format("%Y-%m-%dT%H:%M").to_string();
    set(
        &browser,
        &[("between", &between(2)), ("zone", "UTC"), ("sendAt", "2020-01-10T10:00"), ("expiresAt", &in_an_hour)],
    )
    .await;
    check(&browser).await;
    warns("is in the past").await;
    warns("before the hours open").await;
    set(&browser, &[("sendAt", ""), ("expiresAt", "")]).await;
    check(&browser).await;
    send(&browser).await;
    browser.sees("#batch h2", "mix").await;

    browser.value("history.back()").await;
    let longer = format!("{LIST}+447700900102,Cy,C3\n");
    set(&browser, &[("between", &between(-1)), ("zone", "UTC")]).await;
    check_a_text(&browser, &world, "mix", &longer).await;
    warns("That also goes for the 2 messages already waiting").await;
    check_a_text(&browser, &world, "Mix", &longer).await;
    warns("2 recipients of this list had this message within the last 7 days, or will get it, in the batch \"mix\"")
        .await;
    browser.press("#import-skip-recent", ENTER).await;
    browser.sees("#import-send", "Send 1 message").await;
    browser.focuses("#import-result").await;

    check_a_text(&browser, &world, "mix", &format!("{LIST}{}", "2025550100,Di,D4\n".repeat(250))).await;
    browser.sees(".verdict.bad", "An earlier import has queued 2 rows of this list").await;
    browser.click("#import-mistakes").await;
    let mistakes = browser.downloaded("mix-mistakes.csv").await;
    assert!(mistakes.starts_with('\u{feff}') && mistakes.matches("“Numbers without +”").count() == 250, "{mistakes}");

    browser.click("[name=country] [value=international]").await;
    browser.press("[name=file]", repository().join("tests/lists/libreoffice.xls").to_str().unwrap()).await;
    check(&browser).await;
    browser.sees(".verdict.bad", "The sheet hides 2 rows").await;
    browser.click("#import-skip-hidden").await;
    browser.sees("#import-send", "Send 3 messages").await;
    assert_eq!(world.counts().await, json!({"queued": 2}));
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn after_a_reload_the_page_tells_what_a_broken_import_has_queued() {
    let mut world = World::new().await;
    let node = world.start_with(&["--only", "api"]).await;
    let rows = |count: u64| {
        (0..count).fold("Phone,Name\n".to_owned(), |list, at| format!("{list}+{},P\n", 15_551_000_000 + at))
    };
    // An open transaction holds the key of the last row, so the second slice of 500 cannot be queued.
    std::fs::write(world.dir().join("last.csv"), "Phone\n+15551000599").unwrap();
    world.run(&["batch", "import", "last.csv", "--name", "big", "--text", "Hi", "--yes"]).await.success();
    let key = world.rows("DELETE FROM wa_outbox.messages RETURNING idempotency_key").await.remove(0);
    let mut held = world.pool.begin().await.unwrap();
    let hold = "INSERT INTO wa_outbox.messages (session, body, idempotency_key) VALUES ('main', '{}', $1)";
    sqlx::query(hold).bind(key["idempotency_key"].as_str()).execute(&mut *held).await.unwrap();

    let browser = open(&node, "import").await;
    check_a_text(&browser, &world, "big", &rows(600)).await;
    send(&browser).await;
    until("its first rows", async || world.counts().await["queued"] == 500).await;
    browser.value("location.reload()").await;
    browser.sees("#import-last", "The import of 600 messages into “big” broke off").await;
    browser.sees("#import-last", "The batch has 500 messages").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn the_question_warns_of_what_was_sent_since_the_check() {
    let mut world = World::new().await;
    let node = world.start_with(&["--only", "api"]).await;
    let browser = open(&node, "import").await;
    check_a_text(&browser, &world, "tab1", LIST).await;
    browser.sees(".verdict.good", "The list is ready").await;
    std::fs::write(world.dir().join("same.csv"), LIST).unwrap();
    world.run(&["batch", "import", "same.csv", "--name", "tab2", "--text", "Hi {{Name}}", "--yes"]).await.success();
    browser.click("#import-send").await;
    browser.sees("#confirm", "or will get it, in the batch \"tab2\"").await;
    browser.click("#confirm-no").await;
    browser.sees("#import-skip-recent", "Leave out").await;
}
