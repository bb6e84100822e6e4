//! Which settings a session lacks before its provider's receipts can be taken.

use std::path::Path;

use super::{Config, source};
use crate::settings::{ConfigError, Settings};

impl Config {
    /// Each setting as its path, with its session. `path` is the file that this configuration was loaded from.
    pub fn missing_for_receipts(&self, path: Option<&Path>) -> Result<Vec<(String, String)>, ConfigError> {
        let tables = Settings::new(source::load(path)?, "").table_or_empty("sessions")?.into_named_tables()?;
        let mut missing = Vec::new();
        for (name, mut table) in tables {
            let Some(session) = self.sessions.iter().find(|session| session.name == name) else { continue };
            // Any one of an inner list will do.
            let needs: &[&[&'static str]] = match session.channel.kind.name {
                "cloud" => &[&["app_secret"], &["verify_token"]],
                "twilio" => &[&["webhook_secret", "auth_token", "token"]],
                _ => &[&["webhook_secret"]],
            };
            for choices in needs {
                if !choices.iter().any(|setting| matches!(table.secret(setting), Ok(Some(_)))) {
                    missing.push((name.clone(), format!("sessions.{name}.{}", choices[0])));
                }
            }
            if session.channel.kind.name == "twilio" && self.http.public_url.is_none() {
                missing.push((name, "http.public_url".into()));
            }
        }
        Ok(missing)
    }
}
