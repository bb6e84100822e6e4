//! What `check` found.

use std::fmt::Display;

use serde_json::json;

use crate::{
    cli::output,
    input::text::excerpt,
    provider::live::{Finding, Level},
};

#[derive(Default)]
pub struct Report(Vec<Finding>);

impl Report {
    pub fn add(&mut self, finding: Finding) {
        self.0.push(finding);
    }

    pub fn ok(&mut self, check: &'static str, message: impl Display) {
        self.0.push(Finding { check, level: Level::Ok, message: message.to_string(), fix: None });
    }

    /// For a check of many things, which has one line if all of them are sound.
    pub fn ok_unless_found(&mut self, check: &'static str, message: impl Display) {
        if !self.0.iter().any(|finding| finding.check == check) {
            self.ok(check, message);
        }
    }

    pub fn warning(&mut self, check: &'static str, message: impl Display, fix: impl Display) {
        self.0.push(Finding { check, level: Level::Warning, message: message.to_string(), fix: Some(fix.to_string()) });
    }

    pub fn error(&mut self, check: &'static str, message: impl Display, fix: impl Display) {
        self.0.push(Finding { check, level: Level::Error, message: message.to_string(), fix: Some(fix.to_string()) });
    }

    pub fn problems(&self, strict: bool) -> u64 {
        let least = if strict { Level::Warning } else { Level::Error };
        self.0.iter().filter(|finding| finding.level >= least).count() as u64
    }

    pub fn print(&self, json: bool, strict: bool) -> anyhow::Result<()> {
        if json {
            return output::json(&json!({"ok": self.problems(strict) == 0, "data": self.0}));
        }
        for Finding { check, level, message, fix } in &self.0 {
            let level = match level {
                Level::Ok => "ok",
                Level::Warning => "warning",
                Level::Error => "error",
            };
            output::line(format_args!("{level:<9}{check:<15}{}", excerpt(message, 1500)))?;
            fix.iter().try_for_each(|fix| output::line(format_args!("{:<24}fix: {fix}", "")))?;
        }
        Ok(())
    }
}
