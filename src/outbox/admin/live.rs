//! Asking a session's provider whether its settings work, without sending.

use tokio::sync::watch;

use crate::{
    config::SendingRules,
    provider::{
        Caller, Channel,
        live::{Finding, Level},
    },
    session::Sessions,
};

/// The session need not be among `sessions` yet.
pub async fn check_live(
    (name, organization): (&str, &str),
    channel: &Channel,
    rules: &SendingRules,
    sessions: &watch::Receiver<Sessions>,
    caller: &Caller,
) -> Vec<Finding> {
    let on_number: Vec<_> = sessions.borrow().on_number(organization, channel).cloned().collect();
    let receivers = on_number.iter().filter(|other| other.channel.takes_receipts_for_number());
    let ours = rules.to_compare(receivers.map(|other| other.name.as_str()).collect());
    let lack = without_receipts(channel).filter(|_| ours.same_number.iter().all(|other| *other == name));
    let mut findings = channel.check_live(caller, ours).await;
    findings.retain(|finding| lack.is_none() || (finding.check, finding.level) != ("webhook", Level::Ok));
    findings.extend(lack);
    findings
}

/// The provider may post to the right address, and yet each post is refused.
pub(super) fn without_receipts(channel: &Channel) -> Option<Finding> {
    let missing = channel.missing_for_receipts();
    (!missing.is_empty()).then(|| Finding {
        check: "webhook",
        level: Level::Warning,
        message: "this session takes no receipt, so nothing shows as delivered or undelivered".into(),
        fix: Some(format!("set {}, unless another session on its number has that", missing.join(" and "))),
    })
}
