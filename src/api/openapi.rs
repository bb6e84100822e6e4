//! The OpenAPI document, made from the routes' own annotations and types.

use axum::Json;
use serde_json::Value;
use utoipa::{
    Modify, OpenApi, PartialSchema, ToSchema,
    openapi::{
        self, Content, HeaderBuilder, ObjectBuilder, Ref, RefOr, Required, ResponseBuilder, Schema, Type,
        link::LinkBuilder,
        path::Operation,
        schema::{AnyOf, AnyOfBuilder},
        security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme},
    },
};

use super::{auth, cloud, error::ErrorBody, events, health, outbox, realtime, search, send, sessions, webhooks};

#[derive(OpenApi)]
#[openapi(
    info(
        title = "wa-outbox",
        description = "Durable WhatsApp sends through a PostgreSQL outbox. The schemas give the usual form of a \
            request. Other input with one plain meaning is accepted too: a number in quotes, any letter case, an \
            empty parameter for an absent one.",
    ),
    paths(
        send::send, send::by_idempotency, cloud::send, outbox::list, outbox::show, outbox::cancel, outbox::retry,
        search::search, sessions::list, sessions::activity, sessions::pause, sessions::resume, auth::me,
        events::read, realtime::ticket, realtime::connect, webhooks::handshake, webhooks::receive,
        health::alive, health::ready,
    ),
    components(schemas(ErrorBody)),
    security(("bearer" = []), ("apiKey" = [])),
    modifiers(&Shared),
)]
struct Api;

pub async fn document() -> Json<openapi::OpenApi> {
    Json(Api::openapi())
}

/// The credentials, the errors that any route can give, and what annotations cannot say.
struct Shared;

impl Modify for Shared {
    fn modify(&self, api: &mut openapi::OpenApi) {
        let components = api.components.get_or_insert_default();
        components.add_security_scheme("bearer", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
        components.add_security_scheme("apiKey", SecurityScheme::ApiKey(ApiKey::Header(ApiKeyValue::new("x-api-key"))));
        // An untagged enum comes out as `oneOf`, but a notice can be any value, a status payload included.
        if let Some(RefOr::T(payload)) = components.schemas.get_mut("Payload")
            && let Schema::OneOf(kinds) = payload
        {
            *payload = Schema::AnyOf(AnyOf { items: kinds.items.clone(), ..AnyOf::default() });
        }
        for operation in api.paths.paths.values_mut().flat_map(|item| item.get.iter_mut().chain(&mut item.post)) {
            add_errors(operation);
            match operation.operation_id.as_deref() {
                Some("send") => link_to_the_message(operation),
                // An `Option` would allow the body `null`.
                Some("ticket") => operation.request_body.iter_mut().for_each(|body| {
                    if let RefOr::T(body) = body {
                        body.required = Some(Required::False);
                    }
                }),
                _ => {}
            }
        }
    }
}

fn add_errors(operation: &mut Operation) {
    let responses = &mut operation.responses.responses;
    if responses.contains_key("default") {
        return;
    }
    let too_slow = operation.request_body.is_some().then_some(("408", "The body came too slowly"));
    let anywhere = [
        ("400", "A bad parameter or body; `details.field` names it"),
        ("401", "No valid credential"),
        ("403", "The credential lacks the capability"),
        ("404", "No such thing, or another organization's"),
        ("503", "The database is away, or the session is paused or held"),
    ];
    for (status, meaning) in anywhere.into_iter().chain(too_slow) {
        let body = Content::new(Some(Ref::from_schema_name("ErrorBody")));
        let response = ResponseBuilder::new().description(meaning).content("application/json", body).build();
        responses.entry(status.to_owned()).or_insert(response.into());
    }
    for status in ["429", "503"] {
        if let Some(RefOr::T(response)) = responses.get_mut(status) {
            let seconds = ObjectBuilder::new().schema_type(Type::Integer);
            let header = HeaderBuilder::new().schema(Some(seconds)).description(Some("Seconds to wait"));
            response.headers.insert("Retry-After".to_owned(), header.build().into());
        }
    }
}

/// Says that a send's `outboxId` is the `id` of the routes for one message.
fn link_to_the_message(send: &mut Operation) {
    for status in ["200", "202"] {
        let Some(RefOr::T(response)) = send.responses.responses.get_mut(status) else { continue };
        for target in ["show_message", "cancel", "retry"] {
            let link = LinkBuilder::new().operation_id(target).parameter("session", "$request.path.session");
            response.links.insert(target.to_owned(), link.parameter("id", "$response.body#/outboxId").build().into());
        }
    }
}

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
}

struct MessageType;

impl ToSchema for MessageType {}

impl PartialSchema for MessageType {
    fn schema() -> RefOr<Schema> {
        ObjectBuilder::new().schema_type(Type::String).enum_values(Some(crate::message::TYPES)).into()
    }
}
