//! One session's way to its provider: the steps of a call, which are the same for all of them.

use std::sync::atomic::{AtomicBool, Ordering};

use reqwest::{RequestBuilder, Url};
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use tokio::time::Instant;

use super::{
    Acceptance, Access, Caller, Class, Download, Draft, Fault, KINDS, Kind, NoFile, Outcome, Part, Provider, Reply,
    Stamp, UploadedForm, Webhook,
    cloud::{TemplatePage, marketing},
    files::Fetch,
    fingerprint,
    http::{self, Policy, Requests, Route},
    live::{Finding, Inspection, Ours},
    secrets::strike_all,
    simulator,
    webhook::{is_secret, mark},
};
use crate::{
    input::settings::{ConfigError, Settings},
    input::text::excerpt,
    message::{Body, Rejection, ReplyMedia},
};

pub struct Channel {
    pub kind: &'static Kind,
    provider: Box<dyn Provider>,
    secrets: Vec<SecretString>,
    key_scope: Option<String>,
    route: Route,
    webhook_url: Option<String>,
    require_plus: bool,
    media_origins: Vec<Url>,
    /// The provider has refused an expiry, and taken the same message without one.
    lacks_expiry: AtomicBool,
}

impl Channel {
    pub fn configure(settings: &mut Settings, webhook_url: Option<&str>) -> Result<Self, ConfigError> {
        let names = KINDS.iter().map(|kind| kind.name).collect::<Vec<_>>().join(", ");
        let named = |name: &str| Kind::named(&name.to_lowercase().replace('_', "-"));
        let kind = settings.parsed("provider", format_args!("one of {names}"), named)?.unwrap_or(&KINDS[0]);
        let provider = (kind.configure)(settings, webhook_url)?;
        let key_scope = kind.repeats_safely.then(|| fingerprint(kind, &provider.basics().messages_url));
        let route = Route::new(Policy::read(settings)?);
        Ok(Self {
            kind,
            provider,
            secrets: settings.secrets(),
            key_scope,
            route,
            webhook_url: webhook_url.map(str::to_owned),
            require_plus: settings.flag("require_plus")?.unwrap_or(false),
            media_origins: settings.urls("media_origins")?,
            lacks_expiry: false.into(),
        })
    }

    /// Names the place where this session's idempotency keys count: the provider, its address and the account there.
    /// `None` at a provider that takes no keys.
    pub fn key_scope(&self) -> Option<&str> {
        self.key_scope.as_deref()
    }

    /// Puts every connection of the session under the guard: sends, uploads, logins and reads.
    pub fn restrict(&mut self, guard: http::Guard) {
        self.route.policy.guard = Some(guard);
    }

    pub fn encode(&self, body: Body, stamp: Stamp) -> Result<Draft, Rejection> {
        if self.require_plus {
            body.require_plus()?;
        }
        self.provider.encode(body, stamp)
    }

    /// Makes the call, uploads included, and is done by `deadline`.
    pub async fn send(&self, caller: &Caller, draft: Draft, stamp: Stamp, deadline: Instant) -> Outcome {
        match self.steps(caller.requests(&self.route, deadline), draft, stamp).await.unwrap_or_else(Outcome::Fault) {
            Outcome::Accepted(taken) => {
                Outcome::Accepted(taken.map(|taken| Acceptance { id: excerpt(&taken.id, 512), ..taken }))
            }
            Outcome::Fault(fault) => Outcome::Fault(self.without_secrets(fault)),
        }
    }

    /// Gives the provider's id for the file.
    pub async fn pass_on_upload(
        &self,
        caller: &Caller,
        form: UploadedForm,
        deadline: Instant,
    ) -> Result<String, Fault> {
        let request = self.provider.as_cloud().and_then(|cloud| cloud.form_request(form));
        let uploaded = self.upload(caller.requests(&self.route, deadline), request).await;
        uploaded.map_err(|fault| self.without_secrets(fault))
    }

    /// A customer's file. Its first bytes come by `deadline`, and the rest as they are read.
    pub async fn fetch_media(
        &self,
        caller: &Caller,
        media: &ReplyMedia,
        deadline: Instant,
    ) -> Result<Download, NoFile> {
        // A route of its own, so that no send's reply waits behind a large file.
        let route = Route::new(self.route.policy.clone());
        let requests = caller.requests(&route, deadline);
        let fetch = Fetch { provider: &*self.provider, requests, origins: &self.media_origins };
        fetch.file(media).await.map_err(|problem| match problem {
            NoFile::Failed(words) => NoFile::Failed(self.fit_to_store(words, 300)),
            NoFile::Gone | NoFile::Elsewhere => problem,
        })
    }

    /// Asks the provider what it can tell without sending.
    pub async fn check_live(&self, caller: &Caller, ours: Ours<'_>) -> Vec<Finding> {
        let mut inspection = Inspection {
            ours,
            webhook_url: self.webhook_url.as_deref(),
            provider: &*self.provider,
            caller,
            route: &self.route,
            findings: Vec::new(),
            is_shut_out: false,
        };
        self.provider.inspect(&mut inspection).await;
        let strike = |words| self.fit_to_store(words, 1000);
        let without_secrets =
            |finding: Finding| Finding { message: strike(finding.message), fix: finding.fix.map(strike), ..finding };
        inspection.findings.into_iter().map(without_secrets).collect()
    }

    /// A page of the business account's templates: the first, or the one at a cursor.
    pub async fn read_templates(
        &self,
        caller: &Caller,
        after: Option<&str>,
        deadline: Instant,
    ) -> Result<TemplatePage, Fault> {
        let request = self.provider.as_cloud().and_then(|cloud| cloud.templates_request(after));
        let request = request.ok_or_else(|| Class::Refused.fault("the session has no waba_id"))?;
        let no_page = || Class::Unavailable.fault("the reply is not a page of templates");
        let page = match self.access().exchange(caller.requests(&self.route, deadline), request).await {
            Ok(reply) if reply.is_success() => TemplatePage::read(reply.json).ok_or_else(no_page),
            Ok(reply) => Err(self.provider.classify(&reply).into_fault().unwrap_or_else(no_page)),
            Err(fault) => Err(fault),
        };
        page.map_err(|fault| self.without_secrets(fault.before_the_send()))
    }

    fn access(&self) -> &Access {
        &self.provider.basics().access
    }

    fn webhook_secret(&self) -> Option<&SecretString> {
        self.provider.basics().webhook_secret.as_ref()
    }

    async fn steps(&self, requests: Requests<'_>, draft: Draft, stamp: Stamp) -> Result<Outcome, Fault> {
        let Draft { mut payload, upload, gets_id } = draft;
        if let Some(upload) = upload
            && let Some(placeholder) = payload.pointer_mut(&upload.pointer)
        {
            // Boxed, or every call would carry the room for an upload.
            *placeholder = Box::pin(self.upload(requests, self.provider.upload_request(upload)))
                .await
                .map_err(Fault::before_the_send)?
                .into();
        }
        let reply = match self.provider.as_cloud().is_some_and(|cloud| cloud.has_two_routes_for(&payload)) {
            true => Box::pin(self.post_by_either_route(requests, payload, stamp)).await?,
            false => self.post(requests, payload, stamp).await?,
        };
        match self.provider.classify(&reply) {
            Outcome::Accepted(None) if gets_id => Err(Class::Ambiguous.fault("a success without a message id")),
            outcome => Ok(outcome),
        }
    }

    /// A template goes by the route of its category. If Meta turns it away for that, it goes by the other.
    async fn post_by_either_route(&self, requests: Requests<'_>, payload: Value, stamp: Stamp) -> Result<Reply, Fault> {
        let first = self.post(requests, payload.clone(), stamp).await?;
        if !marketing::is_for_the_other_route(&payload, stamp, &first) {
            return Ok(first);
        }
        let other = Stamp { marketing_template: !stamp.marketing_template, ..stamp };
        let second = self.post(requests, payload, other).await?;
        Ok(if marketing::is_switched_off(&second) { first } else { second })
    }

    /// The send itself, with its expiry where the provider takes one.
    async fn post(&self, requests: Requests<'_>, mut payload: Value, stamp: Stamp) -> Result<Reply, Fault> {
        let (provider, access) = (&self.provider, self.access());
        let expiry = stamp.expiry.filter(|_| !self.lacks_expiry.load(Ordering::Relaxed));
        let Some((expiry, (field, value))) = expiry.and_then(|expiry| Some((expiry, provider.expiry_field(expiry)?)))
        else {
            let request = provider.send_request(&payload, stamp);
            drop(payload);
            return access.exchange(requests, request).await;
        };
        payload[field] = value;
        let reply = access.exchange(requests, provider.send_request(&payload, stamp)).await?;
        if !provider.may_lack_expiry(&reply) || expiry.time_left().is_zero() {
            return Ok(reply);
        }
        payload.as_object_mut().and_then(|payload| payload.remove(field));
        let again = access.exchange(requests, provider.send_request(&payload, stamp)).await?;
        // If this is refused too, the fault was the message's, and says nothing about the field.
        if again.is_success() {
            self.lacks_expiry.store(true, Ordering::Relaxed);
        }
        Ok(again)
    }

    async fn upload(&self, requests: Requests<'_>, request: Option<(RequestBuilder, &str)>) -> Result<String, Fault> {
        let (request, id_pointer) =
            request.ok_or_else(|| Class::Refused.fault("the file cannot be uploaded to this provider"))?;
        let reply = self.access().exchange(requests, request).await?;
        match (reply.id(id_pointer), self.provider.classify(&reply)) {
            (Some(id), _) => Ok(id),
            (None, Outcome::Fault(fault)) if !reply.is_success() => Err(fault),
            (None, _) => Err(Class::Unavailable.fault("the upload's reply had no media id")),
        }
    }

    /// Providers quote a token that they refuse.
    fn without_secrets(&self, fault: Fault) -> Fault {
        Fault {
            provider_code: fault.provider_code.map(|code| self.fit_to_store(code, 100)),
            words: self.fit_to_store(fault.words, 1000),
            reserved_id: fault.reserved_id.map(|id| excerpt(&id, 512)),
            ..fault
        }
    }

    fn fit_to_store(&self, words: String, most: usize) -> String {
        let derived = self.access().derived_secrets();
        excerpt(&strike_all(words, self.secrets.iter().chain(&derived)), most)
    }

    pub fn posts_for_whole_server(&self) -> bool {
        self.provider.posts_for_whole_server()
    }

    pub fn is_sms(&self) -> bool {
        self.provider.is_sms()
    }

    pub fn has_marketing_route(&self) -> bool {
        self.provider.as_cloud().is_some_and(|cloud| cloud.marketing_route)
    }

    /// The one that stands in for its provider.
    pub fn simulator(&self) -> Option<&simulator::Api> {
        if let Access::Simulated(api) = self.access() { Some(api) } else { None }
    }

    pub fn missing_for_receipts(&self) -> Vec<&'static str> {
        self.provider.missing_for_receipts()
    }

    pub fn sender(&self) -> Option<&str> {
        self.provider.basics().sender.as_deref()
    }

    /// Whether its address can take the receipts of the other sessions on its number.
    pub fn takes_receipts_for_number(&self) -> bool {
        self.provider.has_address_for_number() && self.missing_for_receipts().is_empty()
    }

    /// Equal for the sessions of one provider whose posts are signed with the same secret. It may be stored.
    pub fn secret_mark(&self) -> Option<i64> {
        mark(self.webhook_secret()?, self.kind)
    }

    pub fn shares_secret_with(&self, other: &Self) -> bool {
        let secrets = self.webhook_secret().zip(other.webhook_secret());
        secrets.is_some_and(|(ours, theirs)| is_secret(ours, theirs.expose_secret()))
    }

    pub fn is_authentic(&self, webhook: &Webhook<'_>) -> bool {
        self.webhook_secret().is_some_and(|secret| self.provider.is_authentic(secret, webhook))
    }

    pub fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        self.provider.read_webhook(webhook)
    }

    /// The content type and body of the answer to a post that is stored.
    pub fn acknowledgement(&self) -> (&'static str, &'static str) {
        self.provider.acknowledgement()
    }

    /// The answer to a GET that proves the webhook address ours.
    pub fn handshake(&self, webhook: &Webhook<'_>) -> Option<String> {
        self.provider.as_cloud()?.app.handshake(webhook)
    }

    /// Meta's id of the business account that the number belongs to.
    pub fn business_account(&self) -> Option<&str> {
        self.provider.as_cloud()?.waba_id.as_deref()
    }

    pub fn phone_number_id(&self) -> Option<&str> {
        self.provider.as_cloud().and(self.sender())
    }
}
