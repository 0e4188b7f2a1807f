//! Headless Chromium, driven through the DevTools protocol on a pipe.

use std::io::{BufRead, BufReader, Write};
use std::process::{ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::Folder;
use super::tools::{self, Process};

/// One tab. An exception in its page fails the test.
pub struct Browser {
    process: Process,
    output: BufReader<ChildStdout>,
    session: Option<Value>,
    calls: u64,
    _profile: Folder,
}

impl Browser {
    pub fn open(url: &str) -> Option<Self> {
        if !tools::have("Chromium", &["chromium", "--version"]) {
            return None;
        }
        let profile = Folder::new("");
        let script = "[ $(id -u) = 0 ] && root=--no-sandbox
            exec chromium $root --headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                --disable-component-update --disable-sync --user-data-dir=. --remote-debugging-pipe 3<&0 4>&1 > /dev/null 2>&1";
        let mut shell = Command::new("sh");
        shell.args(["-c", script]).current_dir(profile.path("")).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = Process(shell.spawn().unwrap());
        let output = BufReader::new(process.0.stdout.take().unwrap());
        let mut browser = Self { process, output, session: None, calls: 0, _profile: profile };
        let target = browser.call("Target.createTarget", json!({"url": "about:blank"}))["targetId"].take();
        browser.session = Some(
            browser.call("Target.attachToTarget", json!({"targetId": target, "flatten": true}))["sessionId"]
                .take(),
        );
        browser.call("Runtime.enable", json!({}));
        browser.resize(1200);
        browser.call("Page.navigate", json!({"url": url}));
        browser.until("location.href !== 'about:blank' && document.readyState === 'complete'");
        Some(browser)
    }

    pub fn call(&mut self, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut message = json!({"id": self.calls, "method": method, "params": params});
        if let Some(session) = &self.session {
            message["sessionId"] = session.clone();
        }
        write!(self.process.0.stdin.as_mut().unwrap(), "{message}\0").unwrap();
        loop {
            let mut bytes = Vec::new();
            self.output.read_until(0, &mut bytes).unwrap();
            let mut answer: Value =
                serde_json::from_slice(bytes.strip_suffix(b"\0").expect("Chromium has ended")).unwrap();
            assert_ne!(answer["method"], "Runtime.exceptionThrown", "{answer}");
            if answer["id"] == self.calls {
                return answer["result"].take();
            }
        }
    }

    #[track_caller]
    pub fn evaluate(&mut self, script: &str) -> Value {
        let mut result = self.call("Runtime.evaluate", json!({"expression": script, "returnByValue": true}));
        assert!(result["exceptionDetails"].is_null(), "{script}: {result}");
        result["result"]["value"].take()
    }

    #[track_caller]
    pub fn until(&mut self, script: &str) {
        let start = Instant::now();
        while self.evaluate(script) != true {
            assert!(start.elapsed() < Duration::from_secs(60), "never {script}:\n{}", self.text("body"));
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// What a reader sees of the element.
    pub fn text(&mut self, selector: &str) -> String {
        self.evaluate(&seen(selector)).as_str().unwrap().to_owned()
    }

    /// Waits until the element has these words.
    #[track_caller]
    pub fn shows(&mut self, selector: &str, words: &str) {
        self.until(&format!("{}.includes({})", seen(selector), json!(words)));
    }

    /// Each row's cells.
    pub fn table(&mut self, selector: &str) -> Vec<Vec<String>> {
        let rows = format!(
            "[...document.querySelector({}).rows].map((row) => [...row.cells].map((cell) => cell.textContent))",
            json!(selector)
        );
        serde_json::from_value(self.evaluate(&rows)).unwrap()
    }

    pub fn click(&mut self, selector: &str) {
        self.evaluate(&format!("document.querySelector({}).click()", json!(selector)));
    }

    /// Replaces the text of the field that has the focus.
    pub fn type_text(&mut self, text: &str) {
        self.evaluate("document.activeElement.select()");
        self.call("Input.insertText", json!({"text": text}));
    }

    pub fn press(&mut self, key: &str) {
        let (code, text) = match key {
            "Enter" => (13, "\r"),
            "ArrowDown" => (40, ""),
            other => (0, other),
        };
        for kind in ["keyDown", "keyUp"] {
            self.call(
                "Input.dispatchKeyEvent",
                json!({"type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text}),
            );
        }
    }

    pub fn resize(&mut self, width: u32) {
        self.call(
            "Emulation.setDeviceMetricsOverride",
            json!({"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false}),
        );
    }
}

fn seen(selector: &str) -> String {
    format!(
        "[document.querySelector({})].map((part) => (part?.checkVisibility() ? part.innerText ?? part.textContent : ''))[0]",
        json!(selector)
    )
}
