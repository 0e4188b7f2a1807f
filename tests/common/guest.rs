//! A Debian kernel under QEMU's software emulation. It has no network card, and its clock counts instructions.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::{Folder, TREEGATE, tools};

/// In an order in which each finds what it needs. An old kernel lacks some.
const MODULES: &str = "llc stp bridge veth sch_mqprio_lib sch_taprio sch_cbs sch_ingress cls_flower act_skbedit act_gact \
                       act_police";
const PROGRAMS: [&str; 8] = ["dash", "chrt", "ip", "tc", "bridge", "date", "socat", "ptp4l"];

/// `pair A B` makes a cable. `section NAME` begins a part of the output, and `status` prints a command's exit code.
const INIT: &str = r#"#!/bin/dash
/bin/busybox mkdir /tools; /bin/busybox --install -s /tools; export PATH=/bin:/tools; ln -s dash /bin/sh
mount -t proc none /proc; mount -t sysfs none /sys; mount -t devtmpfs none /dev
for module in /modules/*; do insmod $module; done
echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6
# Under load, this thread forwards frames. It must not wait for `talk`.
chrt -f -p 50 $(pidof ksoftirqd/0) > /dev/null
ip link set lo up
pair() {
    ip link add $1 numtxqueues ${3:-8} type veth peer name $2 numtxqueues ${3:-8}
    ip link set $1 up; ip link set $2 up
}
section() { echo "@$1"; }
status() { "$@"; echo "exit $?"; }
cd /work; . ./test.sh 2>&1; section end; poweroff -f
"#;

pub struct Guest {
    root: PathBuf,
    release: String,
}

/// What a script has printed, by section.
pub struct Output(BTreeMap<String, String>, String);

impl Output {
    #[track_caller]
    pub fn of(&self, section: &str) -> &str {
        self.0.get(section).unwrap_or_else(|| panic!("no section {section}:\n{}", self.1))
    }

    #[track_caller]
    pub fn has(&self, section: &str, words: &str) {
        assert!(self.of(section).contains(words), "no `{words}` in {section}:\n{}", self.1);
    }

    #[track_caller]
    pub fn json(&self, section: &str) -> serde_json::Value {
        let text = self.of(section);
        let mut values = serde_json::Deserializer::from_str(&text[text.find('{').unwrap_or(0)..]).into_iter();
        values.next().and_then(Result::ok).unwrap_or_else(|| panic!("no JSON in {section}:\n{}", self.1))
    }

    #[track_caller]
    pub fn numbers(&self, section: &str) -> Vec<f64> {
        self.of(section).split_whitespace().filter_map(|word| word.parse().ok()).collect()
    }
}

impl Guest {
    /// `version` is `6.1` or `6.12`.
    pub fn find(version: &str) -> Option<Self> {
        let root = PathBuf::from(std::env::var_os("TREEGATE_GUEST").unwrap_or("/".into()));
        let images = std::fs::read_dir(root.join("boot")).into_iter().flatten().flatten();
        let names = images.map(|image| image.file_name().to_string_lossy().into_owned());
        let release = names
            .filter_map(|name| Some(name.strip_prefix("vmlinuz-")?.to_owned()))
            .filter(|name| name.starts_with(&format!("{version}.")))
            .max();
        let is_unpacked = release.is_some() && root.join("usr/bin/qemu-system-x86_64").exists();
        let check = format!(
            "{is_unpacked} && for program in xz cpio {}; do command -v $program || exit 1; done",
            PROGRAMS.join(" ")
        );
        let needs = "QEMU and kernels from scripts/unpack-guest in TREEGATE_GUEST, and cpio, iproute2, socat and linuxptp";
        tools::have(needs, &["sh", "-c", &check]).then(|| Self { root, release: release.unwrap() })
    }

    /// Runs `script` in a copy of `folder`.
    pub fn run(&self, folder: &Folder, script: &str) -> Output {
        folder.write("test.sh", script);
        let scratch = Folder::new("");
        scratch.write("init", INIT);
        let assemble = format!(
            r#"set -e; mkdir -p root/bin root/modules root/proc root/sys root/dev root/tmp root/run root/var; cd root
            ln -s /run var/run; cp -r "$WORK" work; install ../init init; cp "$TREEGATE" "$GUEST/bin/busybox" bin
            for program in {programs}; do cp "$(command -v $program)" bin; done
            cp -L --parents $(ldd bin/* 2>/dev/null | grep -o '/lib[^ :]*' | sort -u) .
            number=10
            for module in {MODULES}; do
                for file in $(find "$GUEST/lib/modules/$RELEASE" -name "$module.ko*"); do xz -dcf $file > modules/$number.ko; done
                number=$((number + 1))
            done
            find . | cpio --create --format newc --quiet > ../initrd"#,
            programs = PROGRAMS.join(" ")
        );
        let variables =
            [("WORK", folder.path("")), ("TREEGATE", TREEGATE.into()), ("GUEST", self.root.clone())];
        let mut shell = Command::new("sh");
        shell
            .args(["-c", &assemble])
            .envs(variables)
            .env("RELEASE", &self.release)
            .current_dir(scratch.path(""));
        assert!(shell.status().unwrap().success());

        let text = self.boot(&scratch.path("initrd")).replace('\r', "");
        let mut sections: BTreeMap<String, String> = BTreeMap::new();
        for part in text.split("\n@").skip(1) {
            let (name, content) = part.split_once('\n').unwrap_or((part, ""));
            sections.insert(name.to_owned(), content.to_owned());
        }
        println!("{text}");
        assert!(sections.contains_key("end"), "the guest has not finished");
        Output(sections, text)
    }

    fn boot(&self, initrd: &Path) -> String {
        let libraries = self.root.join("usr/lib/x86_64-linux-gnu");
        let machine = "-accel tcg -icount shift=0,sleep=off -cpu max -m 512 -nodefaults -nic none -display none -serial stdio -no-reboot \
                       -L usr/share/qemu -L usr/share/seabios";
        let output = Command::new("timeout")
            .args(["600", "usr/bin/qemu-system-x86_64"])
            .args(machine.split_whitespace())
            .args(["-kernel", &format!("boot/vmlinuz-{}", self.release), "-initrd"])
            .arg(initrd)
            .args([
                "-append",
                "console=ttyS0 loglevel=1 panic=-1 mitigations=off cryptomgr.notests tsc=reliable",
            ])
            .env("LD_LIBRARY_PATH", format!("{}:lib/x86_64-linux-gnu", libraries.display()))
            .env("QEMU_MODULE_DIR", libraries.join("qemu"))
            .current_dir(&self.root)
            .stdin(Stdio::null())
            .output()
            .unwrap();
        format!("\n{}{}", String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr))
    }
}
