//! Runs the Python tests, and checks the stubs against the module that Cargo has just built.
#![cfg(target_os = "linux")]

use std::io::Write;
use std::path::Path;
use std::process::Command;

/// A folder for `PYTHONPATH` with the package in it, as a wheel would install it.
fn package() -> Option<tempfile::TempDir> {
    let tools = Command::new("python3").args(["-c", "import mypy, pytest, scapy"]).output();
    if !tools.is_ok_and(|output| output.status.success()) {
        assert!(std::env::var_os("TREEGATE_NO_SKIP").is_none(), "needs mypy, pytest and Scapy");
        // The test harness would hide what a macro prints.
        _ = writeln!(std::io::stderr(), "SKIPPED: needs `pip install mypy pytest scapy`");
        return None;
    }
    let folder = tempfile::tempdir().unwrap();
    assert!(Command::new("cp").args(["-r", "treegate"]).arg(folder.path()).status().unwrap().success());
    let library = std::env::current_exe().unwrap().with_file_name("libtreegate_native.so");
    std::os::unix::fs::symlink(library, folder.path().join("treegate/_native.abi3.so")).unwrap();
    Some(folder)
}

fn python(package: &Path, arguments: &[&str]) {
    let mut command = Command::new("python3");
    command
        .args(arguments)
        .current_dir(package)
        .env("PYTHONPATH", package)
        .env("PYTHONDONTWRITEBYTECODE", "1");
    let output = command.env("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1").output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{text}{}", String::from_utf8_lossy(&output.stderr));
    for line in text.lines().filter(|line| line.starts_with("SKIPPED")) {
        _ = writeln!(std::io::stderr(), "{line}");
    }
}

#[test]
fn the_python_tests_and_examples_pass() {
    let Some(package) = package() else { return };
    let [tests, examples] =
        ["tests", "examples"].map(|name| format!("{}/{name}", env!("CARGO_MANIFEST_DIR")));
    let plugins = ["-p", "treegate.pytest_plugin", "-p", "no:cacheprovider"];
    python(package.path(), &[&["-m", "pytest", "-rs", &tests, &examples][..], &plugins].concat());
}

#[test]
fn the_stubs_match_the_module() {
    let Some(package) = package() else { return };
    let settings = concat!(env!("CARGO_MANIFEST_DIR"), "/../mypy.ini");
    python(package.path(), &["-m", "mypy.stubtest", "treegate._native", "--mypy-config-file", settings]);
}
