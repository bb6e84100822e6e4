//! What Meta tells about a number. Each matter has a read of its own, since one field that is denied fails them all.

use chrono::{DateTime, TimeDelta, Utc};
use secrecy::ExposeSecret;
use serde_json::Value;

use super::Cloud;
use crate::provider::{
    Access,
    http::{integer, join_words, scalar},
    live::{Inspection, Level},
    webhook::items,
};

const SOON: TimeDelta = TimeDelta::days(14);

pub(super) async fn inspect(cloud: &Cloud, inspection: &mut Inspection<'_>) {
    let fields = |fields| format!("../{}?fields={fields}", cloud.basics.sender.as_deref().unwrap_or_default());
    let Some(first) = inspection.ask(&fields("display_phone_number")).await else { return };
    if let Some(fault) = inspection.fault_in(&first).filter(|fault| fault.provider_code.as_deref() == Some("2500")) {
        return inspection.error("provider", fault.words, "check base_url, graph_version and phone_number_id");
    }
    if inspection.content("token", "the number", first).is_some() {
        inspection.accepted();
    }
    if let Access::Bearer(token) | Access::Proven { token, .. } = &cloud.basics.access {
        let token: String = form_urlencoded::byte_serialize(token.expose_secret().as_bytes()).collect();
        // Meta describes a token only to its app's own developers, so a refusal here means nothing.
        if let Some(reply) = inspection.ask(&format!("../debug_token?input_token={token}")).await {
            token_details(inspection, &reply.json["data"]);
        }
    }
    let read = inspection.read("number", "the number's health", &fields("health_status")).await;
    let entities = read.as_ref().map_or(&[][..], |read| items(&read["health_status"]["entities"]));
    health(inspection, entities);
    let pace = fields("throughput,quality_rating,is_on_biz_app");
    if let Some(read) = inspection.read("limits", "the number's throughput", &pace).await {
        throughput(inspection, &read);
    }
    let tier = "whatsapp_business_manager_messaging_limit";
    if let Some(read) = inspection.read("limits", "the daily limit of recipients", &fields(tier)).await {
        daily_limit(inspection, read[tier].as_str().unwrap_or_default());
    }
    if let Some(read) = inspection.read("webhook", "where receipts go", &fields("webhook_configuration")).await {
        // The number's own address overrides the account's, and that the app's.
        let levels = ["phone_number", "whatsapp_business_account", "application"];
        let address = levels.into_iter().find_map(|level| read["webhook_configuration"][level].as_str());
        inspection.webhooks(address.as_slice(), "in the app's WhatsApp configuration, subscribe to `messages` and");
    }
    let account = entities.iter().find(|entity| entity["entity_type"] == "WABA");
    if let Some(account) = account.and_then(|account| integer(&account["id"]))
        && let Some(read) =
            inspection.read("webhook", "the account's apps", &format!("../{account}/subscribed_apps")).await
    {
        subscription(inspection, account, entities, &read["data"]);
    }
}

fn token_details(inspection: &mut Inspection<'_>, token: &Value) {
    let end = integer(&token["expires_at"]).filter(|seconds| *seconds > 0);
    if let Some(end) = end.and_then(DateTime::from_timestamp_secs).filter(|end| *end < Utc::now() + SOON) {
        let problem = format!("the token expires at {}", end.format("%Y-%m-%d %H:%M UTC"));
        inspection.warning("token", problem, "create a system user's token that never expires");
    }
    let granted = items(&token["granular_scopes"]).iter().map(|scope| &scope["scope"]).chain(items(&token["scopes"]));
    let granted: Vec<_> = granted.filter_map(Value::as_str).collect();
    if !granted.is_empty() && !granted.contains(&"whatsapp_business_messaging") {
        let problem = "the token lacks the permission whatsapp_business_messaging";
        inspection.error("token", problem, "create a token that has it");
    }
}

/// Judged by the entities, since Meta's total also counts matters that stop no message.
pub(in crate::provider) fn health(inspection: &mut Inspection<'_>, entities: &[Value]) {
    let mut is_sound = !entities.is_empty();
    for entity in entities {
        let (level, state) = match entity["can_send_message"].as_str() {
            Some("BLOCKED") => (Level::Error, "blocks"),
            Some("LIMITED") => (Level::Warning, "limits"),
            _ => continue,
        };
        is_sound = false;
        let part = match entity["entity_type"].as_str() {
            Some("PHONE_NUMBER") => "the number",
            Some("WABA") => "the business account",
            Some("APP") => "the app",
            _ => "the business",
        };
        let said = |field: &str| items(&entity["errors"]).iter().map(|error| &error[field]).collect::<Vec<_>>();
        let why = join_words(&[said("error_description"), items(&entity["additional_info"]).iter().collect()].concat());
        let fix = join_words(&said("possible_solution"));
        let fix = if fix.is_empty() { "see WhatsApp Manager" } else { &fix };
        inspection.problem(
            level,
            "number",
            format!("Meta {state} sending by {part}: {why}").trim_end_matches(": "),
            fix,
        );
    }
    if is_sound {
        inspection.ok("number", "Meta lets it send");
    }
}

fn throughput(inspection: &mut Inspection<'_>, number: &Value) {
    if let Some(rating @ ("YELLOW" | "RED")) = number["quality_rating"].as_str() {
        let problem = format!("its quality rating is {}", rating.to_lowercase());
        inspection.warning("number", problem, "send less marketing, and only to those who asked for it");
    }
    let allowed = match number["throughput"]["level"].as_str() {
        _ if number["is_on_biz_app"] == true => 20,
        Some("STANDARD") => 80,
        Some("HIGH") => 1000,
        _ => return,
    };
    let rates = inspection.ours.limits.iter().map(|limit| f64::from(limit.count) / limit.per.as_secs_f64());
    if rates.fold(f64::INFINITY, f64::min) <= f64::from(allowed) {
        return inspection.ok("limits", format_args!("within Meta's {allowed} messages a second"));
    }
    let problem = format!("Meta allows {allowed} messages a second, incoming ones included, and `limits` allows more");
    let fix = format!("set limits = [{{ count = {}, per = \"1s\", burst = {} }}]", allowed * 7 / 8, allowed / 8);
    inspection.warning("limits", problem, fix);
}

fn daily_limit(inspection: &mut Inspection<'_>, tier: &str) {
    let written = tier.trim_start_matches("TIER_").replace('K', "000");
    let Ok(allowed) = written.parse::<u32>() else {
        if written == "UNLIMITED" {
            inspection.ok("limits", "Meta sets no daily limit of recipients");
        }
        return;
    };
    let ours = match inspection.ours.recipients {
        Some(count) if count <= allowed => {
            return inspection.ok("limits", format_args!("within Meta's {allowed} recipients a day"));
        }
        Some(count) => format!("recipient_limit allows {count}"),
        None => "this session has no recipient_limit".into(),
    };
    let problem = format!("Meta allows templates to {allowed} recipients a day, and {ours}");
    inspection.warning("limits", problem, format_args!("set recipient_limit = {{ count = {allowed}, per = \"24h\" }}"));
}

/// An app gets an account's webhooks only after it has subscribed to that account.
fn subscription(inspection: &mut Inspection<'_>, account: i64, entities: &[Value], apps: &Value) {
    let Some(apps) = apps.as_array() else { return };
    let ours = entities.iter().find(|entity| entity["entity_type"] == "APP").and_then(|app| scalar(&app["id"]));
    let is_ours = |app: &Value| {
        let id = scalar(&app["whatsapp_business_api_data"]["id"]);
        ours.is_none() || id.is_none() || id == ours
    };
    if apps.iter().any(is_ours) {
        return inspection.ok("webhook", "the app is subscribed to the business account");
    }
    let problem = "the app is not subscribed to the business account, so no receipts arrive";
    inspection.warning("webhook", problem, format_args!("POST /{account}/subscribed_apps at Meta, with this token"));
}
