//! Headless Chromium, driven through WebDriver.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::Command;

use base64::Engine;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::client::Client;
use crate::support::{Process, wait_for};

pub mod key {
    pub const ENTER: &str = "\u{e007}";
    pub const END: &str = "\u{e010}";
    pub const LEFT: &str = "\u{e012}";
    pub const RIGHT: &str = "\u{e014}";
    pub const DOWN: &str = "\u{e015}";
}

pub struct Browser {
    driver: Client,
    session: String,
    _process: Process,
    /// Its profile and its downloads.
    folder: TempDir,
}

impl Browser {
    pub fn open(url: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let mut command = Command::new("chromedriver");
        let process = Process::start(
            command.arg("--port=0").env("HOME", folder.path()).env("TMPDIR", folder.path()),
        );
        let port: u16 = wait_for("ChromeDriver's port", || {
            process
                .read("stdout")
                .split_once("successfully on port ")?
                .1
                .split_once('.')?
                .0
                .parse()
                .ok()
        });
        let mut flags = vec![
            "--headless",
            "--window-size=1360,960",
            "--disable-gpu",
            "--disable-quic",
            "--disable-dev-shm-usage",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            // So that it cannot outlive the driver.
            "--remote-debugging-pipe",
        ];
        // Chromium refuses to run as root with its sandbox on.
        flags.extend((folder.path().metadata().unwrap().uid() == 0).then_some("--no-sandbox"));
        let options = json!({"args": flags});
        let wanted =
            json!({"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "SEVERE"}});
        let driver = Client::new(([127, 0, 0, 1], port).into());
        let started = driver
            .send("POST /session", &json!({"capabilities": {"alwaysMatch": wanted}}).to_string());
        let session = started.is(200).json()["value"]["sessionId"].as_str().unwrap().to_owned();
        let browser = Self { driver, session, _process: process, folder };
        let params = json!({"behavior": "allow", "downloadPath": browser.folder.path()});
        let downloads = json!({"cmd": "Browser.setDownloadBehavior", "params": params});
        browser.post("goog/cdp/execute", &downloads).unwrap();
        browser.post("url", &json!({"url": url})).unwrap();
        browser
    }

    fn post(&self, command: &str, body: &Value) -> Result<Value, String> {
        let response = self
            .driver
            .send(&format!("POST /session/{}/{command}", self.session), &body.to_string());
        if response.status == 200 {
            Ok(response.json()["value"].take())
        } else {
            Err(response.text())
        }
    }

    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("execute/sync", &json!({"script": format!("return {expression}"), "args": []}))
            .unwrap()
    }

    /// The text of each element that matches, as it is shown, with single spaces.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let all = format!("[...document.querySelectorAll({})]", json!(selector));
        let shown = format!("{all}.filter(it => it.checkVisibility())");
        serde_json::from_value(
            self.evaluate(&format!("{shown}.map(it => it.innerText.replace(/\\s+/g, ' '))")),
        )
        .unwrap()
    }

    /// Waits for an element that matches and has all these words.
    #[track_caller]
    pub fn sees(&self, selector: &str, words: &[&str]) {
        wait_for(&format!("{words:?} in {selector}"), || {
            self.texts(selector)
                .into_iter()
                .find(|text| words.iter().all(|word| text.contains(word)))
        });
    }

    /// Clicks the first element that matches, once there is one.
    #[track_caller]
    pub fn click(&self, selector: &str) {
        wait_for(&format!("a click on {selector}"), || {
            let found =
                self.post("element", &json!({"using": "css selector", "value": selector})).ok()?;
            let element = found.as_object()?.values().next()?.as_str()?;
            self.post(&format!("element/{element}/click"), &json!({})).ok()
        });
    }

    /// Presses a key for each character, wherever the focus is.
    pub fn press(&self, keys: &str) {
        let strokes = keys
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key})));
        let keyboard = json!({"type": "key", "id": "keys", "actions": strokes.collect::<Vec<_>>()});
        self.post("actions", &json!({"actions": [keyboard]})).unwrap();
    }

    /// The errors since the last time: of scripts, of the security policy and of requests.
    pub fn errors(&self) -> Vec<String> {
        super::client::column(&self.post("se/log", &json!({"type": "browser"})).unwrap(), "message")
    }

    #[track_caller]
    pub fn downloaded(&self, name: &str) -> PathBuf {
        let is_whole = |file: &PathBuf| file.metadata().is_ok_and(|it| it.len() > 0);
        wait_for(name, || Some(self.folder.path().join(name)).filter(is_whole))
    }

    /// Leaves `NAME.png` in `target/tmp`, for people to look at.
    pub fn photograph(&self, name: &str) {
        let shot = self.driver.ask(&format!("GET /session/{}/screenshot", self.session)).json();
        let png = base64::engine::general_purpose::STANDARD.decode(shot["value"].as_str().unwrap());
        std::fs::write(format!("{}/{name}.png", env!("CARGO_TARGET_TMPDIR")), png.unwrap())
            .unwrap();
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let (browser, has_failed) = (&*self, std::thread::panicking());
        // On another thread, since a second panic on this one would end all tests.
        std::thread::scope(|scope| {
            let closing = scope.spawn(|| {
                if has_failed {
                    eprintln!("{:?}\n{:?}", browser.texts("body"), browser.errors());
                }
                browser.driver.ask(&format!("DELETE /session/{}", browser.session));
            });
            drop(closing.join());
        });
    }
}
