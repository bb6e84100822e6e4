//! A session's credentials: fixed ones, or a token that a login gives and that is renewed as needed.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use reqwest::{RequestBuilder, Url, header::HeaderValue};
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use tokio::time::{Instant, timeout_at};

use super::{
    Class, Fault, Reply,
    http::{self, Requests},
    simulator,
};
use crate::input::settings::{ConfigError, Settings};

/// Enough for every token that a call under way can still be using.
const TOKENS_REMEMBERED: usize = 8;

pub enum Access {
    Bearer(SecretString),
    /// A token with Meta's `appsecret_proof`, which shows that we have the app's secret too.
    Proven {
        token: SecretString,
        proof: SecretString,
    },
    /// A key, in the header of this name.
    Key(&'static str, SecretString),
    Basic(Pair),
    Login(Box<Login>),
    /// None are needed, since no request leaves the process.
    Simulated(Arc<simulator::Api>),
}

/// A name and its secret, for HTTP Basic.
pub struct Pair {
    pub name: String,
    pub secret: SecretString,
}

/// What differs between one provider's login and another's.
pub struct Scheme {
    /// The settings that hold the name and the secret.
    pub settings: (&'static str, &'static str),
    pub body: fn(RequestBuilder) -> RequestBuilder,
    /// JSON pointers into the reply.
    pub token: &'static str,
    pub words: &'static [&'static str],
    pub lifetime: fn(&Value) -> Option<Duration>,
}

pub struct Login {
    scheme: &'static Scheme,
    url: Url,
    pair: Pair,
    /// Held during a login, so that there is one at a time: at some providers each revokes the last.
    latest: tokio::sync::Mutex<Latest>,
    obtained: Mutex<VecDeque<SecretString>>,
}

enum Latest {
    Nothing,
    Token { token: SecretString, renew_at: Option<Instant> },
    Failure { fault: Fault, at: Instant },
}

impl Pair {
    /// Both settings, or neither.
    pub fn read(
        settings: &mut Settings,
        name: &'static str,
        secret: &'static str,
    ) -> Result<Option<Self>, ConfigError> {
        match (settings.text(name)?, settings.secret(secret)?) {
            (Some(name), Some(secret)) => Ok(Some(Self { name, secret })),
            (Some(_), None) => Err(settings.missing(secret)),
            (None, Some(_)) => Err(settings.missing(name)),
            (None, None) => Ok(None),
        }
    }

    fn authorize(&self, request: RequestBuilder) -> RequestBuilder {
        request.basic_auth(&self.name, Some(self.secret.expose_secret()))
    }

    fn encoded(&self) -> SecretString {
        BASE64_STANDARD.encode(format!("{}:{}", self.name, self.secret.expose_secret())).into()
    }
}

impl Access {
    pub fn token(settings: &mut Settings) -> Result<Self, ConfigError> {
        settings.required_secret("token").map(Self::Bearer)
    }

    pub fn key(settings: &mut Settings, header: &'static str) -> Result<Self, ConfigError> {
        settings.required_secret("token").map(|key| Self::Key(header, key))
    }

    /// A login at `url` if the scheme's settings are given, else the fixed `token`.
    pub fn login_or_token(settings: &mut Settings, scheme: &'static Scheme, url: Url) -> Result<Self, ConfigError> {
        let (name, secret) = scheme.settings;
        match (Pair::read(settings, name, secret)?, settings.secret("token")?) {
            (Some(pair), _) => {
                let (latest, obtained) = (Latest::Nothing.into(), Mutex::default());
                Ok(Self::Login(Box::new(Login { scheme, url, pair, latest, obtained })))
            }
            (None, Some(token)) => Ok(Self::Bearer(token)),
            (None, None) => {
                Err(settings.error("token", format_args!("is required, unless {name} and {secret} are set")))
            }
        }
    }

    /// Makes the request with these credentials.
    pub async fn exchange(&self, requests: Requests<'_>, request: RequestBuilder) -> Result<Reply, Fault> {
        match self {
            Self::Bearer(_) | Self::Key(..) | Self::Basic(_) => {
                requests.exchange(self.authorize(requests, request).await?).await
            }
            Self::Proven { proof, .. } => {
                let request = request.query(&[("appsecret_proof", proof.expose_secret())]);
                requests.exchange(self.authorize(requests, request).await?).await
            }
            // Boxed, so that the calls of other sessions do not carry its state.
            Self::Login(login) => Box::pin(login.exchange(requests, request)).await,
            Self::Simulated(api) => Box::pin(simulator::exchange(api, requests, request)).await,
        }
    }

    /// Adds the header with the credentials.
    pub async fn authorize(&self, requests: Requests<'_>, request: RequestBuilder) -> Result<RequestBuilder, Fault> {
        Ok(match self {
            Self::Bearer(token) | Self::Proven { token, .. } => request.bearer_auth(token.expose_secret()),
            Self::Key(header, key) => {
                let value = HeaderValue::from_str(key.expose_secret());
                let mut value = value.map_err(|_| Class::Blocked.fault("the token cannot go in a header"))?;
                value.set_sensitive(true);
                request.header(*header, value)
            }
            Self::Basic(pair) => pair.authorize(request),
            Self::Simulated(_) => request,
            Self::Login(login) => request.bearer_auth(Box::pin(login.token(requests, None)).await?.expose_secret()),
        })
    }

    /// What a provider may quote that is as good as a secret, yet in no setting.
    pub fn derived_secrets(&self) -> Vec<SecretString> {
        match self {
            Self::Bearer(_) | Self::Key(..) | Self::Simulated(_) => Vec::new(),
            Self::Proven { proof, .. } => vec![proof.clone()],
            Self::Basic(pair) => vec![pair.encoded()],
            Self::Login(login) => {
                let obtained = login.obtained.lock().unwrap_or_else(PoisonError::into_inner);
                obtained.iter().cloned().chain([login.pair.encoded()]).collect()
            }
        }
    }
}

impl Login {
    async fn exchange(&self, requests: Requests<'_>, request: RequestBuilder) -> Result<Reply, Fault> {
        let again = request.try_clone();
        let token = self.token(requests, None).await?;
        let reply = requests.exchange(request.bearer_auth(token.expose_secret())).await?;
        match again {
            // A 401 sent nothing, so the repeat cannot be a duplicate.
            Some(again) if reply.status == 401 => {
                let renewed = self.token(requests, Some(&token)).await?;
                requests.exchange(again.bearer_auth(renewed.expose_secret())).await
            }
            _ => Ok(reply),
        }
    }

    async fn token(&self, requests: Requests<'_>, refused: Option<&SecretString>) -> Result<SecretString, Fault> {
        let asked = Instant::now();
        let mut latest = (timeout_at(requests.deadline, self.latest.lock()).await)
            .map_err(|_| Class::Unavailable.fault("the login took longer than provider_timeout"))?;
        match &*latest {
            Latest::Token { token, renew_at }
                if renew_at.is_none_or(|at| Instant::now() < at)
                    && refused.is_none_or(|refused| refused.expose_secret() != token.expose_secret()) =>
            {
                return Ok(token.clone());
            }
            // The calls that waited for a login share its failure, or a wrong password would be tried by each.
            Latest::Failure { fault, at } if *at >= asked => return Err(fault.clone()),
            Latest::Nothing | Latest::Token { .. } | Latest::Failure { .. } => {}
        }
        match self.log_in(requests).await {
            Ok((token, renew_at)) => {
                let mut obtained = self.obtained.lock().unwrap_or_else(PoisonError::into_inner);
                obtained.push_front(token.clone());
                obtained.truncate(TOKENS_REMEMBERED);
                *latest = Latest::Token { token: token.clone(), renew_at };
                Ok(token)
            }
            Err(fault) => {
                let fault = Fault { words: format!("the login failed: {}", fault.words), ..fault.before_the_send() };
                *latest = Latest::Failure { fault: fault.clone(), at: Instant::now() };
                Err(fault)
            }
        }
    }

    /// A new token and the time to replace it. One of unknown lifetime serves until it is refused.
    async fn log_in(&self, requests: Requests<'_>) -> Result<(SecretString, Option<Instant>), Fault> {
        let began = Instant::now();
        let request = (self.scheme.body)(self.pair.authorize(http::post(&self.url)));
        let reply = requests.exchange(request).await?;
        if let Some(token) = reply.id(self.scheme.token) {
            let usable =
                (self.scheme.lifetime)(&reply.json).map(|life| life - (life / 10).min(Duration::from_secs(60)));
            return Ok((token.into(), usable.and_then(|usable| began.checked_add(usable))));
        }
        let class = match reply.status {
            200..=299 => return Err(Class::Unavailable.fault("its reply had no token")),
            429 => Class::Throttled,
            408 | 500.. => Class::Unavailable,
            _ => Class::Blocked,
        };
        let words: Vec<_> = self.scheme.words.iter().filter_map(|pointer| reply.json.pointer(pointer)).collect();
        Err(reply.fault(class, &Value::Null, &words))
    }
}
