//! The console: static files that call the JSON API. `docs/console.md` is its manual.

use axum::{
    http::header,
    response::{IntoResponse, Response},
};

use crate::provider::KINDS;

/// Trusted Types with no policy make the browser refuse to parse any string as markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; \
    trusted-types 'none'";

/// Each file's name, type and content.
macro_rules! embed {
    ($($content_type:literal: [$($name:literal),+]),+ $(,)?) => {
        &[$($(($name, $content_type, include_str!(concat!("assets/", $name)))),+),+]
    };
}

const ASSETS: &[(&str, &str, &str)] = embed! {
    "image/svg+xml": ["icon.svg"],
    "text/css; charset=utf-8": ["admin.css", "batches.css", "console.css", "import.css", "pages.css"],
    "text/javascript; charset=utf-8": [
        "actions.js", "admin-api.js", "admin-form.js", "admin-list.js", "admin-rules.js", "admin.js", "alerts.js",
        "api.js", "batch-actions.js", "batch-api.js", "batch.js", "batches.js", "bubble.js", "chat.js", "dashboard.js",
        "detail.js", "dialog.js", "dom.js", "explain.js", "form-dialog.js", "form-fields.js", "format.js",
        "import-api.js", "import-form.js", "import-last.js", "import-report.js", "import-test.js", "import.js",
        "main.js", "message-fields.js", "messages.js", "optouts.js", "overview.js", "pages.js", "parts.js", "place.js",
        "send.js", "sessions.js", "usage.js", "waiting.js"
    ],
};

pub async fn page() -> Response {
    file("text/html; charset=utf-8", include_str!("assets/index.html"))
}

pub fn asset(wanted: &str) -> Option<Response> {
    if wanted == "admin" {
        return Some(file("text/html; charset=utf-8", include_str!("assets/admin.html")));
    }
    if wanted == "providers.js" {
        let forms: Vec<_> = KINDS.iter().map(|kind| (kind.name, &kind.form)).collect();
        return Some(file("text/javascript; charset=utf-8", format!("export default {};", serde_json::json!(forms))));
    }
    let found = ASSETS.iter().find(|(name, ..)| *name == wanted);
    found.map(|(_, content_type, content)| file(content_type, *content))
}

fn file(content_type: &'static str, content: impl IntoResponse) -> Response {
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_FRAME_OPTIONS, "DENY"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        // After an upgrade, no browser mixes the modules of two releases.
        (header::CACHE_CONTROL, "no-cache"),
    ];
    (headers, [("cross-origin-opener-policy", "same-origin")], content).into_response()
}
