//! The OpenAPI document, made from the routes' own annotations and types.

use axum::Json;
use serde_json::Value;
use utoipa::{
    Modify, OpenApi, ToSchema,
    openapi::{
        self, Content, Ref, ResponseBuilder,
        security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme},
    },
};

use super::{auth, cloud, error::ErrorBody, events, health, outbox, realtime, send, sessions, webhooks};

#[derive(OpenApi)]
#[openapi(
    info(title = "wa-outbox"),
    paths(
        send::send, send::by_idempotency, cloud::send, outbox::list, outbox::show, outbox::cancel, outbox::retry,
        sessions::list, sessions::activity, sessions::pause, sessions::resume, auth::me, events::read,
        realtime::ticket, realtime::connect, webhooks::handshake, webhooks::receive, health::alive, health::ready,
    ),
    components(schemas(ErrorBody)),
    security(("bearer" = []), ("apiKey" = [])),
    modifiers(&Shared),
)]
struct Api;

pub async fn document() -> Json<openapi::OpenApi> {
    Json(Api::openapi())
}

/// The credentials, and the errors that any route can give.
struct Shared;

impl Modify for Shared {
    fn modify(&self, api: &mut openapi::OpenApi) {
        let components = api.components.get_or_insert_default();
        components.add_security_scheme("bearer", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
        components.add_security_scheme("apiKey", SecurityScheme::ApiKey(ApiKey::Header(ApiKeyValue::new("x-api-key"))));
        let operations = api.paths.paths.values_mut().flat_map(|item| item.get.iter_mut().chain(&mut item.post));
        for responses in operations.map(|operation| &mut operation.responses.responses) {
            if responses.contains_key("default") {
                continue;
            }
            for (status, meaning) in [
                ("400", "A bad parameter or body; `details.field` names it"),
                ("401", "No valid credential"),
                ("403", "The credential lacks the capability"),
                ("404", "No such thing, or another organization's"),
                ("503", "The database is away, or the session is paused or held; see `Retry-After`"),
            ] {
                let body = Content::new(Some(Ref::from_schema_name("ErrorBody")));
                let response = ResponseBuilder::new().description(meaning).content("application/json", body).build();
                responses.entry(status.to_owned()).or_insert(response.into());
            }
        }
    }
}

/// A message. Which fields each `type` needs is in `docs/messages.md`. A body that has `messaging_product` is a
/// Cloud API request instead, and is taken as it is.
#[derive(ToSchema)]
#[schema(rename_all = "camelCase", example = json!({"to": "+15550001111", "type": "text", "text": "On its way"}))]
#[expect(dead_code, reason = "it only describes the body, which `message::Body` reads")]
pub struct SendRequest {
    /// An international number or a JID.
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
    selectable_count: Option<u32>,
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
}

struct MessageType;

impl ToSchema for MessageType {}

impl utoipa::PartialSchema for MessageType {
    fn schema() -> openapi::RefOr<openapi::Schema> {
        openapi::ObjectBuilder::new().schema_type(openapi::Type::String).enum_values(Some(crate::message::TYPES)).into()
    }
}
