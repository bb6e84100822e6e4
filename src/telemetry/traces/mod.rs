//! OpenTelemetry spans for requests and calls. They are made here from a few chosen values, and not from the log's
//! lines, so that no text, recipient or credential can get into one.

mod export;

use std::{
    collections::HashMap,
    time::{Duration, SystemTime},
};

pub use export::{flush, install};
use opentelemetry::{
    Context, KeyValue,
    propagation::TextMapPropagator,
    trace::{Link, Span, SpanBuilder, SpanContext, SpanKind, Status, TraceContextExt},
};
use opentelemetry_sdk::{propagation::TraceContextPropagator, trace::Span as SdkSpan};
use uuid::Uuid;

use crate::provider::{Class, Outcome};

pub const HEADER: &str = "traceparent";

/// A header as a message stores it. One that is malformed counts as none, as the standard asks.
pub fn sound_traceparent(header: &str) -> Option<String> {
    Some(context(Some(header)).span().span_context()).filter(|span| span.is_valid()).map(traceparent)
}

fn context(traceparent: Option<&str>) -> Context {
    let headers: HashMap<_, _> = traceparent.map(|text| (HEADER.to_owned(), text.to_owned())).into_iter().collect();
    TraceContextPropagator::new().extract_with_context(&Context::new(), &headers)
}

fn traceparent(span: &SpanContext) -> String {
    format!("00-{}-{}-{:02x}", span.trace_id(), span.span_id(), span.trace_flags())
}

/// It ends when it is dropped, as when the caller hangs up.
pub struct RequestSpan(Box<SdkSpan>);

impl RequestSpan {
    /// `route` is the pattern, since a path may name a recipient. `None` without an exporter.
    pub fn start(method: &'static str, route: &str, traceparent: Option<&str>) -> Option<Self> {
        let tracer = export::tracer()?;
        let attributes = [KeyValue::new("http.request.method", method), KeyValue::new("http.route", route.to_owned())];
        let span = SpanBuilder::from_name(format!("{method} {route}")).with_kind(SpanKind::Server);
        Some(Self(Box::new(span.with_attributes(attributes).start_with_context(tracer, &context(traceparent)))))
    }

    pub fn traceparent(&self) -> String {
        traceparent(self.0.span_context())
    }

    pub fn end(mut self, status: u16) {
        self.0.set_attribute(KeyValue::new("http.response.status_code", i64::from(status)));
        if status >= 500 {
            self.0.set_status(Status::error(""));
        }
    }
}

/// A call that has just ended.
pub struct Call<'a> {
    pub traceparent: Option<&'a str>,
    pub outbox_id: Uuid,
    pub organization: &'a str,
    pub session: &'a str,
    pub provider: &'static str,
    pub attempt: i32,
    /// From when the message became due.
    pub waited: Duration,
    pub took: Duration,
    pub outcome: &'a Outcome,
}

/// Writes the call's span and that of its wait. `call` is asked only if there is an exporter.
pub fn record_call<'a>(call: impl FnOnce() -> Call<'a>) {
    let Some(tracer) = export::tracer() else { return };
    let (call, ended) = (call(), SystemTime::now());
    let began = ended.checked_sub(call.took).unwrap_or(ended);
    let origin = context(call.traceparent);
    let span = |name: &'static str, start: SystemTime| {
        // A backend may have closed the trace by the time of a retry or a scheduled send. The link still leads there.
        let links = vec![Link::with_context(origin.span().span_context().clone())];
        SpanBuilder::from_name(name).with_start_time(start).with_links(links).with_attributes([
            KeyValue::new("wa_outbox.outbox_id", call.outbox_id.to_string()),
            KeyValue::new("wa_outbox.organization", call.organization.to_owned()),
            KeyValue::new("wa_outbox.session", call.session.to_owned()),
            KeyValue::new("wa_outbox.provider", call.provider),
            KeyValue::new("wa_outbox.attempt", i64::from(call.attempt)),
        ])
    };
    let mut wait = span("wait", began.checked_sub(call.waited).unwrap_or(began)).start_with_context(tracer, &origin);
    // Without an origin, this keeps the two in one trace.
    let parent = match origin.has_active_span() {
        true => origin.clone(),
        false => Context::new().with_remote_span_context(wait.span_context().clone()),
    };
    wait.end_with_timestamp(began);

    let mut span = span("call", began).with_kind(SpanKind::Client).start_with_context(tracer, &parent);
    let outcome = match call.outcome {
        Outcome::Accepted(_) => "accepted",
        Outcome::Fault(fault) => {
            // Codes only: the provider's words may quote the message.
            span.set_status(Status::error(word(fault.class)));
            span.set_attributes(fault.provider_code.clone().map(|code| KeyValue::new("wa_outbox.provider_code", code)));
            word(fault.class)
        }
    };
    span.set_attribute(KeyValue::new("wa_outbox.outcome", outcome));
    span.end_with_timestamp(ended);
}

fn word(class: Class) -> &'static str {
    match class {
        Class::Refused | Class::Unexplained | Class::TemplatePaused | Class::OptedOut => "refused",
        Class::Throttled | Class::PairLimited => "throttled",
        Class::Blocked => "blocked",
        Class::Unreachable | Class::Unavailable => "unavailable",
        Class::FailedBefore | Class::Ambiguous | Class::Pending | Class::Undetermined => "ambiguous",
    }
}
