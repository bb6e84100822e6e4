//! A scene's sessions: their settings, and the steps that change them.

use reqwest::Method;
use serde_json::json;

use super::{DAILY_LIMIT, MARKETING_CAP, PEOPLE, Scene, phone};
use crate::mixer::stage::Stage;
use crate::mixer::steps::Setting;
use crate::support::{APP_SECRET, TOKEN, with};

impl Scene {
    pub(super) async fn move_backlog(&mut self, stage: &Stage<'_>) {
        let [from, to] = &self.sessions()[..] else { return };
        let before = self.record.evidence.messages.len();
        for message in self.record.evidence.messages.iter_mut().filter(|message| message.session == *from) {
            message.may_have_moved = true;
            // They keep their order, but not before what their old session is given later.
            message.line = message.line.take().map(|line| format!("{line} before {before}"));
        }
        self.ask(stage, &[200], Method::POST, &format!("sessions/{from}/move"), |it| it.json(&json!({ "to": to })))
            .await;
    }

    pub(super) async fn change_session(&mut self, stage: &Stage<'_>, moves: bool) {
        self.number += u32::from(moves);
        (self.has_changed_session, self.record.evidence.may_miss_receipts) = (true, true);
        self.put_session(stage, &self.name.clone()).await;
    }

    pub(super) async fn put_session(&mut self, stage: &Stage<'_>, session: &str) {
        let has = |setting| self.settings.contains(&setting);
        let everywhere = json!({
            "organization": self.name, "base_url": stage.world.provider.url(), "token": TOKEN,
            "limits": Vec::from_iter(has(Setting::Paced).then(|| json!({"count": 2, "per": "1s", "burst": 1}))),
            "only_to": has(Setting::OnlyTo).then(|| Vec::from_iter((0..PEOPLE - 1).map(|person| phone(person, true)))),
            "pause_between": has(Setting::Pauses).then_some(["20ms", "300ms"]),
            "keep_bodies": has(Setting::KeepBodies).then_some("2s"),
        });
        let at_the_gateway = json!({"provider": "gateway", "remote_session": session});
        let at_meta = json!({
            "app_secret": APP_SECRET, "phone_number_id": self.number.to_string(), "stop_words": ["stop"],
            "resend_undelivered": has(Setting::ResendUndelivered),
            "resend_unknown_after": has(Setting::ResendUnknown).then_some("1s"),
            "recipient_limit": has(Setting::DailyLimit).then(|| json!({"count": DAILY_LIMIT, "per": "24h"})),
            "replies": has(Setting::Replies),
            "marketing_cap": has(Setting::MarketingCap).then(|| json!({"count": MARKETING_CAP, "per": "24h"})),
            "on_template_paused": if has(Setting::WaitForTemplates) { "wait" } else { "fail" },
        });
        let mut settings =
            with(everywhere, if self.gateway().as_deref() == Some(session) { at_the_gateway } else { at_meta });
        settings.as_object_mut().expect("settings").retain(|_, value| !value.is_null());
        let path = format!("admin/sessions/{session}");
        self.ask(stage, &[200, 201], Method::PUT, &path, |request| request.json(&settings)).await;
    }

    pub(super) fn gateway(&self) -> Option<String> {
        self.settings.contains(&Setting::Gateway).then(|| format!("{}-gateway", self.name))
    }

    /// Those at the Cloud API.
    pub(super) fn sessions(&self) -> Vec<String> {
        let twin = self.settings.contains(&Setting::Twin).then(|| format!("{}-twin", self.name));
        [self.name.clone()].into_iter().chain(twin).collect()
    }
}
