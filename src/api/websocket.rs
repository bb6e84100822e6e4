//! A WebSocket that mostly writes. Its frames go straight to the connection: the library would copy each into a
//! buffer of that connection's own, which keeps the size of the largest.

use std::{io, time::Duration};

use axum::{body::Body, extract::Request, response::Response};
use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::{io::AsyncWriteExt, time::timeout};
pub use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        handshake::server::create_response_with_body,
        protocol::{
            CloseFrame, Role, WebSocketConfig,
            frame::{
                FrameHeader,
                coding::{Data, OpCode},
            },
        },
    },
};

use super::{ApiError, feed::Frame};

/// A client has nothing to say but pings and its goodbye.
const MOST_READ: usize = 4096;

pub struct WebSocket(WebSocketStream<TokioIo<Upgraded>>);

/// The answer to the handshake, and the socket once that is written.
pub fn accept(mut request: Request) -> Result<(Response, impl Future<Output = Option<WebSocket>>), ApiError> {
    let response = create_response_with_body(&request, Body::empty)
        .map_err(|_| ApiError::invalid("Upgrade", "this route takes a WebSocket handshake"))?;
    let upgrade = hyper::upgrade::on(&mut request);
    let config = (WebSocketConfig::default().read_buffer_size(MOST_READ))
        .max_message_size(Some(MOST_READ))
        .max_frame_size(Some(MOST_READ))
        .write_buffer_size(0)
        .max_write_buffer_size(MOST_READ);
    Ok((response, async move {
        let connection = TokioIo::new(upgrade.await.ok()?);
        Some(WebSocket(WebSocketStream::from_raw_socket(connection, Role::Server, Some(config)).await))
    }))
}

impl WebSocket {
    pub async fn write_text(&mut self, text: String) -> io::Result<()> {
        self.write(vec![[head(text.len()), text.into_bytes()].concat().into()]).await
    }

    pub async fn write_events(&mut self, frames: Vec<Frame>) -> io::Result<()> {
        self.write(Frame::wrap(frames, |frame| head(frame.json.len()), &[])).await
    }

    async fn write(&mut self, pieces: Vec<Bytes>) -> io::Result<()> {
        // A pong may be half written.
        self.0.flush().await.map_err(io::Error::other)?;
        for piece in pieces {
            self.0.get_mut().write_all(&piece).await?;
        }
        Ok(())
    }

    /// Answers pings, and resolves when the client has gone.
    pub async fn closed(&mut self) {
        while let Some(Ok(_)) = self.0.next().await {}
    }

    pub async fn close(mut self, code: CloseCode) {
        let _ = timeout(Duration::from_secs(1), self.0.close(Some(CloseFrame { code, reason: "".into() }))).await;
    }
}

/// What goes before a text of this many bytes.
fn head(length: usize) -> Vec<u8> {
    let (header, mut head) = (FrameHeader { opcode: OpCode::Data(Data::Text), ..FrameHeader::default() }, Vec::new());
    // Writing to a vector cannot fail.
    let _ = header.format(length as u64, &mut head);
    head
}
