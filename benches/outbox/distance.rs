//! Puts the database a millisecond away. It uses threads, since tokio's timers are no finer than that.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use anyhow::Context;
use reqwest::Url;

const ONE_WAY: Duration = Duration::from_micros(500);

/// The database's URL by way of a relay, which runs until the process ends.
pub fn a_millisecond_away(url: &str) -> anyhow::Result<String> {
    let mut url = Url::parse(url)?;
    let (target, listener) = (url.socket_addrs(|| Some(5432))?, TcpListener::bind("127.0.0.1:0")?);
    url.set_port(Some(listener.local_addr()?.port())).ok().context("the database's URL has no host")?;
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let Ok(server) = TcpStream::connect(&*target) else { continue };
            let Ok(other_way) = server.try_clone().and_then(|server| Ok((server, client.try_clone()?))) else {
                continue;
            };
            for (from, to) in [(client, server), other_way] {
                thread::spawn(move || relay(from, to));
            }
        }
    });
    Ok(url.into())
}

fn relay(mut from: TcpStream, mut to: TcpStream) -> io::Result<()> {
    to.set_nodelay(true)?;
    let mut buffer = vec![0; 1 << 20];
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        thread::sleep(ONE_WAY);
        to.write_all(&buffer[..count])?;
    }
    to.shutdown(Shutdown::Both)
}
