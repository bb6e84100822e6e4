//! Just enough HTTP/1.1 to leave the cores to what is being measured.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

/// Carries one request or reply at a time, each with a `Content-Length`.
pub struct Connection {
    socket: TcpStream,
    buffer: Vec<u8>,
}

impl Connection {
    pub fn new(socket: TcpStream) -> io::Result<Self> {
        socket.set_nodelay(true)?;
        Ok(Self { socket, buffer: Vec::with_capacity(2048) })
    }

    pub async fn to(address: SocketAddr) -> io::Result<Self> {
        Self::new(TcpStream::connect(address).await?)
    }

    /// Writes `head`, whose lines each end in CRLF, and a JSON body.
    pub async fn write(&mut self, head: &str, body: &str) -> io::Result<()> {
        let message = format!("{head}content-type: application/json\r\ncontent-length: {}\r\n\r\n{body}", body.len());
        self.socket.write_all(message.as_bytes()).await
    }

    /// Reads a head and a body.
    pub async fn read(&mut self) -> io::Result<(&str, &str)> {
        self.buffer.clear();
        loop {
            if self.socket.read_buf(&mut self.buffer).await? == 0 {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            if split(&self.buffer).is_some_and(|(head, body)| body.len() >= content_length(head)) {
                break;
            }
        }
        split(&self.buffer).ok_or_else(|| ErrorKind::InvalidData.into())
    }

    /// Posts, and fails unless the reply has `status`.
    pub async fn post(&mut self, path: &str, headers: &str, body: &str, status: &str) -> anyhow::Result<()> {
        self.write(&format!("POST {path} HTTP/1.1\r\nhost: 127.0.0.1\r\n{headers}"), body).await?;
        let (head, reply) = self.read().await?;
        anyhow::ensure!(head.split(' ').nth(1) == Some(status), "wanted {status}, got {head:.12} {reply}");
        Ok(())
    }
}

fn split(message: &[u8]) -> Option<(&str, &str)> {
    str::from_utf8(message).ok()?.split_once("\r\n\r\n")
}

fn content_length(head: &str) -> usize {
    let mut headers = head.lines().filter_map(|line| line.split_once(':'));
    let length = headers.find(|(name, _)| name.eq_ignore_ascii_case("content-length"));
    length.and_then(|(_, value)| value.trim().parse().ok()).unwrap_or(0)
}
