//! Many messages in one request, each with an answer of its own.

use std::{fmt, sync::Arc};

use serde::{
    Deserialize, Deserializer,
    de::{Error as _, SeqAccess, Visitor},
};
use serde_json::value::RawValue;
use tokio::{sync::watch, time::Instant};

use super::{
    check::Request,
    submit::{Error, Intake, Submitted},
};
use crate::{
    message::{Rejection, json},
    session::{Session, Sessions},
    store::{self, NewMessage},
};

const MOST_MESSAGES: usize = 1000;
/// Of the bodies in one statement.
const SLICE_BYTES: usize = 1 << 20;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with `messages`")]
struct Bulk<'a> {
    #[serde(borrow, deserialize_with = "at_most_1000")]
    messages: Vec<&'a RawValue>,
}

/// Stops at the limit, since a body may hold millions of items.
fn at_most_1000<'de, D: Deserializer<'de>>(parser: D) -> Result<Vec<&'de RawValue>, D::Error> {
    struct Messages;

    impl<'de> Visitor<'de> for Messages {
        type Value = Vec<&'de RawValue>;

        fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
            formatter.write_str("an array of messages")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Self::Value, A::Error> {
            let mut messages = Vec::new();
            while let Some(message) = input.next_element()? {
                if messages.len() == MOST_MESSAGES {
                    return Err(A::Error::custom("there are more than 1,000; split the request"));
                }
                messages.push(message);
            }
            Ok(messages)
        }
    }

    parser.deserialize_seq(Messages)
}

pub type Checked = Result<Arc<NewMessage>, Rejection>;

/// Refuses the request as a whole only if it is no list of messages.
pub fn check(
    bytes: Vec<u8>,
    session: &Session,
    sessions: &watch::Receiver<Sessions>,
    traceparent: Option<String>,
) -> Result<Vec<Checked>, Rejection> {
    let text = json::decode(&bytes)?;
    if !text.trim_start().starts_with('{') {
        return Err(Rejection::invalid("body", r#"must be a JSON object: {"messages": […]}"#));
    }
    let Bulk { messages } = serde_json::from_str(&text).map_err(|error| Rejection::invalid("messages", error))?;
    let check = |message: &RawValue| {
        let mut request = Request::read(message.get().into())?;
        let key = request.take_key()?;
        request.options.extras.traceparent.clone_from(&traceparent);
        Ok(request.check_for(session, sessions)?.into_message(&session.name, &session.organization, key))
    };
    Ok(messages.into_iter().map(check).collect())
}

impl Intake {
    /// Queues the sound ones in their order. It fails as a whole only if the database is away from the start.
    pub async fn queue_all(
        &self,
        checked: &[Checked],
        deadline: Instant,
    ) -> store::Result<Vec<Result<Submitted, Error>>> {
        let mut results = Vec::with_capacity(checked.len());
        let mut away = None;
        while results.len() < checked.len() {
            let slice = first_slice(&checked[results.len()..]);
            let mut settled = match &away {
                Some(_) => Vec::new(),
                None => match self.queue_together(slice).await {
                    Err(error @ store::Error::Unavailable(_)) if results.is_empty() => return Err(error),
                    // Whichever of them is at fault will be alone in that.
                    Err(store::Error::Busy(_) | store::Error::Refused(_) | store::Error::TooSlow(_)) => Vec::new(),
                    Err(error) => {
                        away = Some(error);
                        Vec::new()
                    }
                    Ok(settled) => settled,
                },
            }
            .into_iter();
            for message in slice {
                let result = match (settled.next().flatten(), message, &away) {
                    (Some(result), ..) => result,
                    (None, Err(rejection), _) => Err(rejection.clone().into()),
                    (None, Ok(_), Some(error)) => Err(error.clone().into()),
                    (None, Ok(message), None) => self.queue(message, deadline).await,
                };
                if let Err(Error::Store(error @ store::Error::Unavailable(_))) = &result {
                    away = Some(error.clone());
                }
                results.push(result);
            }
        }
        Ok(results)
    }

    /// `None` for each that is still to be dealt with. After an error, nothing is known to be stored.
    async fn queue_together(&self, slice: &[Checked]) -> store::Result<Vec<Option<Result<Submitted, Error>>>> {
        let now = self.store.now().await?;
        let is_in_time = |message: &NewMessage| message.options.expires_at.is_none_or(|time| time > now);
        let sound = slice.iter().enumerate().filter_map(|(at, message)| Some((at, &**message.as_ref().ok()?)));
        let (places, messages): (Vec<_>, Vec<_>) = sound.filter(|(_, message)| is_in_time(message)).unzip();
        let mut settled: Vec<_> = slice.iter().map(|_| None).collect();
        let (mut taken_places, mut taken) = (Vec::new(), Vec::new());
        for ((at, message), id) in places.into_iter().zip(&messages).zip(self.store.enqueue(&messages).await?) {
            match id {
                Some(id) => settled[at] = Some(Ok(Submitted::queued(id))),
                None => {
                    taken_places.push(at);
                    taken.push(*message);
                }
            }
        }
        // The new ones are stored by now, so an error here must not have them stored again.
        for (at, known) in taken_places.into_iter().zip(self.store.known_of(&taken).await.unwrap_or_default()) {
            settled[at] = known.map(|known| self.replay(known));
        }
        Ok(settled)
    }
}

fn first_slice(checked: &[Checked]) -> &[Checked] {
    let mut bytes = 0;
    let fits = |message: &&Checked| {
        bytes += message.as_ref().map_or(0, |message| message.body.len());
        bytes <= SLICE_BYTES
    };
    &checked[..checked.iter().take_while(fits).count().max(1)]
}
