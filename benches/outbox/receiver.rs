//! A provider that accepts everything and notes when each call came, on a thread of its own.

use std::collections::VecDeque;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::mpsc;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::wire::Connection;

/// More than can be under way at once.
const BODIES_KEPT: usize = 2048;
const STALL: Duration = Duration::from_secs(60);

#[derive(Default)]
struct Record {
    arrivals: Vec<Instant>,
    last_bodies: VecDeque<String>,
    accepted: Option<mpsc::UnboundedSender<(String, String)>>,
}

pub struct Receiver {
    pub address: SocketAddr,
    record: Arc<Mutex<Record>>,
    _stop: DropGuard,
}

impl Receiver {
    /// Answers each call after `delay`.
    pub fn start(delay: Duration) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let socket = TcpSocket::new_v4()?;
        socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
        let listener = {
            let _its_runtime = runtime.enter();
            socket.listen(4096)?
        };
        let (record, stop) = (Arc::default(), CancellationToken::new());
        let receiver =
            Self { address: listener.local_addr()?, record: Arc::clone(&record), _stop: stop.clone().drop_guard() };
        std::thread::spawn(move || runtime.block_on(stop.run_until_cancelled(accept(listener, record, delay))));
        Ok(receiver)
    }

    pub fn count(&self) -> usize {
        self.record.lock().unwrap().arrivals.len()
    }

    /// When the call with this index came.
    pub fn arrival(&self, index: usize) -> Instant {
        self.record.lock().unwrap().arrivals[index]
    }

    pub fn last_bodies(&self) -> Vec<String> {
        self.record.lock().unwrap().last_bodies.clone().into()
    }

    /// From now on, the id and the request of each call that is answered.
    pub fn accepted(&self) -> mpsc::UnboundedReceiver<(String, String)> {
        let (sender, accepted) = mpsc::unbounded_channel();
        self.record.lock().unwrap().accepted = Some(sender);
        accepted
    }

    pub fn reset(&self) {
        *self.record.lock().unwrap() = Record::default();
    }

    /// Waits for as long as calls keep coming.
    pub async fn wait_for(&self, wanted: usize) -> anyhow::Result<()> {
        let began = Instant::now();
        while self.count() < wanted {
            let last = self.record.lock().unwrap().arrivals.last().map_or(began, |last| began.max(*last));
            anyhow::ensure!(last.elapsed() < STALL, "no call for {STALL:?}, after {} of {wanted}", self.count());
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        Ok(())
    }
}

async fn accept(listener: TcpListener, record: Arc<Mutex<Record>>, delay: Duration) {
    loop {
        let (socket, _) = listener.accept().await.expect("a connection");
        let record = record.clone();
        tokio::spawn(async move { answer(Connection::new(socket)?, &record, delay).await });
    }
}

async fn answer(mut connection: Connection, record: &Mutex<Record>, delay: Duration) -> io::Result<()> {
    loop {
        let (_, body) = connection.read().await?;
        let listener = {
            let mut record = record.lock().unwrap();
            record.arrivals.push(Instant::now());
            if record.last_bodies.len() == BODIES_KEPT {
                record.last_bodies.pop_front();
            }
            record.last_bodies.push_back(body.to_owned());
            record.accepted.clone().map(|listener| (listener, body.to_owned()))
        };
        if !delay.is_zero() {
            tokio::time::sleep(delay).await;
        }
        // As long as Meta's ids and as scattered, since an index on them pays for both.
        let id = format!("wamid.HBgLMTU1NTEwMDAwMDAVAgAR{:032X}", rand::random::<u128>());
        let contact = r#"{"input":"+15551000000","wa_id":"15551000000"}"#;
        let reply =
            format!(r#"{{"messaging_product":"whatsapp","contacts":[{contact}],"messages":[{{"id":"{id}"}}]}}"#);
        connection.write("HTTP/1.1 200 OK\r\n", &reply).await?;
        if let Some((listener, request)) = listener {
            let _ = listener.send((id, request));
        }
    }
}
