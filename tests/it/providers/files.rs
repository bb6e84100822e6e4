//! Each provider's way to a customer's file, and who gets the credentials on it.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use super::{
    chirp::CHIRP,
    cloud::CLOUD,
    dialog360::DIALOG360,
    evolution::EVOLUTION,
    onprem::ONPREM,
    replies::{stored, write},
    rig::{Double, Rig},
    twilio::TWILIO,
    waha::WAHA,
};
use crate::support::{Answer, Call, Provider, Reply};

const FILE: &[u8] = b"\x89PNG\r\n\x1a\n\0\xff";

fn has_credentials(call: &Call) -> bool {
    ["authorization", "apikey", "x-api-key", "d360-api-key"].iter().any(|name| call.header(name).is_some())
}

/// With a store of files that is in the session's `media_origins`.
async fn start(double: &'static Double) -> (Rig, Provider) {
    let (mut world, store) = (double.world().await, Provider::start());
    store.always(Answer::raw(200, FILE));
    world.set("sessions.main.replies", true).set("sessions.main.media_origins", [store.url()]);
    (double.start_in(world).await, store)
}

/// The provider answers a path as `routes` says, and any other with 404.
async fn fetch(rig: &Rig, provider: &str, message: Value, routes: Vec<(&'static str, Answer)>) -> Reply {
    rig.world.provider.answer(move |call| {
        assert!(has_credentials(&call), "{call:?}");
        let found = routes.iter().find(|(path, _)| *path == call.path);
        std::future::ready(found.map_or(Answer::raw(404, ""), |(_, answer)| answer.clone()))
    });
    write(rig, provider, message).await;
    let reply = stored(rig).await.pop().unwrap();
    rig.node.get(&format!("/api/v1/replies/{}/media", reply["id"].as_str().unwrap())).await
}

fn image(id: &str) -> Value {
    json!({"type": "image", "image": {"id": id, "mime_type": "image/png"}})
}

fn at(url: String) -> Answer {
    Answer::json(200, json!({"url": url}))
}

fn redirect(url: &str) -> Answer {
    Answer::raw(307, "").header("Location", url)
}

#[tokio::test]
async fn each_provider_gives_its_file_and_a_store_gets_no_credentials() {
    let check = async |double: &'static Double| {
        let (rig, store) = start(double).await;
        let (own, file) = (rig.world.provider.url(), Answer::raw(200, FILE));
        let (message, routes) = match double.provider {
            "cloud" => (image("7"), vec![("/v26.0/7?phone_number_id=1000", at(format!("{own}/f"))), ("/f", file)]),
            "onprem" => (image("7"), vec![("/v1/media/7", file)]),
            "360dialog" => (image("7"), vec![("/7", at(format!("{}/f/?mid=7", store.url()))), ("/f/?mid=7", file)]),
            "chirp" => (image("med_7"), vec![("/v1/media/med_7", at(store.url()))]),
            "twilio" => {
                let message = json!({"MediaUrl0": format!("{own}/Media/ME1"), "MediaContentType0": "image/png"});
                (message, vec![("/Media/ME1", redirect(&store.url()))])
            }
            "evolution" => {
                let encoded =
                    Answer::json(201, json!({"caption": "\"base64\":\"", "base64": BASE64_STANDARD.encode(FILE)}));
                let message = json!({"message": {"imageMessage": {"mimetype": "image/png"}}});
                (message, vec![("/chat/getBase64FromMediaMessage/My%20shop", encoded)])
            }
            // Its first copy is gone, and it calls itself by another name.
            _ => {
                let media = |name| json!({"url": format!("{}/api/files/{name}", store.url()), "mimetype": "image/png"});
                let again = Answer::json(200, json!({"media": media("new")}));
                let look_up = "/api/default/chats/9@lid/messages/false_9@lid_1?downloadMedia=true";
                let message = json!({"id": "false_9@lid_1", "hasMedia": true, "media": media("old")});
                (message, vec![(look_up, again), ("/api/files/new", file)])
            }
        };
        let reply = fetch(&rig, double.provider, message, routes).await;
        assert_eq!((reply.status, &*reply.body), (200, FILE), "{}: {reply:?}", double.provider);
        assert_eq!(store.count(), usize::from(["chirp", "twilio"].contains(&double.provider)));
        assert!(!store.calls().iter().any(has_credentials));
    };
    futures_util::future::join_all([&CLOUD, &ONPREM, &DIALOG360, &CHIRP, &TWILIO, &EVOLUTION, &WAHA].map(&check)).await;
}

#[tokio::test]
async fn no_id_or_redirect_leads_anywhere_else() {
    let ((rig, store), stranger) = (start(&CLOUD).await, Provider::start());
    let (look_up, own) = ("/v26.0/7?phone_number_id=1000", format!("{}/f", rig.world.provider.url()));
    for (id, routes, status, calls) in [
        ("../debug_token", vec![], 502, 0),
        ("7", vec![(look_up, Answer::refuse(400, 100))], 404, 1),
        ("7", vec![(look_up, at(stranger.url()))], 502, 1),
        ("7", vec![(look_up, at(own.clone())), ("/f", redirect(&stranger.url()))], 502, 2),
        ("7", vec![(look_up, at(own.clone())), ("/f", redirect("/f"))], 502, 5),
    ] {
        let before = rig.world.provider.count();
        assert_eq!(
            (fetch(&rig, "cloud", image(id), routes).await.status, rig.world.provider.count() - before),
            (status, calls)
        );
    }
    assert_eq!((stranger.count(), store.count()), (0, 0));
}
