//! Where providers post receipts, and whatever else they have to say.

use std::{collections::HashMap, sync::Arc};

use axum::{
    Json,
    body::Body,
    http::{HeaderMap, Uri, header},
    response::{IntoResponse, Response},
};
use serde::Deserialize;
use serde_json::{Value, json};
use tracing::warn;

use super::{ApiError, App, Code, State, error::ErrorBody, request::Segments};
use crate::{message::Posted, provider::Webhook, session::Session};

const MAX_POST_BYTES: usize = 4 << 20;

#[derive(Deserialize)]
pub struct Address {
    session: String,
}

/// The Cloud API's check that this address is yours.
#[utoipa::path(
    get, path = "/webhooks/{session}", tag = "providers", security(()),
    params(
        ("session" = String, Path, example = "main"),
        ("hub.mode" = String, Query), ("hub.verify_token" = String, Query), ("hub.challenge" = String, Query),
    ),
    responses((status = 200, description = "The challenge", body = String, content_type = "text/plain")),
)]
pub async fn handshake(
    app: State,
    Segments(address): Segments<Address>,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Response, ApiError> {
    let webhook = Webhook { path_and_query: path_and_query(&uri), headers: &headers, body: &[] };
    let challenge = addressed(&app, &address)?.channel.handshake(&webhook);
    let challenge =
        challenge.ok_or_else(|| ApiError::new(Code::Forbidden, "not a handshake with this session's verify_token"))?;
    Ok(([(header::X_CONTENT_TYPE_OPTIONS, "nosniff")], challenge).into_response())
}

/// Receipts and notices, in the provider's own format and with its signature.
#[utoipa::path(
    post, path = "/webhooks/{session}", tag = "providers", security(()), request_body = Object,
    params(("session" = String, Path, example = "main")),
    responses(
        (status = 200, description = "Stored", body = Object),
        (status = 413, description = "Over 4 MiB", body = ErrorBody),
    ),
)]
pub async fn receive(
    app: State,
    Segments(address): Segments<Address>,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Value>, ApiError> {
    let session = addressed(&app, &address)?;
    let body = app.read_body(body, MAX_POST_BYTES).await?.bytes;
    let webhook = Webhook { path_and_query: path_and_query(&uri), headers: &headers, body: &body };
    if !session.channel.is_authentic(&webhook) {
        return Err(ApiError::new(
            Code::Unauthorized,
            "the signature is missing or wrong, or the session has no secret set",
        ));
    }
    let (mut owners, mut posts, mut receipts) = (HashMap::new(), Vec::new(), Vec::new());
    for part in session.channel.read_webhook(&webhook) {
        if !owners.contains_key(&part.number) {
            owners.insert(part.number.clone(), owner(&app, &session, part.number.as_deref(), &webhook).await?);
        }
        let Some(Some(owner)) = owners.get(&part.number) else { continue };
        if let Posted::Receipt(receipt) = &part.posted {
            receipts.push((owner.clone(), receipt.delivery));
        }
        posts.push((owner.id, part.posted));
    }
    app.posts.write(posts).await?;
    receipts.into_iter().for_each(|(session, delivery)| session.metrics.count_receipt(delivery));
    Ok(Json(json!({})))
}

/// A Meta app has one address for all its numbers. A part goes to its number's session only if that session's own
/// secret signs the post too, so that one tenant cannot speak for another; nor may one tenant hear another's.
async fn owner(
    app: &App,
    addressed: &Arc<Session>,
    number: Option<&str>,
    webhook: &Webhook<'_>,
) -> Result<Option<Arc<Session>>, ApiError> {
    let Some(number) = number.filter(|number| addressed.channel.phone_number_id() != Some(number)) else {
        return Ok(Some(addressed.clone()));
    };
    let sibling = (app.sessions.borrow().values())
        .find(|session| session.channel.phone_number_id() == Some(number) && session.channel.is_authentic(webhook))
        .cloned();
    if sibling.is_none() && app.store.is_foreign_number(number, &addressed.organization).await? {
        warn!(
            session = addressed.name,
            phone_number_id = number,
            "ignored a post about another organization's number; give its session this app_secret here"
        );
        return Ok(None);
    }
    Ok(sibling.or_else(|| Some(addressed.clone())))
}

fn addressed(app: &App, address: &Address) -> Result<Arc<Session>, ApiError> {
    app.sessions.borrow().get(&address.session).cloned().ok_or_else(|| ApiError::not_found("session"))
}

fn path_and_query(uri: &Uri) -> &str {
    uri.path_and_query().map_or("", |path| path.as_str())
}
