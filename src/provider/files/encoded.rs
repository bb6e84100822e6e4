//! A file that comes as the member `base64` of a JSON reply, decoded as it arrives.

use std::io;

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use futures_util::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};

type Chunks = BoxStream<'static, io::Result<Bytes>>;

const NAME: &[u8] = b"\"base64\"";
/// Of what stands before the file, which is its name and its caption.
const LONGEST_HEAD: usize = 1 << 20;

pub async fn file_in(mut reply: Chunks) -> io::Result<Chunks> {
    let mut head = Vec::new();
    let start = loop {
        if let Some(start) = start_of_file(&head) {
            break Bytes::copy_from_slice(start);
        }
        let chunk = reply.try_next().await?.filter(|_| head.len() < LONGEST_HEAD);
        head.extend_from_slice(&chunk.ok_or_else(|| io::Error::other("its reply holds no file"))?);
    };
    let text = stream::iter([Ok(start)]).chain(reply);
    Ok(Box::pin(stream::try_unfold(Some((text, Vec::new())), |state| async move {
        let Some((mut text, mut digits)) = state else { return io::Result::Ok(None) };
        let chunk = text.try_next().await?.ok_or(io::ErrorKind::UnexpectedEof)?;
        let end = memchr::memchr(b'"', &chunk);
        // JSON may write a slash as `\/`.
        digits.extend(chunk[..end.unwrap_or(chunk.len())].iter().filter(|byte| **byte != b'\\'));
        let rest = digits.split_off(if end.is_some() { digits.len() } else { digits.len() / 4 * 4 });
        let bytes = BASE64_STANDARD.decode(digits).map_err(io::Error::other)?;
        Ok(Some((Bytes::from(bytes), end.is_none().then_some((text, rest)))))
    })))
}

/// Inside a caption the same words have their quotes escaped, and so do not match.
fn start_of_file(head: &[u8]) -> Option<&[u8]> {
    memchr::memmem::find_iter(head, NAME).find_map(|at| {
        let value = head[at + NAME.len()..].trim_ascii_start().strip_prefix(b":")?;
        value.trim_ascii_start().strip_prefix(b"\"")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn read(reply: &'static str, size: usize) -> io::Result<Vec<u8>> {
        let chunks = reply.as_bytes().chunks(size).map(|chunk| Ok(Bytes::from_static(chunk)));
        Ok(file_in(Box::pin(stream::iter(chunks))).await?.try_collect::<Vec<_>>().await?.concat())
    }

    #[tokio::test]
    async fn the_file_is_the_same_wherever_the_reply_is_split() {
        let reply = r#"{"caption": "\"base64\":\"AAAA", "fileName": "base64", "base64" : "Pz8\/Pw==", "buffer": null}"#;
        for size in 1..=reply.len() {
            assert_eq!(read(reply, size).await.unwrap(), b"????", "{size}");
        }
        for broken in [r#"{"base64": "Pz8/"#, r#"{"base64": null}"#, r#"{"base64": "P!8/"}"#] {
            assert!(read(broken, 5).await.is_err(), "{broken}");
        }
    }
}
