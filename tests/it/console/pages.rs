//! The console in a real browser.

use serde_json::json;

use super::browser::{Browser, ENTER, ESCAPE};
use crate::support::{Answer, Node, World, text, text_to};

const WORDS: &str = "#messages .words";
const SESSIONS: &str = "#session-list li a";
const NONE: &[&str] = &[];

pub async fn signed_in(node: &Node, key: &str) -> Browser {
    let browser = Browser::start().await;
    browser.open(&node.url(&format!("/console#key={key}"))).await;
    browser.sees("#session-list", "main").await;
    browser
}

pub async fn open_message(browser: &Browser, id: &str) {
    browser.click(&format!("#messages [data-key='{id}'] a")).await;
    browser.sees("#detail .facts", id).await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_key_signs_in_until_it_is_signed_out_or_revoked() {
    let mut world = World::new().await;
    let node = world.start().await;
    let browser = signed_in(&node, &world.key).await;
    assert_eq!(browser.texts("#sign-in").await, NONE);
    assert_eq!(browser.value("location.href").await, node.url("/console"));
    assert_eq!(browser.value("[document.cookie, localStorage.length]").await, json!(["", 0]));
    browser.sees("#messages", "No messages yet").await;
    browser.open(&node.url("/console/")).await;
    browser.sees("#caller", "acme").await;

    browser.click("#sign-out").await;
    browser.sees("#sign-in", "API key").await;
    assert_eq!(browser.value("sessionStorage.length").await, 0);
    browser.submit("#key", "wrong").await;
    browser.sees("#sign-in-problem", "unknown").await;
    browser.submit("#key", &world.new_key("acme", "send").await).await;
    browser.sees("#sign-in-problem", "capability read").await;
    browser.submit("#key", &format!(" Bearer {} ", world.key)).await;
    browser.sees("#session-list", "main").await;

    node.kill();
    browser.sees("#problem", "cannot be reached").await;
    node.respawn(&world);
    browser.lists("#problem", NONE).await;

    world.sql("UPDATE wa_outbox.api_keys SET revoked_at = now()").await;
    browser.sees("#sign-in-problem", "revoked").await;
    assert_eq!(browser.value("[sessionStorage.length, document.querySelectorAll('li').length]").await, json!([0, 0]));
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn markup_in_a_message_or_a_providers_error_stays_text() {
    let markup = r#"<img src=x onerror="document.title='run'"><script>document.title='run'</script>"#;
    let mut world = World::new().await;
    world.provider.always(Answer::json(400, json!({"error": {"code": 131026, "message": markup}})));
    let node = world.start().await;
    let id = world.insert("main", &text(markup), markup).await;
    let odd = world.insert("main", &json!({"to": {"toString": 1}, "type": "__proto__", "text": [1]}), "odd").await;
    world.settled().await;

    let browser = signed_in(&node, &world.key).await;
    open_message(&browser, &odd).await;
    browser.sees(".verdict", "not valid").await;
    browser.submit("#term", markup).await;
    browser.lists(WORDS, &[markup]).await;
    open_message(&browser, &id).await;
    for place in [".chip", ".bubble", ".facts", ".timeline q"] {
        browser.sees(place, markup).await;
    }
    browser.sees(".verdict", "WhatsApp cannot reach this number").await;
    let effects = browser.value("[document.title, document.querySelectorAll('main img, main script').length]").await;
    assert_eq!(effects, json!(["acme · wa-outbox", 0]));
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn messages_are_paged_and_found_across_sessions_and_their_timeline_stays_fresh() {
    let mut world = World::new().await;
    world.cloud("second");
    let node = world.start().await;
    let id = world.insert("main", &text_to("+15550002222", "wanted"), "order-7").await;
    world.reaches("order-7", "sent").await;
    world.fill("second", 26, 26).await;
    world.insert("main", &json!({"type": "text", "text": "for nobody"}), None).await;
    world.settled().await;

    let browser = signed_in(&node, &world.key).await;
    browser.sees("#overview figcaption", "Sends by minute").await;
    browser.lists(".totals dt + dd", &["27", "0", "1", "0", "0"]).await;
    browser.click(".pages a:last-child").await;
    browser.lists(WORDS, &["second-1", "second-0", "wanted"]).await;
    browser.click("nav a[href*='status=failed']").await;
    browser.lists(WORDS, &["for nobody"]).await;
    for term in ["order-7", "order-", "+1 (555) 000-2222", &id, &world.provider.calls()[0].wamid()] {
        browser.submit("#term", "second-3").await;
        browser.lists(WORDS, &["second-3"]).await;
        browser.submit("#term", term).await;
        browser.lists(WORDS, &["wanted"]).await;
    }

    browser.press("#messages li a", ENTER).await;
    browser.sees(".verdict", "It went out").await;
    browser.press("#detail summary", ENTER).await;
    node.receipt(&world.provider.calls()[0], "read").await.expect(200);
    browser.lists(".timeline strong", &["Stored in the outbox", "Accepted by the provider", "Receipt: read"]).await;
    assert_eq!(browser.value("document.activeElement.matches('details[open] summary')").await, true);
    browser.press("#detail summary", ESCAPE).await;
    browser.lists("#detail", NONE).await;
    assert_eq!(browser.value("document.activeElement.parentElement.dataset.key").await, id);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn an_unknown_message_is_resent_only_past_a_warning() {
    let mut world = World::new().await;
    world.provider.answer(|call| async move { if call.number == 1 { Answer::HangUp } else { call.accept() } });
    let node = world.start().await;
    let id = world.insert("main", &text("hello"), "doubt").await;
    world.reaches("doubt", "unknown").await;

    let browser = signed_in(&node, &world.key).await;
    open_message(&browser, &id).await;
    browser.click("[data-action=retry]").await;
    browser.sees("#confirm", "may arrive twice").await;
    // A second Enter is harmless.
    browser.press("#confirm :focus", ENTER).await;
    browser.lists("#confirm", NONE).await;
    assert_eq!(world.message("doubt").await["status"], "unknown");

    browser.click("[data-action=retry]").await;
    browser.click("#confirm-yes").await;
    browser.sees(".verdict", "It went out").await;
    assert_eq!(world.provider.count(), 2);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_refused_resend_leaves_the_warning_about_the_first_call() {
    let mut world = World::new().await;
    world
        .provider
        .answer(|call| async move { if call.number == 1 { Answer::HangUp } else { Answer::refuse(400, 132001) } });
    let node = world.start().await;
    let id = world.insert("main", &text("hello"), "doubt").await;
    world.reaches("doubt", "unknown").await;
    world.run(&["retry", "doubt", "--yes"]).await.success();
    world.reaches("doubt", "failed").await;

    let browser = signed_in(&node, &world.key).await;
    open_message(&browser, &id).await;
    browser.sees(".verdict", "The first call may have arrived").await;
    browser.click("[data-action=retry]").await;
    browser.sees("#confirm", "may arrive twice").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_session_is_paused_and_resumed_and_its_messages_canceled_and_retried() {
    let mut world = World::new().await;
    world.provider.always(Answer::refuse(400, 132001));
    let node = world.start().await;
    let refused = world.insert("main", &text("refused"), "refused").await;
    world.reaches("refused", "failed").await;
    let browser = signed_in(&node, &world.key).await;

    browser.click("[data-action=pause]").await;
    browser.sees("#session-list .badge", "paused").await;
    open_message(&browser, &world.insert("main", &text("unwanted"), "unwanted").await).await;
    browser.sees(".verdict", "Its session is paused").await;
    browser.click("[data-action=cancel]").await;
    browser.click("#confirm-yes").await;
    world.reaches("unwanted", "canceled").await;
    browser.sees(".verdict", "It was canceled").await;

    open_message(&browser, &refused).await;
    browser.click("[data-action=retry]").await;
    browser.sees(".verdict", "Waiting").await;
    world.provider.always(Answer::refuse(401, 190));
    browser.click("[data-action=resume]").await;
    browser.sees("#session-list .note", "refuses the credentials").await;
    browser.sees(".verdict", "token has expired").await;
    world.provider.accept_all();
    browser.sees(".verdict", "It went out").await;
    assert_eq!(world.provider.accepted(), ["refused"]);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_key_sees_only_its_organization_and_the_buttons_of_its_capabilities() {
    let mut world = World::new().await;
    world.cloud("theirs").set("sessions.theirs.organization", "rival");
    let node = world.start_with(&["--only", "api"]).await;
    let ours = world.insert("main", &text("ours"), None).await;
    world.insert("theirs", &text("not ours"), None).await;

    let browser = signed_in(&node, &world.new_key("acme", "read").await).await;
    browser.lists(SESSIONS, &["main"]).await;
    browser.lists(WORDS, &["ours"]).await;
    open_message(&browser, &ours).await;
    assert_eq!(browser.texts("[data-action]").await, NONE);

    for (capabilities, button) in [("read,send", "Cancel message"), ("read,manage", "Pause")] {
        let key = world.new_key("acme", capabilities).await;
        browser.open(&node.url(&format!("/console#key={key}&message={ours}&of=main"))).await;
        browser.lists("[data-action]", &[button]).await;
    }

    let rival = world.new_key("rival", "read,send,manage").await;
    browser.open(&node.url(&format!("/console#key={rival}&message={ours}&of=main"))).await;
    browser.sees("#detail", "No such message").await;
    browser.lists(SESSIONS, &["theirs"]).await;
    browser.lists(WORDS, &["not ours"]).await;
    browser.submit("#term", &ours).await;
    browser.sees("#messages", "Nothing matches").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_thousand_sessions_fit_a_phone_with_those_in_trouble_first() {
    let mut world = World::new().await;
    for number in 1..1000 {
        world.cloud(&format!("shop-{number:03}"));
    }
    let node = world.start_with(&["--only", "api"]).await;
    node.post("/api/v1/sessions/shop-900/pause").await.expect(200);
    let id = world.insert("shop-777", &text(&"w".repeat(4000)), &*"k".repeat(255)).await;

    let browser = signed_in(&node, &world.key).await;
    browser.resize(360, 740).await;
    let overflow = "document.documentElement.scrollWidth - document.documentElement.clientWidth";
    assert_eq!(browser.texts(SESSIONS).await[0], "shop-900");
    browser.sees("#session-list", "950 more").await;
    browser.sees("#messages", "shop-777").await;
    browser.press("#session-filter", "777").await;
    browser.lists(SESSIONS, &["shop-777"]).await;
    browser.click(SESSIONS).await;
    browser.sees(WORDS, "www").await;
    assert_eq!(browser.value(overflow).await, 0);
    open_message(&browser, &id).await;
    assert_eq!(browser.value(overflow).await, 0);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn an_undelivered_message_has_its_tab_and_total_and_is_sent_again() {
    let mut world = World::new().await;
    let node = world.start().await;
    let id = node.send(&text("lost"), "lost").await.expect(200)["outboxId"].take();
    node.send(&text("fine"), "fine").await.expect(200);
    node.receipt(&world.provider.call(1).await, "failed").await.expect(200);

    let browser = signed_in(&node, &world.key).await;
    browser.lists(".totals dt + dd", &["1", "1", "0", "0", "0"]).await;
    browser.click("nav a[href*='status=sent']").await;
    browser.lists(WORDS, &["fine"]).await;
    browser.click("nav a[href*='status=undelivered']").await;
    browser.lists(WORDS, &["lost"]).await;
    open_message(&browser, id.as_str().unwrap()).await;
    browser.click("[data-action=resend]").await;
    browser.click("#confirm-yes").await;
    assert_eq!(world.provider.call(3).await.text(), "lost");
    browser.lists(WORDS, NONE).await;
    browser.lists(".totals dt + dd", &["2", "0", "0", "0", "0"]).await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn an_opt_out_is_added_found_and_removed() {
    let mut world = World::new().await;
    let node = world.start().await;
    world.run(&["suppress", "add", "+15550002222", "--scope", "all"]).await.success();
    let browser = signed_in(&node, &world.key).await;
    browser.click("#pages a[href*=opt-outs]").await;
    browser.lists("#opt-outs .badge", &["no messages"]).await;
    browser.submit("#opt-out-to", "0171 234").await;
    browser.sees("#toast", "Recipient: starts with 0").await;
    browser.focuses("#opt-out-to[aria-invalid]").await;
    browser.submit("#opt-out-to", "+1 (555) 000-1111").await;
    browser.lists("#opt-outs .to", &["+15550001111", "+15550002222"]).await;
    browser.submit("#term", "0015550002222").await;
    browser.lists("#opt-outs .to", &["+15550002222"]).await;
    browser.submit("#opt-out-to", "+15550002222").await;
    browser.sees("#confirm", "gets no messages at all now").await;
    browser.click("#confirm-no").await;
    browser.focuses("#opt-out-to").await;
    assert!(world.run(&["suppress", "list", "--scope", "all"]).await.success().contains("+15550002222"));
    browser.press("#opt-out-to", ENTER).await;
    browser.click("#confirm-yes").await;
    browser.lists("#opt-outs .badge", &["no marketing"]).await;
    browser.click("[data-action=allow]").await;
    browser.click("#confirm-yes").await;
    browser.sees("#opt-outs", "Not opted out").await;

    browser.open(&node.url(&format!("/console#key={}&page=opt-outs", world.new_key("acme", "read").await))).await;
    browser.lists("#opt-outs .to", &["+15550001111"]).await;
    assert_eq!(browser.texts("#page button").await, NONE);
}
