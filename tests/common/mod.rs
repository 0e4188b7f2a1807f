//! What the test files share.

#![cfg_attr(not(target_os = "linux"), allow(dead_code))]

pub mod any_config;
pub mod browser;
pub mod certificates;
#[cfg(target_os = "linux")]
pub mod daemon;
#[cfg(target_os = "linux")]
pub mod etcd;
pub mod frames;
#[cfg(target_os = "linux")]
pub mod guest;
#[cfg(target_os = "linux")]
pub mod hosts;
#[cfg(target_os = "linux")]
pub mod lab;
#[cfg(target_os = "linux")]
pub mod netconf;
pub mod power;
pub mod random;
pub mod setup;
pub mod tna;
pub mod tools;

use std::path::PathBuf;
use std::process::Command;

pub const TREEGATE: &str = env!("CARGO_BIN_EXE_treegate");

/// A scratch folder to run the command in.
pub struct Folder(tempfile::TempDir);

pub struct Run {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    #[track_caller]
    pub fn expect(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}{}", self.stdout, self.stderr);
        self
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

impl Folder {
    /// With `config` as `net.yaml`.
    pub fn new(config: &str) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("net.yaml", config);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Runs `treegate` with these space-separated arguments.
    pub fn run(&self, arguments: &str) -> Run {
        self.run_with(arguments, &[])
    }

    /// The same, and then `more`, which may have spaces in them.
    pub fn run_with(&self, arguments: &str, more: &[&str]) -> Run {
        let output = Command::new(TREEGATE)
            .args(arguments.split(' '))
            .args(more)
            .current_dir(&self.0)
            .output()
            .unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Run { code: output.status.code().unwrap(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}
