//! The forms of `database_url`, and networks that lose connections.

use futures_util::future::join_all;
use reqwest::Url;
use sqlx::Executor;
use tokio::net::{TcpStream, UnixListener};
use tokio_util::task::AbortOnDropHandle;
use wa_outbox::dev::Port;

use super::{assert_fails, session};
use crate::support::{Proxy, Servers, World, text, until};

fn address(url: &str) -> String {
    let url = Url::parse(url).unwrap();
    format!("{}:{}", url.host_str().unwrap(), url.port().unwrap_or(5432))
}

/// The world's URL with these hosts in place of its own.
fn with_hosts(world: &World, hosts: &[String]) -> String {
    world.database.url.replace(&address(&world.database.url), &hosts.join(","))
}

#[tokio::test]
async fn a_socket_folder_is_reached_by_url_and_by_keywords() {
    let mut world = World::new().await;
    let (url, server) = (Url::parse(&world.database.url).unwrap(), address(&world.database.url));
    let listener = UnixListener::bind(world.dir().join(".s.PGSQL.5432")).unwrap();
    let _relay = AbortOnDropHandle::new(tokio::spawn(async move {
        while let Ok((mut client, _)) = listener.accept().await {
            let mut server = TcpStream::connect(&server).await.unwrap();
            tokio::spawn(async move { tokio::io::copy_bidirectional(&mut client, &mut server).await });
        }
    }));
    let (user, password, name) = (url.username(), url.password().unwrap(), world.database.name.clone());
    let folder = world.dir().display().to_string();
    for form in [
        format!("postgresql://{user}:{password}@/{name}?host={folder}&port=5432"),
        format!("postgresql://{user}:{password}@{}:5432/{name}", folder.replace('/', "%2F")),
        format!("host='{folder}' port=5432 user={user} password={password} dbname={name}"),
    ] {
        world.set("database_url", form).run(&["migrate"]).await.success();
    }
}

#[tokio::test]
async fn a_failure_names_its_cause_and_its_fix_and_nothing_of_the_url() {
    let (mut world, closed) = (World::with_own_postgres().await, Port::any().unwrap());
    let (url, folder) = (world.database.url.clone(), world.dir().display().to_string());
    let password = Url::parse(&url).unwrap().password().unwrap().to_owned();
    for (wrong, fix) in [
        (url.replace(&password, "Tail99"), "check the user and the password"),
        (format!("{url}_gone"), "create the database"),
        (format!("{url}?ssl=true"), "the URL demands TLS"),
        (format!("{url}?sslpassword=Tail99"), "without a passphrase"),
        (format!("{url}?channel_binding=require"), "@HOST/DATABASE?sslmode=verify-full&sslrootcert=system"),
        (with_hosts(&world, &[closed.address().to_string()]), "see that PostgreSQL runs"),
        (format!("{url}?host={folder}"), "no socket in that folder"),
    ] {
        let finished = world.set("database_url", wrong).run(&["migrate"]).await;
        assert_fails(&finished, fix);
        assert!(!["Tail99", &password, "127.0.0.1", &folder].iter().any(|part| finished.stderr.contains(part)));
    }
    let finished = world.set("database_url", format!("{url}?Tail99=Tail99")).run(&["migrate"]).await;
    assert!(finished.code == Some(0) && !finished.stderr.contains("Tail99"), "{finished:?}");
}

#[tokio::test]
async fn hosts_that_are_closed_or_silent_are_passed_over() {
    let (mut world, closed) = (World::new().await, Port::any().unwrap());
    let (first, second) = (Proxy::to(&world.database.url).await, Proxy::to(&world.database.url).await);
    let url = with_hosts(&world, &[closed.address().to_string(), address(&first.url), address(&second.url)]);
    let node = world.set("database_url", url).start().await;
    node.enqueue(&text("before"), "before").await.expect(202);
    world.reaches("before", "sent").await;
    first.go_silent();
    until("the next host", async || node.enqueue(&text("after"), "after").await.status != 503).await;
    world.reaches("after", "sent").await;
    assert!(node.log().contains("the primary is host 3"), "{}", node.log());
}

#[tokio::test]
async fn an_old_primary_that_still_answers_but_is_read_only_is_left() {
    let (mut world, servers) = Servers::start().await;
    world.migrate().await;
    let standby = servers.standby().await;
    let url = with_hosts(&world, &[standby.address().to_string(), servers.primary.address().to_string()]);
    let node = world.set("database_url", url).start().await;
    node.send(&text("before"), "before").await.expect(200);

    let mut old = session(&world.database.admin_url(), "ALTER SYSTEM SET default_transaction_read_only = on").await;
    old.execute("SELECT pg_reload_conf()").await.unwrap();
    until("the last write", async || node.enqueue(&text("between"), None).await.status == 503).await;
    servers.cut_off(&standby).await;
    let _promoted = standby.promote().await;
    until("the new primary", async || node.enqueue(&text("after"), "after").await.status != 503).await;
    until("the call", async || world.provider.accepted().contains(&"after".to_owned())).await;
    assert_eq!(world.provider.accepted().iter().filter(|words| *words == "before").count(), 1);
}

#[tokio::test]
async fn hosts_that_take_no_writes_are_named() {
    let mut world = World::new().await;
    let read_only = format!("ALTER DATABASE {} SET default_transaction_read_only = on", world.database.name);
    session(&world.database.url, &read_only).await;
    let (host, url) = (address(&world.database.url), world.database.url.clone());
    for url in [with_hosts(&world, &[host.clone(), host]), format!("{url}?target_session_attrs=read-write")] {
        assert_fails(&world.set("database_url", url).run(&["migrate"]).await, "a standby or read-only");
    }
}

#[tokio::test]
async fn connections_that_a_firewall_forgot_cost_no_request() {
    let mut world = World::new().await;
    let firewall = Proxy::to(&world.database.url).await;
    let node =
        world.set("database_url", &firewall.url).set("database_connections", 40).start_with(&["--only", "api"]).await;
    // Requests that wait together fill the pool.
    let lock = session(&world.database.url, "BEGIN; LOCK wa_outbox.migrations").await;
    let ours = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'wa-outbox'";
    let release = async {
        until("a full pool", async || world.rows(ours).await.len() >= 10).await;
        drop(lock);
    };
    let ask = async |_| node.get("/api/v1/sessions").await;
    let probe = async |_| node.get("/readyz").await;
    tokio::join!(join_all((0..12).map(probe)), join_all((0..12).map(ask)), release);
    // The connections that watch for a failover and for dead processes are never idle, and serve no request.
    let in_use =
        format!(r"{ours} AND state_change > now() - interval '1.5 s' AND query !~ 'wa_outbox\.(era|beat|note_alive)'");
    until("the connections to be idle", async || world.rows(&in_use).await.is_empty()).await;
    firewall.go_silent();
    firewall.restore();
    assert_eq!(node.send(&text("x"), None).await.expect(200)["status"], "sent");
}

#[tokio::test]
async fn a_service_stands_in_for_what_the_url_leaves_out() {
    let mut world = World::new().await;
    let (url, name) = (world.database.url.clone(), world.database.name.clone());
    let services = format!("[plain]\ndbname={name}\n[strict]\ngssencmode=require\n");
    std::fs::write(world.dir().join("services"), services).unwrap();
    for (service, problem) in [("strict", "gssencmode"), ("missing", "PGSERVICE names a service")] {
        world.env = vec![("PGSERVICEFILE".into(), "services".into()), ("PGSERVICE".into(), service.into())];
        assert_fails(&world.run(&["migrate"]).await, problem);
    }
    world
        .set("database_url", format!("{}?service=plain", url.strip_suffix(&name).unwrap()))
        .run(&["migrate"])
        .await
        .success();
    assert!(world.rows("SELECT id FROM wa_outbox.messages").await.is_empty());
}

#[tokio::test]
async fn a_statement_that_the_database_refuses_keeps_its_connection() {
    let mut world = World::new().await;
    let node = world.set("database_connections", 1).start_with(&["--only", "api"]).await;
    let refuse = "CREATE SEQUENCE refused_by;
        CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN PERFORM setval('refused_by', pg_backend_pid()); RAISE 'the app says no'; END $$;
        CREATE TRIGGER refuse BEFORE INSERT ON wa_outbox.messages FOR EACH ROW EXECUTE FUNCTION refuse()";
    world.sql(refuse).await;
    let mut processes = std::collections::HashSet::new();
    for is_sync in [false, true].repeat(8) {
        let reply = if is_sync { node.send(&text("x"), None).await } else { node.enqueue(&text("x"), None).await };
        assert_eq!(reply.status, 400);
        processes.insert(world.rows("SELECT last_value FROM refused_by").await[0].to_string());
    }
    // Sync sends may use the workers' four.
    assert!(processes.len() <= 5, "{processes:?}");
    world.sql("DROP FUNCTION refuse CASCADE").await;
    node.send(&text("x"), None).await.expect(200);

    let refuse_late = "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'too late'; END $$;
        CREATE CONSTRAINT TRIGGER refuse AFTER INSERT ON wa_outbox.messages INITIALLY DEFERRED
        FOR EACH ROW EXECUTE FUNCTION refuse()";
    world.sql(refuse_late).await;
    for _ in 0..2 {
        assert_eq!(node.send(&text("x"), None).await.status, 400);
    }
    assert!(!node.log().contains("no transaction in progress"));
}
