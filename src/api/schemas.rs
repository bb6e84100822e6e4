//! Descriptions, for the OpenAPI document, of the request bodies that no type here is parsed into.

use serde_json::Value;
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{ObjectBuilder, RefOr, Schema, Type, schema::AnyOfBuilder},
};

/// A message, or a Cloud API request, which is taken as it is.
pub struct SendRequest;

impl ToSchema for SendRequest {}

impl PartialSchema for SendRequest {
    fn schema() -> RefOr<Schema> {
        Schema::AnyOf(AnyOfBuilder::new().item(MessageBody::schema()).item(CloudRequest::schema()).build()).into()
    }
}

/// A Cloud API request. Its other fields are Meta's.
#[derive(ToSchema)]
#[schema(example = json!({"messaging_product": "whatsapp", "to": "+15550001111", "type": "text", "text": {"body": "Hi"}}))]
#[expect(dead_code, reason = "it only describes the body, which `message::CloudRequest` reads")]
pub struct CloudRequest {
    #[schema(pattern = "^whatsapp$")]
    messaging_product: String,
}

/// A message. Which fields each `type` needs is in `docs/messages.md`. A field that no type has is refused.
#[derive(ToSchema)]
#[schema(rename_all = "camelCase", example = json!({"to": "+15550001111", "type": "text", "text": "On its way"}))]
#[expect(dead_code, reason = "it only describes the body, which `message::Body` reads")]
struct MessageBody {
    /// An international number or a JID.
    #[schema(min_length = 1)]
    to: String,
    #[schema(inline)]
    r#type: MessageType,
    reply_to: Option<String>,
    mentions: Option<Vec<String>>,
    text: Option<String>,
    preview_url: Option<bool>,
    #[schema(minimum = -90, maximum = 90)]
    latitude: Option<f64>,
    #[schema(minimum = -180, maximum = 180)]
    longitude: Option<f64>,
    name: Option<String>,
    address: Option<String>,
    /// `name` and `phone`, or `vcard`.
    contact: Option<Value>,
    options: Option<Vec<String>>,
    selectable_count: Option<u64>,
    poll_end_time: Option<u64>,
    poll_hide_votes: Option<bool>,
    /// One of `data`, `url` and `id`; and `mimetype`, `caption`, `filename`.
    media: Option<Value>,
    medias: Option<Vec<Value>>,
    caption: Option<String>,
    footer: Option<String>,
    header_image: Option<Value>,
    buttons: Option<Vec<Value>>,
    list: Option<Value>,
    template: Option<Value>,
    interactive: Option<Value>,
    contacts: Option<Vec<Value>>,
    reaction: Option<Value>,
    /// Epoch milliseconds, or RFC 3339 with an offset. Async only.
    send_at: Option<Value>,
    /// Epoch milliseconds, or RFC 3339 with an offset.
    expires_at: Option<Value>,
    /// `high`, `normal` or `low`.
    priority: Option<String>,
    /// Yours, up to 4 KiB. It comes back in events.
    metadata: Option<Value>,
    /// Up to 100 characters. Messages that share it are counted, paused and canceled together.
    batch: Option<String>,
    /// `marketing` or `transactional`: whether an opt-out of marketing stops it.
    purpose: Option<String>,
    /// Your name for what it is about, up to 255 characters. It need not be unique.
    tag: Option<String>,
    /// Cancel the other messages with its tag as it is stored.
    replace: Option<bool>,
    /// Cancel it if its recipient writes while it is queued. Needs a session with `replies`.
    cancel_on_reply: Option<bool>,
    /// It waits outside these, such as `Mon-Fri 09:00-20:00`. Needs `zone`.
    hours: Option<String>,
    /// Such as `Europe/Berlin`.
    zone: Option<String>,
    #[schema(inline)]
    fallback: Option<Fallback>,
}

/// What to send instead if the message surely does not arrive. It needs `session`, `body` or both.
#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
#[expect(dead_code, reason = "it only describes the option, which `message::Extras` reads")]
struct Fallback {
    /// A session of the same organization. By default the original's.
    session: Option<String>,
    /// A message without `to`, which may have a `fallback` of its own. By default the original's.
    body: Option<Value>,
    /// Also fire if the message is still queued so long after it became due, such as `30s`.
    after: Option<String>,
    /// At that time, also fire if it is `unknown`, or sent and not delivered. Both may then arrive.
    even_if_sent: Option<bool>,
}

struct MessageType;

impl ToSchema for MessageType {}

impl PartialSchema for MessageType {
    fn schema() -> RefOr<Schema> {
        ObjectBuilder::new().schema_type(Type::String).enum_values(Some(crate::message::TYPES)).into()
    }
}

/// The Cloud API's form for an upload.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes the body, which is passed on as it is")]
pub struct UploadForm {
    #[schema(pattern = "^whatsapp$")]
    messaging_product: String,
    /// Up to 16 MiB, with its MIME type.
    #[schema(format = Binary, content_media_type = "application/octet-stream")]
    file: String,
}
