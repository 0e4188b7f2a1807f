//! Real NETCONF servers with IEEE's modules, on loopback: yuma123's `netconfd` behind OpenSSH, and netopeer2.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use super::Folder;
use super::tools::{self, Process};

pub const BRIDGE: [&str; 11] = [
    "iana-if-type",
    "ieee802-dot1q-types",
    "ieee802-dot1q-bridge",
    "ieee802-dot1q-sched",
    "ieee802-dot1q-sched-bridge",
    "ieee802-dot1q-cbsa-bridge",
    "ieee802-dot1q-preemption-bridge",
    "ieee802-dot1q-psfp",
    "ieee802-dot1q-psfp-bridge",
    "ieee802-dot1cb-stream-identification",
    "ieee802-dot1cb-frer",
];

/// Those of a bridge with the drafts, whose files are in the folders `draft2018` and `draft2020`.
pub const DRAFT: [&str; 4] =
    ["iana-if-type", "ieee802-dot1q-bridge", "ieee802-dot1q-sched", "ieee802-dot1q-preemption"];

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Netconfd,
    Netopeer,
}

/// It stops with this.
pub struct Server {
    pub kind: Kind,
    pub folder: Folder,
    pub address: String,
    modules: Vec<String>,
    processes: Vec<Process>,
}

/// The folder with IEEE's modules, which are not ours to ship.
pub fn modules() -> String {
    std::env::var("TREEGATE_YANG").unwrap_or_default()
}

fn netopeer() -> PathBuf {
    std::env::var_os("TREEGATE_NETOPEER").unwrap_or("/usr/local".into()).into()
}

pub fn have(kind: Kind) -> bool {
    let common = format!(
        "[ $(id -u) = 0 ] && command -v ssh-keygen && [ -e '{}/ieee802-dot1cb-frer.yang' ]",
        modules()
    );
    let (needs, own) = match kind {
        Kind::Netconfd => {
            ("netconfd and OpenSSH's server", "[ -x /usr/sbin/netconfd ] && [ -x /usr/sbin/sshd ]".to_owned())
        }
        Kind::Netopeer => (
            "netopeer2 under TREEGATE_NETOPEER",
            format!("[ -x '{}/sbin/netopeer2-server' ]", netopeer().display()),
        ),
    };
    tools::have(
        &format!("root, `ssh`, IEEE's modules in TREEGATE_YANG, and {needs}"),
        &["sh", "-c", &format!("{common} && {own}")],
    )
}

/// A port as a device has it from the factory. The published model wants limits and a cycle on each.
pub fn port(name: &str, most_entries: usize) -> String {
    format!(
        r#"<interface><name>{name}</name><type xmlns:t="urn:ietf:params:xml:ns:yang:iana-if-type">t:ethernetCsmacd</type>
        <bridge-port xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge">
        <gate-parameter-table xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-sched-bridge">
        <admin-cycle-time><numerator>1</numerator><denominator>1000</denominator></admin-cycle-time>
        <supported-list-max>{most_entries}</supported-list-max><supported-interval-max>1000000000</supported-interval-max>
        <supported-cycle-max><numerator>1</numerator><denominator>1</denominator></supported-cycle-max>
        </gate-parameter-table></bridge-port></interface>"#
    )
}

pub fn interfaces(ports: impl IntoIterator<Item = String>) -> String {
    format!(
        r#"<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">{}</interfaces>"#,
        String::from_iter(ports)
    )
}

impl Server {
    /// `prepare` may put modules of its own into the server's folder. Those go before IEEE's. With a file `password`,
    /// netopeer2 asks for that instead of the key.
    pub fn start(kind: Kind, modules: &[&str], startup: &str, prepare: impl FnOnce(&Folder)) -> Self {
        let folder = Folder::new("");
        // netconfd loses what these modules add to a stream gate, so it plays a bridge without stream filters.
        let modules = modules.iter().filter(|name| kind == Kind::Netopeer || !name.contains("psfp"));
        let modules = modules.map(|&name| name.to_owned()).collect();
        let mut server =
            Self { kind, folder, address: tools::free_address(), modules, processes: Vec::new() };
        server.folder.write("startup.xml", startup);
        server.shell(&format!("cp '{}'/*.yang .; ssh-keygen -q -t rsa -b 2048 -m PEM -N '' -f host; ssh-keygen -q -t ed25519 -N '' -f key", self::modules()));
        prepare(&server.folder);
        server.folder.write(
            "known_hosts",
            format!("[127.0.0.1]:{} {}", server.port(), server.folder.read("host.pub")),
        );
        if kind == Kind::Netopeer {
            server.install_in_sysrepo();
        }
        server.boot();
        server
    }

    fn port(&self) -> &str {
        self.address.rsplit(':').next().unwrap()
    }

    /// What a switch or a host needs in a config to reach it.
    pub fn keys(&self) -> String {
        let [key, known_hosts] =
            ["key", "known_hosts"].map(|name| self.folder.path(name).display().to_string());
        let netconf =
            format!("{{interfaces: 'swp{{port}}', user: root, key: '{key}', known_hosts: '{known_hosts}'}}");
        format!("target: netconf, address: '{}', netconf: {netconf}", self.address)
    }

    fn command(&self, script: &str) -> Command {
        let mut command = Command::new("bash");
        command.args(["-ec", script]).current_dir(self.folder.path("")).env("HOME", self.folder.path(""));
        command.env("PREFIX", netopeer()).env(
            "PATH",
            format!("{}/bin:/usr/sbin:{}", netopeer().display(), std::env::var("PATH").unwrap()),
        );
        command
            .env("SYSREPO_REPOSITORY_PATH", self.folder.path("repository"))
            .env("SYSREPO_SHM_DIR", self.folder.path(""));
        command
    }

    #[track_caller]
    fn shell(&self, script: &str) {
        let output = self.command(script).output().unwrap();
        assert!(
            output.status.success(),
            "{script}: {}",
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
        );
    }

    fn install_in_sysrepo(&self) {
        let key = |name: &str| self.folder.read(name).split(' ').nth(1).unwrap().to_owned();
        let secret: String = self.folder.read("host").lines().filter(|line| !line.starts_with('-')).collect();
        let types = r#"xmlns:t="urn:ietf:params:xml:ns:yang:ietf-crypto-types""#;
        let public = |name| {
            format!(
                "<public-key-format {types}>t:ssh-public-key-format</public-key-format><public-key>{}</public-key>",
                key(name)
            )
        };
        let login = match std::fs::read_to_string(self.folder.path("password")) {
            Ok(password) => format!("<password>$0${password}</password>"),
            Err(_) => format!(
                "<public-keys><inline-definition><public-key><name>key</name>{}</public-key></inline-definition></public-keys>",
                public("key.pub")
            ),
        };
        self.folder.write(
            "server.xml",
            format!(
                r#"<netconf-server xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-server"><listen><endpoints><endpoint><name>ssh</name><ssh>
                <tcp-server-parameters><local-address>127.0.0.1</local-address><local-port>{}</local-port></tcp-server-parameters>
                <ssh-server-parameters><server-identity><host-key><name>host</name><public-key><inline-definition>{}
                <private-key-format {types}>t:rsa-private-key-format</private-key-format><cleartext-private-key>{secret}</cleartext-private-key>
                </inline-definition></public-key></host-key></server-identity>
                <client-authentication><users><user><name>root</name>{login}
                </user></users></client-authentication></ssh-server-parameters></ssh></endpoint></endpoints></listen></netconf-server>"#,
                self.port(),
                public("host.pub"),
            ),
        );
        let modules: String = self.modules.iter().map(|name| format!(" -i {name}.yang -e '*'")).collect();
        self.shell(&format!(
            "export NP2_MODULE_DIR=$PREFIX/share/yang/modules/netopeer2 LN2_MODULE_DIR=$PREFIX/share/yang/modules/libnetconf2 NP2_MODULE_PERMS=600
            SYSREPOCTL_EXECUTABLE=$PREFIX/bin/sysrepoctl $PREFIX/share/netopeer2/scripts/setup.sh
            sysrepoctl -s . {modules}
            for datastore in startup running; do for file in server startup; do sysrepocfg -d $datastore --edit=$file.xml; done; done"
        ));
    }

    fn boot(&mut self) {
        let port = self.port().to_owned();
        let script = match self.kind {
            Kind::Netopeer => {
                "exec $PREFIX/sbin/netopeer2-server -d -p $PWD/pid -f $PWD > log 2>&1".to_owned()
            }
            Kind::Netconfd => {
                let socket = self.folder.path("socket");
                _ = std::fs::remove_file(&socket);
                let modules: String = self.modules.iter().map(|name| format!(" --module={name}")).collect();
                let daemon = format!(
                    "(echo '<config xmlns=\"urn:ietf:params:xml:ns:netconf:base:1.0\">'; cat startup.xml; echo '</config>') > saved.xml
                    exec netconfd --modpath=$PWD:/usr/share/yuma/modules {modules} --startup=$PWD/saved.xml --target=candidate \
                        --superuser=root --port={port} --ncxserver-sockname=$PWD/socket > log 2>&1"
                );
                self.processes.push(Process(self.command(&daemon).spawn().unwrap()));
                let start = Instant::now();
                while !socket.exists() {
                    assert!(start.elapsed() < Duration::from_secs(20), "{}", self.folder.read("log"));
                    std::thread::sleep(Duration::from_millis(20));
                }
                format!(
                    "mkdir -p /run/sshd; exec /usr/sbin/sshd -D -f /dev/null -h $PWD/host -o ListenAddress=127.0.0.1:{port} -o PidFile=none \
                        -o AuthorizedKeysFile=$PWD/key.pub -o StrictModes=no -o PasswordAuthentication=no -o KbdInteractiveAuthentication=no \
                        -o \"Subsystem=netconf /usr/sbin/netconf-subsystem --ncxserver-sockname={port}@$PWD/socket\""
                )
            }
        };
        self.processes.push(tools::start_server(self.command(&script).stderr(Stdio::null()), &self.address));
    }

    /// It comes back with the configuration that it first had.
    pub fn reboot(&mut self) {
        self.processes.clear();
        if self.kind == Kind::Netopeer {
            self.shell("sysrepocfg --copy-from startup --datastore running");
        }
        self.boot();
    }

    /// Sends operations in a session of their own, without treegate's code, and returns all answers.
    pub fn ask(&self, operations: &[&str]) -> String {
        use std::io::{Read, Write};
        let base = "urn:ietf:params:xml:ns:netconf:base:1.0";
        let ssh = format!(
            "exec timeout 60 ssh -F none -i key -o UserKnownHostsFile=known_hosts -p {} -s root@127.0.0.1 netconf",
            self.port()
        );
        let mut ssh =
            Process(self.command(&ssh).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        let hello = format!(
            r#"<hello xmlns="{base}"><capabilities><capability>urn:ietf:params:netconf:base:1.0</capability></capabilities></hello>"#
        );
        let requests = operations
            .iter()
            .chain(&["<close-session/>"])
            .map(|operation| format!(r#"<rpc message-id="1" xmlns="{base}">{operation}</rpc>"#));
        let mut output = std::io::BufReader::new(ssh.0.stdout.take().unwrap()).bytes();
        let mut answers = Vec::new();
        for message in [hello].into_iter().chain(requests) {
            write!(
                ssh.0.stdin.as_mut().unwrap(),
                "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{message}]]>]]>"
            )
            .unwrap();
            let mut answer = Vec::new();
            while !answer.ends_with(b"]]>]]>") {
                answer.push(output.next().expect("the session has ended").unwrap());
            }
            answers.push(String::from_utf8(answer).unwrap());
            if self.kind == Kind::Netconfd && answers.len() == 1 {
                std::thread::sleep(Duration::from_millis(500)); // it loses a request that it reads with the hello
            }
        }
        answers[1..answers.len() - 1].concat()
    }

    /// Without any white space.
    pub fn running(&self) -> String {
        let data = self.ask(&["<get-config><source><running/></source></get-config>"]);
        data.split_whitespace().collect()
    }
}
