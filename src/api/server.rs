//! The accept loop. axum's own sets no time limit on a request's head, and no bound on connections.

use std::{
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use axum::Router;
use hyper::{
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    net::TcpListener,
    sync::{OwnedSemaphorePermit, Semaphore, watch},
    time::{sleep, timeout},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use tracing::warn;

use super::socket::Socket;
use crate::{config, telemetry};

/// Of a connection's buffers, and so of a request's head.
const BUFFER_BYTES: usize = 32 << 10;
/// While there is no room for another connection, those that had no request for this long are closed.
const CROWDED_IDLE_TIME: Duration = Duration::from_millis(250);

/// Serves until `stopping`, then until the requests under way are answered.
pub async fn serve(listener: TcpListener, router: Router, settings: config::Http, stopping: CancellationToken) {
    let (connections, places) = (TaskTracker::new(), Arc::new(Semaphore::new(settings.max_connections)));
    let crowded = watch::Sender::new(());
    while let Some(accepted) = stopping.run_until_cancelled(listener.accept()).await {
        let stream = match accepted {
            Ok((stream, _)) => stream,
            Err(error) => {
                warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let Some(place) = stopping.run_until_cancelled(make_room(&places, &crowded)).await else { break };
        let socket = Socket::new(stream, place, stopping.clone());
        let (router, crowded, stopping) = (router.clone(), crowded.subscribe(), stopping.clone());
        connections.spawn(converse(socket, router, settings.request_timeout, crowded, stopping));
    }
    drop(listener);
    connections.close();
    connections.wait().await;
}

async fn make_room(places: &Arc<Semaphore>, crowded: &watch::Sender<()>) -> OwnedSemaphorePermit {
    loop {
        if let Ok(Ok(place)) = timeout(CROWDED_IDLE_TIME, places.clone().acquire_owned()).await {
            return place;
        }
        telemetry::count_overload("", "connections");
        crowded.send_replace(());
    }
}

async fn converse(
    socket: Socket,
    router: Router,
    head_timeout: Duration,
    mut crowded: watch::Receiver<()>,
    stopping: CancellationToken,
) {
    let (router, was_used) = (TowerToHyperService::new(router), AtomicBool::new(true));
    let service = service_fn(|request| {
        was_used.store(true, Relaxed);
        router.call(request)
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(head_timeout);
    builder.max_buf_size(BUFFER_BYTES).title_case_headers(true);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(socket), service).with_upgrades());
    let is_in_the_way = async { while crowded.changed().await.is_ok() && was_used.swap(false, Relaxed) {} };
    tokio::select! {
        biased;
        _ = connection.as_mut() => return,
        _ = stopping.run_until_cancelled(is_in_the_way) => {}
    }
    // A request under way is still answered.
    connection.as_mut().graceful_shutdown();
    let _ = connection.await;
}
