//! What customers have written: the list, a reply's file, and a chat's window and thread.

use std::time::Duration;

use axum::{
    Json,
    body::Body,
    http::{HeaderValue, StatusCode, Uri, header},
    response::{IntoResponse, Response},
};
use futures_util::StreamExt;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::time::{Instant, timeout};
use uuid::Uuid;

use super::{
    Answer, ApiError, Code, State,
    auth::Caller,
    error::ErrorBody,
    limits::{Place, Use},
    request::{Query, Segments},
};
use crate::{
    input::text::{excerpt, is_padding},
    message::Recipient,
    provider::NoFile,
    view::{Capability, ChatWindow, ReplyPage, ThreadPage},
};

/// About what the buffers of one download hold, on the provider's side and on the caller's.
const DOWNLOAD_BYTES: usize = 1 << 20;
const MEMORY_PATIENCE: Duration = Duration::from_secs(5);
const ESCAPED_IN_A_NAME: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// List customers' replies, newest first. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/replies", tag = "replies", operation_id = "list_replies",
    params(
        ("session" = Option<String>, Query),
        ("from" = Option<String>, Query, description = "A person or a group, written in any form that a send takes"),
        ("cursor" = Option<Uuid>, Query),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "100 by default"),
    ),
    responses((status = 200, description = "A page", body = ReplyPage)),
)]
pub async fn list(app: State, caller: Caller, uri: Uri) -> Answer<ReplyPage> {
    let organization = caller.may(Capability::Read)?;
    let query = Query::parse(&uri, &["session", "from", "cursor", "limit"])?;
    let session_id = app.session_in(organization, &query).await?;
    let from = query.read("from", Recipient::parse_stored)?.map(|from| from.jid());
    Ok(Json(app.outbox.replies(organization, session_id, from.as_deref(), query.cursor()?, query.limit()?).await?))
}

/// When a person last wrote to the session's number, and when their 24-hour window ends. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/sessions/{session}/chats/{recipient}", tag = "replies", operation_id = "show_chat",
    params(("session" = String, Path, example = "main"), ("recipient" = String, Path, example = "+15550001111")),
    responses((status = 200, description = "The window, or nulls", body = ChatWindow)),
)]
pub async fn window(app: State, caller: Caller, Segments(path): Segments<(String, String)>) -> Answer<ChatWindow> {
    let organization = caller.may(Capability::Read)?;
    let session_id = app.session_id(organization, &path.0).await?;
    Ok(Json(app.outbox.window(organization, session_id, &chat_jid(&path.1)?).await?))
}

/// A chat's messages and replies, the last to be stored first. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/sessions/{session}/chats/{recipient}/thread", tag = "replies", operation_id = "show_thread",
    params(
        ("session" = String, Path, example = "main"), ("recipient" = String, Path, example = "+15550001111"),
        ("cursor" = Option<Uuid>, Query),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "100 by default"),
    ),
    responses((status = 200, description = "A page, which may be short before the end", body = ThreadPage)),
)]
pub async fn thread(
    app: State,
    caller: Caller,
    Segments(path): Segments<(String, String)>,
    uri: Uri,
) -> Answer<ThreadPage> {
    let organization = caller.may(Capability::Read)?;
    let session_id = app.session_id(organization, &path.0).await?;
    let (chat_jid, query) = (chat_jid(&path.1)?, Query::parse(&uri, &["cursor", "limit"])?);
    Ok(Json(app.outbox.thread(organization, session_id, &chat_jid, query.cursor()?, query.limit()?).await?))
}

/// A reply's file, passed on from the provider as a download. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/replies/{id}/media", tag = "replies", operation_id = "download_reply_media",
    params(("id" = Uuid, Path)),
    responses(
        (status = 200, description = "The file", body = String, content_type = "*/*"),
        (status = 502, description = "The provider does not give it, or names an address that is not its own", body = ErrorBody),
    ),
)]
pub async fn media(app: State, caller: Caller, Segments(id): Segments<String>) -> Result<Response, ApiError> {
    let organization = caller.may(Capability::Read)?;
    let missing = || ApiError::not_found("reply");
    let id: Uuid = id.trim().parse().map_err(|_| missing())?;
    let (session, media) = app.outbox.media_of_reply(organization, id).await?.ok_or_else(missing)?;
    let no_file = || ApiError::new(Code::NotFound, "the reply has no file, or keep_bodies has dropped it");
    let (media, session) = (media.ok_or_else(no_file)?, app.session_to_send(organization, &session)?);

    let party = app.limits.current();
    let reserved = timeout(MEMORY_PATIENCE, party.reserve(Use::Download, DOWNLOAD_BYTES)).await.ok().flatten();
    let held =
        (reserved.ok_or_else(|| party.refuse("downloads", "too many files are being downloaded"))?, Place::current());
    let deadline = Instant::now() + app.workers.provider_timeout();
    let file = session.channel.fetch_media(app.workers.caller(), &media, deadline).await.map_err(not_fetched)?;

    let text = |text: &str| HeaderValue::from_str(text).ok();
    let headers = [
        (header::CONTENT_TYPE, text(inert_type(&file.content_type))),
        (header::CONTENT_DISPOSITION, text(&disposition(media.filename.as_deref(), id))),
        (header::CONTENT_LENGTH, file.length.map(HeaderValue::from)),
        (header::X_CONTENT_TYPE_OPTIONS, text("nosniff")),
        (header::CONTENT_SECURITY_POLICY, text("sandbox; default-src 'none'")),
        (header::CACHE_CONTROL, text("no-store")),
    ];
    // An error breaks the connection off, so that a part of the file is never taken for the whole.
    let mut response = Body::from_stream(file.bytes.inspect(move |_| _ = &held)).into_response();
    response.headers_mut().extend(headers.into_iter().filter_map(|(name, value)| Some((name, value?))));
    Ok(response)
}

fn not_fetched(problem: NoFile) -> ApiError {
    match problem {
        NoFile::Gone => ApiError::new(Code::NotFound, problem.to_string()),
        NoFile::Elsewhere | NoFile::Failed(_) => {
            ApiError { status: StatusCode::BAD_GATEWAY, ..ApiError::new(Code::GatewayUnavailable, problem.to_string()) }
        }
    }
}

/// The customer chooses the type. One that a browser could run is not passed on.
fn inert_type(given: &str) -> &str {
    let essence = given.split(';').next().unwrap_or_default().trim();
    let is_plain = essence.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/.-".contains(&byte));
    let is_media = ["image/", "audio/", "video/"].iter().any(|kind| essence.starts_with(kind));
    if is_plain && (is_media || essence == "application/pdf") { essence } else { "application/octet-stream" }
}

/// The customer chooses the name too, so it keeps no folder and nothing that hides its ending.
fn disposition(filename: Option<&str>, id: Uuid) -> String {
    let last = filename.and_then(|name| name.rsplit(['/', '\\']).next()).unwrap_or_default();
    let name = excerpt(last, 150).replace(|c: char| c != ' ' && is_padding(c), "");
    let name = Some(name.trim_matches([' ', '.']).to_owned()).filter(|name| !name.is_empty());
    let name = name.unwrap_or_else(|| id.to_string());
    let ascii = name.replace(|c: char| !c.is_ascii_alphanumeric() && !".-_".contains(c), "_");
    format!("attachment; filename=\"{ascii}\"; filename*=UTF-8''{}", utf8_percent_encode(&name, ESCAPED_IN_A_NAME))
}

fn chat_jid(written: &str) -> Result<String, ApiError> {
    Recipient::parse_stored(written)
        .map(|person| person.jid())
        .map_err(|problem| ApiError::invalid("recipient", problem))
}
