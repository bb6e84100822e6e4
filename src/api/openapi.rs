//! The OpenAPI document, made from the routes' own annotations and types.

use axum::Json;
use utoipa::{
    Modify, OpenApi,
    openapi::{
        self, Content, HeaderBuilder, ObjectBuilder, Ref, RefOr, Required, ResponseBuilder, Schema, Type,
        link::LinkBuilder,
        path::Operation,
        schema::AnyOf,
        security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme},
    },
};

use super::{
    account_faults, admin, auth, backlog, batches, bulk, cloud, erase, error::ErrorBody, events, health, imports,
    messages, realtime, replies, send, sessions, suppressions, usage, webhooks,
};

#[derive(OpenApi)]
#[openapi(
    info(
        title = "wa-outbox",
        description = "Durable WhatsApp sends through a PostgreSQL outbox. The schemas give the usual form of a \
            request. Other input with one plain meaning is accepted too: a number in quotes, any letter case, an \
            empty parameter for an absent one.",
    ),
    paths(
        send::send, send::by_idempotency, cloud::send, cloud::media::upload, messages::list, messages::show, messages::cancel, messages::retry,
        messages::search, sessions::list, sessions::activity, sessions::pause, sessions::resume, auth::me,
        events::read, realtime::ticket, realtime::connect, webhooks::handshake, webhooks::receive,
        suppressions::list, suppressions::add, suppressions::remove, sessions::templates,
        erase::erase, webhooks::app_handshake, webhooks::app_receive,
        admin::sessions::list, admin::sessions::show, admin::sessions::put, admin::sessions::patch,
        admin::sessions::delete, admin::sessions::check, admin::keys::list, admin::keys::create, admin::keys::revoke,
        admin::webhooks::list, admin::webhooks::put, admin::webhooks::delete,
        bulk::send, imports::import, batches::list, batches::show, batches::pause, batches::resume, batches::cancel,
        batches::retry, batches::set_hours, batches::export, batches::set_start,
        account_faults::list, account_faults::resend,
        backlog::cancel_tag, backlog::move_backlog,
        replies::list, replies::media, replies::window, replies::thread, usage::read,
        imports::form::columns, imports::form::templates, imports::form::draft,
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
        for operation in api.paths.paths.values_mut().flat_map(|item| {
            [&mut item.get, &mut item.post, &mut item.put, &mut item.patch, &mut item.delete].into_iter().flatten()
        }) {
            add_errors(operation);
            match operation.operation_id.as_deref() {
                Some("send") => link_to_the_message(operation),
                // An `Option` would allow the body `null`.
                Some("ticket" | "admin_check_session") => operation.request_body.iter_mut().for_each(|body| {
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
