//! The builders, and the checks before an insert.

use std::time::{Duration, SystemTime};

use serde_json::{Value, json};
use wa_outbox::{
    Fallback, Message,
    body::{Album, Body, Buttons, Contact, Content, File, List, Location, Media, Poll, Reaction, Template, Text},
};

use crate::support::{World, text, text_to, with};

const TO: &str = "+15550001111";

fn body(content: impl Into<Content>) -> Body {
    Body::new(TO, content).unwrap()
}

/// Another test sends each of these to a provider.
#[test]
fn the_builders_write_the_manuals_examples() {
    let blocks = include_str!("../../../docs/messages.md").split("```json").skip(1);
    let blocks = blocks.map(|block| block.split_once('\n').unwrap().1.split("```").next().unwrap());
    let examples: Vec<Value> =
        blocks.flat_map(|block| block.split("\n\n")).filter_map(|one| one.parse().ok()).collect();
    let file = |name: &str| File::url(format!("https://example.com/{name}"));
    let question = Buttons::new("Deliver tomorrow?").footer("Order 1042").header_image(file("van.jpg"));
    let card =
        json!({"name": {"formatted_name": "Ada King", "first_name": "Ada"}, "phones": [{"phone": "+15550002222"}]});
    for built in [
        body(Text::new("Track it at https://example.com/1042").preview_url(true)),
        body(Location::new(51.5045, -0.0865).name("Pickup").address("1 Quay")),
        body(Contact::new("Ada King", "+15550002222")),
        body(Contact::vcard("BEGIN:VCARD\nVERSION:3.0\nFN:Ada King\nTEL:+15550002222\nEND:VCARD")),
        body(Media::image(file("parcel.jpg")).caption("At your door")),
        body(Media::video(File::id("1000000000000001"))),
        body(Media::audio(file("greeting.ogg"))),
        body(Media::document(File::bytes("Thank you!"), "note.txt")),
        body(Media::sticker(file("wave.webp"))),
        body(question.reply("yes", "Yes").reply("no", "Another day")),
        body(Buttons::new("It has shipped").url("https://example.com/1042", "Track")),
        body(List::new("When suits you?", "Choose").section("Tomorrow").described_row("am", "Morning", "9 to 12")),
        Body::new("120363021234567890@g.us", Poll::new("Lunch?", ["Noodles", "Pizza"]).selectable_count(1)).unwrap(),
        body(Template::new("shipped", "en_US").param("Ada")),
        body(Content::contacts([card])),
        body(Reaction::new("wamid.HBgL", "👍")),
    ] {
        assert!(examples.contains(built.as_json()), "{}", built.as_json());
    }
}

#[test]
fn the_parts_that_the_manual_does_not_show_land_in_their_places() {
    let template = Template::new("sale", "de").quick_reply(0, "stop").named_param("price", 9.5);
    let template = template.url_button(1, "a1").copy_code(2, "WINTER").header_image("https://example.com/a.png");
    let button = |kind, index, parameter: Value| json!({"type": "button", "sub_type": kind, "index": index, "parameters": [parameter]});
    let components = json!([
        {"type": "header", "parameters": [{"type": "image", "image": {"link": "https://example.com/a.png"}}]},
        {"type": "body", "parameters": [{"type": "text", "parameter_name": "price", "text": "9.5"}]},
        button("quick_reply", "0", json!({"type": "payload", "payload": "stop"})),
        button("url", "1", json!({"type": "text", "text": "a1"})),
        button("copy_code", "2", json!({"type": "coupon_code", "coupon_code": "WINTER"})),
    ]);
    assert_eq!(body(template).as_json()["template"]["components"], components);
    assert_eq!(body(Template::content_sid("HX12")).as_json()["template"], json!({"name": "HX12"}));

    let rows = json!([{"rows": [{"id": "a", "title": "A"}, {"id": "b", "title": "B"}]}]);
    assert_eq!(body(List::new("?", "Choose").row("a", "A").row("b", "B")).as_json()["list"]["sections"], rows);
    let album = Album::new().image(File::bytes("a").mimetype("image/png")).video(File::url("https://example.com/b"));
    let files = json!([{"type": "image", "data": "YQ==", "mimetype": "image/png"}, {"type": "video", "url": "https://example.com/b"}]);
    assert_eq!(body(album).as_json()["medias"], files);
    let quoting = body(Text::new("a")).reply_to("wamid.1").unwrap().mention(TO).unwrap();
    assert_eq!(Value::from(quoting), with(text("a"), json!({"replyTo": "wamid.1", "mentions": [TO]})));
}

#[test]
fn a_templates_header_takes_a_text_a_video_or_a_document() {
    let (sale, link) = (|| Template::new("sale", "de"), "https://example.com/a");
    for (template, parameter) in [
        (sale().header_text(1042), json!({"type": "text", "text": "1042"})),
        (sale().header_video(link), json!({"type": "video", "video": {"link": link}})),
        (sale().header_document(link), json!({"type": "document", "document": {"link": link}})),
    ] {
        let components = json!([{"type": "header", "parameters": [parameter]}]);
        assert_eq!(body(template).as_json()["template"]["components"], components);
    }
}

#[tokio::test]
async fn a_mistake_has_the_words_that_the_server_would_answer() {
    let mut world = World::new().await;
    let node = world.start().await;
    let sound = || Message::new("main", text("a"));
    let option = |options| with(text("a"), options);
    let at = |seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
    let again = || Fallback::same_body_via("main");
    let link = |next: Value| json!({"session": "main", "body": {"fallback": next}});
    let long = "a".repeat(4097);
    for (found, request) in [
        (Body::new("0171 2345678", Text::new("a")).err(), text_to("0171 2345678", "a")),
        (Body::new(TO, Text::new("a\0")).err(), text("a\0")),
        (body(Text::new(&long)).within_business_limits().err(), text(&long)),
        (Body::new(TO, Buttons::new("?")).err(), json!({"to": TO, "type": "buttons", "text": "?"})),
        (Message::new("main", option(json!({"txet": 1}))).check().err(), option(json!({"txet": 1}))),
        (sound().tag("t".repeat(256)).check().err(), option(json!({"tag": "t".repeat(256)}))),
        (
            sound().fallback(Fallback::new(Text::new("b")).unwrap().after(Duration::ZERO)).check().err(),
            option(json!({"fallback": {"body": {"type": "text", "text": "b"}, "after": "0s"}})),
        ),
        (sound().metadata(json!(long)).check().err(), option(json!({"metadata": long}))),
        (sound().hours("9-20", "Europe/Berln").check().err(), option(json!({"hours": "9-20", "zone": "Europe/Berln"}))),
        (
            sound().send_at(at(4_000_000_000)).expires_at(at(3_000_000_000)).check().err(),
            option(json!({"sendAt": 4e12, "expiresAt": 3e12})),
        ),
        (
            sound().fallback(again().then(again()).then(again()).then(again())).check().err(),
            option(json!({"fallback": link(link(link(json!({"session": "main"}))))})),
        ),
    ] {
        let refusal = node.enqueue(&request, None).await.expect_error(400, "validation_error");
        assert_eq!(json!(found.map(|mistake| mistake.to_string())), refusal["message"], "{request:.200}");
    }
    assert_eq!(Fallback::new(Text::new("")).unwrap_err().field, "text");
    assert_eq!(sound().idempotency_key(" ").check().unwrap_err().field, "idempotencyKey");
}
