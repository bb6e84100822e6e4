//! What the Cloud API demands of a request.

use serde_json::Value;

use super::refusal::Refusal;

pub enum Call {
    Message(Recipient),
    /// A read receipt, with or without a typing indicator.
    MarkRead,
}

#[derive(Clone)]
pub enum Recipient {
    Phone { digits: String },
    Group(String),
    User(String),
}

pub fn call(request: &Value) -> Result<Call, Refusal> {
    if request["messaging_product"] != "whatsapp" {
        return Err(Refusal::invalid("messaging_product must be \"whatsapp\""));
    }
    if request["status"] == "read" {
        required_text(request, "/message_id", usize::MAX)?;
        return Ok(Call::MarkRead);
    }
    let recipient = recipient(request)?;
    optional_text(request, "/biz_opaque_callback_data", 512)?;
    if !request["context"].is_null() {
        required_text(request, "/context/message_id", usize::MAX)?;
    }
    let category = optional_text(request, "/category", 64)?.map(str::to_lowercase);
    if !matches!(category.as_deref(), None | Some("utility" | "authentication" | "service")) {
        return Err(Refusal::invalid("category must be utility, authentication or service"));
    }
    content(request)?;
    Ok(Call::Message(recipient))
}

fn recipient(request: &Value) -> Result<Recipient, Refusal> {
    if request["to"].is_null() && !request["recipient"].is_null() {
        return Ok(Recipient::User(required_text(request, "/recipient", 135)?.to_owned()));
    }
    let to = required_text(request, "/to", 256)?;
    if request["recipient_type"] == "group" {
        return Ok(Recipient::Group(to.to_owned()));
    }
    let digits = to.replace(['+', ' ', '-', '(', ')'], "");
    if !(5..=15).contains(&digits.len()) || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(Refusal::new(131009, "Parameter value is not valid", "to is not a phone number"));
    }
    Ok(Recipient::Phone { digits })
}

fn content(request: &Value) -> Result<(), Refusal> {
    match optional_text(request, "/type", 64)?.unwrap_or("text") {
        "text" => required_text(request, "/text/body", 4096).map(drop),
        kind @ ("image" | "video" | "audio" | "document" | "sticker") => media(request, kind),
        "location" => coordinate(request, "latitude", 90.0).and(coordinate(request, "longitude", 180.0)),
        "contacts" => (0..list(request, "/contacts", 257)?).try_for_each(|n| {
            required_text(request, &format!("/contacts/{n}/name/formatted_name"), usize::MAX).map(drop)
        }),
        "reaction" => required_text(request, "/reaction/message_id", usize::MAX).map(drop),
        "template" => {
            required_text(request, "/template/name", 512)?;
            required_text(request, "/template/language/code", 64).map(drop)
        }
        "interactive" => interactive(request),
        other => Err(Refusal::invalid(format!("type {other:?} is not a message type"))),
    }
}

fn media(request: &Value, kind: &str) -> Result<(), Refusal> {
    let media = &request[kind];
    if media["id"].is_null() == media["link"].is_null() {
        return Err(Refusal::invalid(format!("{kind} takes exactly one of id and link")));
    }
    let link = optional_text(request, &format!("/{kind}/link"), usize::MAX)?;
    if link.is_some_and(|link| !reqwest::Url::parse(link).is_ok_and(|url| matches!(url.scheme(), "http" | "https"))) {
        return Err(Refusal::invalid(format!("{kind}.link is not an HTTP or HTTPS address")));
    }
    let caption = optional_text(request, &format!("/{kind}/caption"), 1024)?;
    if caption.is_some() && matches!(kind, "audio" | "sticker") {
        return Err(Refusal::invalid(format!("{kind} takes no caption")));
    }
    Ok(())
}

fn interactive(request: &Value) -> Result<(), Refusal> {
    let kind = required_text(request, "/interactive/type", 64)?;
    optional_text(request, "/interactive/header/text", 60)?;
    optional_text(request, "/interactive/footer/text", 60)?;
    match kind {
        "button" => {
            required_text(request, "/interactive/body/text", 1024)?;
            for n in 0..list(request, "/interactive/action/buttons", 3)? {
                required_text(request, &format!("/interactive/action/buttons/{n}/reply/id"), 256)?;
                required_text(request, &format!("/interactive/action/buttons/{n}/reply/title"), 20)?;
            }
        }
        "list" => {
            required_text(request, "/interactive/body/text", 4096)?;
            required_text(request, "/interactive/action/button", 20)?;
            let rows = (0..list(request, "/interactive/action/sections", 10)?)
                .map(|n| list(request, &format!("/interactive/action/sections/{n}/rows"), 10));
            if rows.sum::<Result<usize, _>>()? > 10 {
                return Err(Refusal::invalid("a list has at most 10 rows in all"));
            }
        }
        _ => {}
    }
    Ok(())
}

fn coordinate(request: &Value, name: &str, bound: f64) -> Result<(), Refusal> {
    let value = &request["location"][name];
    match value.as_f64().or_else(|| value.as_str()?.parse().ok()) {
        Some(degrees) if degrees.abs() <= bound => Ok(()),
        _ => Err(Refusal::invalid(format!("location.{name} must be a number from -{bound} to {bound}"))),
    }
}

/// The length of the array at `pointer`.
fn list(request: &Value, pointer: &str, most: usize) -> Result<usize, Refusal> {
    let length = request.pointer(pointer).and_then(Value::as_array).map(Vec::len);
    length
        .filter(|length| (1..=most).contains(length))
        .ok_or_else(|| wrong(pointer, &format!("takes 1 to {most} items")))
}

fn required_text<'a>(request: &'a Value, pointer: &str, longest: usize) -> Result<&'a str, Refusal> {
    optional_text(request, pointer, longest)?
        .filter(|text| !text.is_empty())
        .ok_or_else(|| wrong(pointer, "is required"))
}

fn optional_text<'a>(request: &'a Value, pointer: &str, longest: usize) -> Result<Option<&'a str>, Refusal> {
    match request.pointer(pointer) {
        None | Some(Value::Null) => Ok(None),
        Some(Value::String(text)) if text.chars().count() <= longest => Ok(Some(text)),
        Some(Value::String(_)) => Err(wrong(pointer, &format!("is longer than {longest} characters"))),
        Some(_) => Err(wrong(pointer, "must be a string")),
    }
}

fn wrong(pointer: &str, complaint: &str) -> Refusal {
    Refusal::invalid(format!("{} {complaint}", pointer.trim_start_matches('/').replace('/', ".")))
}

/// Checks the form of a media upload.
pub fn upload(content_type: &str, body: &[u8]) -> Result<(), Refusal> {
    let boundary = content_type.strip_prefix("multipart/form-data").and_then(|rest| rest.split_once("boundary="));
    let (_, boundary) = boundary.ok_or_else(|| Refusal::invalid("an upload is multipart/form-data"))?;
    let parts = parts(body, format!("\r\n--{}", boundary.trim_matches('"')).as_bytes());
    let part = |name: &str| parts.iter().find(|(headers, _)| headers.contains(&format!(" name=\"{name}\"")));
    if part("messaging_product").is_none_or(|(_, value)| *value != b"whatsapp") {
        return Err(Refusal::invalid("messaging_product must be \"whatsapp\""));
    }
    let (headers, file) =
        part("file").filter(|(_, file)| !file.is_empty()).ok_or_else(|| wrong("file", "is required"))?;
    let mime =
        headers.lines().find_map(|line| line.strip_prefix("content-type:")?.split(';').next()).unwrap_or("").trim();
    let largest = match mime {
        "image/jpeg" | "image/png" => 5 << 20,
        "image/webp" => 500 << 10,
        "video/mp4" | "video/3gpp" | "audio/aac" | "audio/amr" | "audio/mpeg" | "audio/mp4" | "audio/ogg" => 16 << 20,
        "text/plain" | "application/pdf" | "application/msword" => 100 << 20,
        office if office.starts_with("application/vnd.ms-") || office.contains("officedocument") => 100 << 20,
        other => return Err(Refusal::invalid(format!("file cannot be of the type {other:?}"))),
    };
    if file.len() > largest {
        return Err(Refusal::new(131053, "Media upload error", format!("{mime} takes at most {largest} bytes")));
    }
    Ok(())
}

/// Each part's headers, in lower case, and content.
fn parts<'a>(mut rest: &'a [u8], delimiter: &[u8]) -> Vec<(String, &'a [u8])> {
    let mut parts = Vec::new();
    while let Some((headers, after)) = split_once(rest, b"\r\n\r\n")
        && let Some((content, after)) = split_once(after, delimiter)
    {
        parts.push((String::from_utf8_lossy(headers).to_lowercase(), content));
        rest = after;
    }
    parts
}

fn split_once<'a>(bytes: &'a [u8], separator: &[u8]) -> Option<(&'a [u8], &'a [u8])> {
    let at = bytes.windows(separator.len()).position(|window| window == separator)?;
    Some((&bytes[..at], &bytes[at + separator.len()..]))
}
