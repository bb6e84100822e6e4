//! Headless Chromium, through the `chromedriver` on the PATH.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::{Pid, geteuid};
use reqwest::Client;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Request, client, until};

pub const ENTER: &str = "\u{e007}";
pub const ESCAPE: &str = "\u{e00c}";

pub struct Browser {
    driver: Child,
    client: Client,
    url: String,
    dir: TempDir,
}

impl Browser {
    pub async fn start() -> Self {
        let dir = tempfile::tempdir().expect("a folder");
        let log = dir.path().join("driver.log");
        let mut command = Command::new("chromedriver");
        command.arg("--port=0").env("TMPDIR", dir.path()).process_group(0);
        command.stdout(fs::File::create(&log).expect("a log")).stderr(Stdio::null());
        let driver = command.spawn().expect("chromedriver on the PATH (Debian: chromium and chromium-driver)");
        let mut browser = Self { driver, client: client(), url: String::new(), dir };
        let port: u16 = until("chromedriver's port", async || {
            let log = fs::read_to_string(&log).ok()?;
            log.split_once("successfully on port ")?.1.split_once('.')?.0.parse().ok()
        })
        .await;

        let profile = format!("--user-data-dir={}", browser.dir.path().join("profile").display());
        let mut args = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-dev-shm-usage",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            "--window-size=1400,1000",
            &profile,
        ];
        // Chromium refuses to start its sandbox as root.
        args.extend(geteuid().is_root().then_some("--no-sandbox"));
        browser.url = format!("http://127.0.0.1:{port}/session");
        let prefs = json!({"download.default_directory": browser.dir.path()});
        let wanted = json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": args, "prefs": prefs}}}});
        let session = browser.call("", wanted).await.expect("a browser");
        browser.url = format!("{}/{}", browser.url, session["sessionId"].as_str().expect("a session id"));
        browser
    }

    async fn call(&self, path: &str, body: Value) -> Result<Value, Value> {
        let reply = self.client.post(format!("{}{path}", self.url)).json(&body).reply().await;
        let value = reply.json()["value"].take();
        if reply.status == 200 { Ok(value) } else { Err(value) }
    }

    pub async fn open(&self, url: &str) {
        self.call("/url", json!({ "url": url })).await.expect("the page");
    }

    pub async fn resize(&self, width: u32, height: u32) {
        let params = json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        let command = json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": params});
        self.call("/goog/cdp/execute", command).await.expect("a new size");
    }

    /// Waits for the file that a page has downloaded under this name.
    pub async fn downloaded(&self, name: &str) -> String {
        let path = self.dir.path().join(name);
        until(name, async || fs::read_to_string(&path).ok().filter(|content| !content.is_empty())).await
    }

    /// Whether the page is no wider than the window.
    pub async fn fits(&self) -> bool {
        self.value("document.documentElement.scrollWidth <= document.documentElement.clientWidth").await == true
    }

    /// Waits until the keyboard is at a match.
    pub async fn focuses(&self, selector: &str) {
        let is_there = format!("document.activeElement.matches({})", json!(selector));
        until(&format!("the focus at {selector}"), async || self.value(&is_there).await == true).await;
    }

    /// The value of a JavaScript expression.
    pub async fn value(&self, expression: &str) -> Value {
        let script = json!({"script": format!("return {expression}"), "args": []});
        self.call("/execute/sync", script).await.expect("a value")
    }

    /// The text of each visible match.
    pub async fn texts(&self, selector: &str) -> Vec<String> {
        let script = "return [...document.querySelectorAll(arguments[0])]
            .filter((element) => element.checkVisibility()).map((element) => element.textContent)";
        // A script fails while the page reloads.
        let texts = until("the page", async || {
            self.call("/execute/sync", json!({"script": script, "args": [selector]})).await.ok()
        });
        serde_json::from_value(texts.await).expect("texts")
    }

    /// Waits until a visible match holds `words`.
    pub async fn sees(&self, selector: &str, words: &str) {
        let look = async || self.texts(selector).await.iter().any(|text| text.contains(words));
        until(&format!("{words:?} in {selector}"), look).await;
    }

    /// Waits until the visible matches are exactly these.
    pub async fn lists(&self, selector: &str, texts: &[impl AsRef<str>]) {
        let texts: Vec<&str> = texts.iter().map(AsRef::as_ref).collect();
        until(&format!("{selector} to be {texts:?}"), async || self.texts(selector).await == texts).await;
    }

    pub async fn click(&self, selector: &str) {
        self.act(selector, "click", json!({})).await;
    }

    /// Types into an element, as a keyboard does.
    pub async fn press(&self, selector: &str, keys: &str) {
        self.act(selector, "value", json!({ "text": keys })).await;
    }

    /// Replaces a field's content, and presses Enter.
    pub async fn submit(&self, selector: &str, text: &str) {
        self.act(selector, "clear", json!({})).await;
        self.press(selector, &format!("{text}{ENTER}")).await;
    }

    async fn act(&self, selector: &str, action: &str, body: Value) {
        until(&format!("{selector} to take a {action}"), async || {
            let found = self.call("/element", json!({"using": "css selector", "value": selector})).await.ok()?;
            let id = found.as_object()?.values().next()?.as_str()?;
            self.call(&format!("/element/{id}/{action}"), body.clone()).await.ok()
        })
        .await;
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = killpg(Pid::from_raw(self.driver.id().cast_signed()), Signal::SIGKILL);
        let _ = self.driver.wait();
    }
}
