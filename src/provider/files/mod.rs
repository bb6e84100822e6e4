//! Fetching a customer's file from the provider, and from nowhere else.

mod encoded;

use std::io;

use bytes::Bytes;
use futures_util::stream::BoxStream;
use reqwest::{
    RequestBuilder, Url,
    header::{CONTENT_TYPE, HeaderValue, LOCATION},
};
use serde_json::Value;

use super::{
    Fault, Provider,
    http::{self, Requests, Streamed},
};
use crate::message::ReplyMedia;

const MOST_REDIRECTS: usize = 3;

pub struct Download {
    /// Fit for a header. It is the customer's word, so no browser may be let to act on it.
    pub content_type: String,
    pub length: Option<u64>,
    /// Ends with an error if the provider breaks off or falls silent.
    pub bytes: BoxStream<'static, io::Result<Bytes>>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum NoFile {
    #[error("the provider no longer has the file")]
    Gone,
    #[error("the file is neither at the session's own origin nor at its provider's media hosts; see media_origins")]
    Elsewhere,
    #[error("the provider did not give the file: {0}")]
    Failed(String),
}

/// The first step to a file.
pub enum Way {
    Address(Url),
    /// A read whose reply has the address in `url` or `media.url`.
    LookUp(Url),
    /// A POST of this JSON, whose reply holds the file in `base64`.
    Encoded(Url, Value),
}

/// What a host other than the session's own origin is to a provider.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MediaHost {
    WithCredentials,
    /// Its addresses are signed.
    WithoutCredentials,
}

pub struct Fetch<'a> {
    pub provider: &'a dyn Provider,
    pub requests: Requests<'a>,
    /// The session's `media_origins`.
    pub origins: &'a [Url],
}

impl From<Fault> for NoFile {
    fn from(fault: Fault) -> Self {
        Self::Failed(fault.words)
    }
}

impl Fetch<'_> {
    /// No way is tried twice: 360dialog bars a number's files for an hour after five failures.
    pub async fn file(&self, media: &ReplyMedia) -> Result<Download, NoFile> {
        let first = self.by(self.provider.way_to_file(&media.source).ok_or(NoFile::Elsewhere)?, media).await;
        match (first, self.provider.second_way_to_file(&media.source)) {
            (Err(NoFile::Gone), Some(way)) => self.by(way, media).await.map_err(|_| NoFile::Gone),
            (first, _) => first,
        }
    }

    async fn by(&self, way: Way, media: &ReplyMedia) -> Result<Download, NoFile> {
        let (url, listed_type) = match way {
            Way::Address(url) => (url, None),
            Way::LookUp(url) => self.look_up(http::get(url)).await?,
            Way::Encoded(url, request) => return self.decode(http::post(&url).json(&request), media).await,
        };
        let file = self.follow(url).await?;
        let served_type = file.headers.get(CONTENT_TYPE).and_then(|header| header.to_str().ok());
        let content_type = content_type([listed_type.as_deref(), media.mimetype.as_deref(), served_type]);
        Ok(Download { content_type, length: file.length, bytes: file.bytes })
    }

    async fn look_up(&self, request: RequestBuilder) -> Result<(Url, Option<String>), NoFile> {
        let reply = self.provider.basics().access.exchange(self.requests, request).await?;
        let Some(url) = reply.id("/url").or_else(|| reply.id("/media/url")).and_then(|url| Url::parse(&url).ok())
        else {
            // Meta answers 400 for an id that has run out.
            return Err(refusal(
                if reply.json["error"]["code"] == 100 || reply.is_success() && reply.json.is_object() {
                    404
                } else {
                    reply.status
                },
            ));
        };
        Ok((self.provider.reroute_file(url), reply.id("/mime_type")))
    }

    async fn decode(&self, request: RequestBuilder, media: &ReplyMedia) -> Result<Download, NoFile> {
        let request = self.provider.basics().access.authorize(self.requests, request).await?;
        let reply = self.requests.stream(request).await?;
        let bytes = match reply.status {
            200..=299 => encoded::file_in(reply.bytes).await.map_err(|error| NoFile::Failed(error.to_string()))?,
            // Evolution answers so for whatever it cannot find or download.
            400 => return Err(NoFile::Gone),
            status => return Err(NoFile::Failed(format!("HTTP {status}"))),
        };
        Ok(Download { content_type: content_type([media.mimetype.as_deref()]), length: None, bytes })
    }

    async fn follow(&self, mut url: Url) -> Result<Streamed, NoFile> {
        let (origin, mut with_credentials) = (url.origin(), true);
        for _ in 0..=MOST_REDIRECTS {
            let host = self.judge(&url).ok_or(NoFile::Elsewhere)?;
            with_credentials &= host == MediaHost::WithCredentials && url.origin() == origin;
            let mut request = http::get(url.clone());
            if with_credentials {
                request = self.provider.basics().access.authorize(self.requests, request).await?;
            }
            let reply = self.requests.stream(request).await?;
            let next = reply.headers.get(LOCATION).and_then(|next| url.join(next.to_str().ok()?).ok());
            match (reply.status, next) {
                (200, _) => return Ok(reply),
                (301..=303 | 307 | 308, Some(next)) => url = next,
                (status, _) => return Err(refusal(status)),
            }
        }
        Err(NoFile::Failed("too many redirects".into()))
    }

    fn judge(&self, url: &Url) -> Option<MediaHost> {
        if url.origin() == self.provider.basics().messages_url.origin() {
            return Some(MediaHost::WithCredentials);
        }
        let host = url.domain().filter(|_| url.scheme() == "https" && url.port().is_none());
        let is_listed = self.origins.iter().any(|listed| listed.origin() == url.origin());
        host.and_then(|host| self.provider.media_host(host)).or(is_listed.then_some(MediaHost::WithoutCredentials))
    }
}

fn refusal(status: u16) -> NoFile {
    if matches!(status, 404 | 410) { NoFile::Gone } else { NoFile::Failed(format!("HTTP {status}")) }
}

/// The first that is sound.
fn content_type<const N: usize>(candidates: [Option<&str>; N]) -> String {
    let is_sound = |given: &&str| {
        given.contains('/') && given.len() <= 255 && given.is_ascii() && HeaderValue::from_str(given).is_ok()
    };
    candidates.into_iter().flatten().find(is_sound).unwrap_or("application/octet-stream").to_owned()
}

/// An id comes in a post, so it must not be able to name another path.
pub fn plain_id(id: &str) -> Option<&str> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    (!id.is_empty() && id.bytes().all(is_plain)).then_some(id)
}

/// For a provider that keeps files under one of its own `domains`, or in Amazon's S3, behind signed addresses.
pub fn storage_host(host: &str, domains: &[&str]) -> Option<MediaHost> {
    // Other names at Amazon may lead into anybody's network.
    let labels = host.strip_suffix(".amazonaws.com").map(|rest| rest.rsplit('.').take(2).collect::<Vec<_>>());
    let is_s3 = labels.is_some_and(|labels| labels.contains(&"s3") || labels[0].starts_with("s3-"));
    let is_own = domains.iter().any(|domain| host.strip_suffix(domain).is_some_and(|rest| rest.ends_with('.')));
    (is_s3 || is_own).then_some(MediaHost::WithoutCredentials)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_providers_own_domain_and_s3_store_its_files() {
        let stores = |host| storage_host(host, &["cdn.example"]).is_some();
        for host in ["a.cdn.example", "s3-external-1.amazonaws.com", "a.s3.amazonaws.com", "a.s3.eu-1.amazonaws.com"] {
            assert!(stores(host), "{host}");
        }
        for host in ["acdn.example", "cdn.example.test", "s3-a.elb.amazonaws.com", "a.s3.eu-1.vpce.amazonaws.com"] {
            assert!(!stores(host), "{host}");
        }
    }
}
