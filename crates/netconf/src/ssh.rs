//! The `netconf` subsystem of an SSH server (RFC 6242), through OpenSSH's client.
//!
//! That has the user's keys, agent, jump hosts and known hosts already. It is told never to accept a new host key.

use std::process::Stdio;
use std::time::Duration;

use tempfile::TempDir;
use tokio::io::{AsyncRead, AsyncReadExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::task::JoinHandle;
use treegate_model::network::Netconf;

/// How much of what `ssh` says is kept for an error.
const MOST_COMPLAINT_BYTES: usize = 1 << 14;
const PASSWORD: &str = "TREEGATE_SSH_PASSWORD";

/// A running `ssh`, which ends with this.
pub struct Ssh {
    _process: Child,
    pub input: ChildStdin,
    pub output: BufReader<ChildStdout>,
    complaints: JoinHandle<String>,
    /// Has the program that tells `ssh` the password.
    _helper: Option<TempDir>,
    /// As `ssh-keyscan` takes it.
    place: String,
}

impl Ssh {
    /// `address` is `host:port`.
    pub fn start(address: &str, keys: &Netconf) -> Result<Self, String> {
        let (host, port) = address.rsplit_once(':').ok_or("it has no `address`")?;
        let host = host.trim_matches(['[', ']']);
        let mut command = Command::new("ssh");
        command.args(["-T", "-s", "-p", port]);
        for option in [
            "StrictHostKeyChecking=yes",
            "ConnectTimeout=5",
            "ServerAliveInterval=2",
            "LogLevel=ERROR",
            "ControlPath=none",
        ] {
            command.args(["-o", option]);
        }
        if let Some(user) = &keys.user {
            command.arg("-l").arg(user);
        }
        if let Some(key) = &keys.key {
            std::fs::File::open(key).map_err(|cause| format!("cannot read {}: {cause}", key.display()))?;
            command.args(["-o", "IdentitiesOnly=yes", "-i"]).arg(key);
        }
        if let Some(file) = &keys.known_hosts {
            let quoted =
                file.display().to_string().replace('\\', r"\\").replace('"', "\\\"").replace('%', "%%");
            command.args([
                "-o",
                "GlobalKnownHostsFile=none",
                "-o",
                &format!("UserKnownHostsFile=\"{quoted}\""),
            ]);
        }
        let helper =
            keys.password_env.as_deref().map(|variable| give_password(&mut command, variable)).transpose()?;
        command.args(["-o", if helper.is_some() { "NumberOfPasswordPrompts=1" } else { "BatchMode=yes" }]);
        command
            .args(["--", host, "netconf"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut process = command
            .kill_on_drop(true)
            .spawn()
            .map_err(|cause| format!("cannot run OpenSSH's `ssh`, which NETCONF needs: {cause}"))?;
        let (Some(input), Some(output), Some(errors)) =
            (process.stdin.take(), process.stdout.take(), process.stderr.take())
        else {
            return Err("`ssh` has no pipes".to_owned());
        };
        Ok(Self {
            _process: process,
            input,
            output: BufReader::new(output),
            complaints: tokio::spawn(first_bytes(errors)),
            _helper: helper,
            place: format!("-p {port} {host}"),
        })
    }

    /// Why the connection has ended, if `ssh` has said so. It is asked only once.
    pub async fn complaint(&mut self) -> Option<String> {
        let complaints = std::mem::replace(&mut self.complaints, tokio::spawn(async { String::new() }));
        let said = tokio::time::timeout(Duration::from_millis(500), complaints).await.ok()?.ok()?;
        if said.contains("HOST IDENTIFICATION HAS CHANGED") {
            return Some("its host key is not the known one, so nothing was sent".to_owned());
        } else if said.contains("Host key verification failed") {
            return Some(format!(
                "its host key is not known; check the one that `ssh-keyscan {}` prints, and add it to `known_hosts`",
                self.place
            ));
        }
        said.lines().map(str::trim).rfind(|line| !line.is_empty()).map(str::to_owned)
    }
}

/// Reads to the end, so that the writer never blocks.
async fn first_bytes(mut reader: impl AsyncRead + Unpin) -> String {
    let mut bytes = Vec::new();
    _ = (&mut reader).take(MOST_COMPLAINT_BYTES as u64).read_to_end(&mut bytes).await;
    _ = tokio::io::copy(&mut reader, &mut tokio::io::sink()).await;
    String::from_utf8_lossy(&bytes).into_owned()
}

/// `ssh` takes a password only from a terminal or from a program. This one has no secret in it.
fn give_password(command: &mut Command, variable: &str) -> Result<TempDir, String> {
    let password = std::env::var_os(variable)
        .ok_or_else(|| format!("`password_env` names {variable}, which is not set"))?;
    let write = || {
        let folder = tempfile::tempdir()?;
        let program = folder.path().join("password");
        std::fs::write(&program, format!("#!/bin/sh\nprintf '%s\\n' \"${PASSWORD}\"\n"))?;
        #[cfg(unix)]
        std::fs::set_permissions(&program, std::os::unix::fs::PermissionsExt::from_mode(0o700))?;
        std::io::Result::Ok((folder, program))
    };
    let (folder, program) = write().map_err(|cause| format!("cannot hand `ssh` the password: {cause}"))?;
    command.env(PASSWORD, password).env("SSH_ASKPASS", program).env("SSH_ASKPASS_REQUIRE", "force");
    Ok(folder)
}
