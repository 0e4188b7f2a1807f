//! Small seeded configs that draw from every key that shapes a plan. A new key belongs here too.

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use treegate::Config;

/// Each of the hosts `u0`, `u1` and so on sends one stream with no synchronized clock. A second would add to its jitter.
const ORDINARY_HOSTS: usize = 3;

/// A config as JSON, which is YAML too.
pub struct AnyConfig {
    pub file: Value,
    rng: ChaCha8Rng,
    switches: usize,
    /// Each switch but the first has a link to its parent.
    parents: Vec<usize>,
    /// By host, the switch of its first link.
    homes: Vec<usize>,
    /// In nanoseconds. Every period is a multiple of it.
    tick: u64,
    /// Bit `q` is set if queue `q` is credit-based.
    credit_based: u8,
    /// How many of the `ORDINARY_HOSTS` have their stream.
    ordinary_talkers: usize,
}

impl AnyConfig {
    pub fn new(seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let switches = rng.random_range(1..=5);
        let mut any = Self {
            file: json!({}),
            switches,
            parents: (0..switches).map(|switch| rng.random_range(0..switch.max(1))).collect(),
            homes: (0..rng.random_range(2..=6)).map(|_| rng.random_range(0..switches)).collect(),
            tick: *[62_500, 200_000, 500_000, 2_000_000].choose(&mut rng).unwrap(),
            credit_based: rng.random(),
            ordinary_talkers: 0,
            rng,
        };
        any.file["topology"] = any.topology();
        any.file["groups"] = (0..any.rng.random_range(0..3)).map(|number| any.group(number)).collect();
        let streams = *[1, 2, 4, 7, 12].choose(&mut any.rng).unwrap();
        any.file["streams"] = (0..streams).map(|number| any.stream(&format!("f{number}"))).collect();
        any.settings();
        any.neighbours();
        any.plain_bridges();
        any
    }

    pub fn config(&self) -> Config {
        Config::parse(&self.file.to_string()).unwrap_or_else(|error| panic!("{error}"))
    }

    pub fn streams(&mut self) -> &mut Vec<Value> {
        self.file["streams"].as_array_mut().unwrap()
    }

    /// Gives `key` one of `values`, once in so many times.
    fn sometimes(&mut self, one_in: u32, item: &mut Value, key: &str, values: Value) {
        if self.rng.random_ratio(1, one_in) {
            item[key] = values.as_array().unwrap().choose(&mut self.rng).unwrap().clone();
        }
    }

    fn topology(&mut self) -> Value {
        let mut defaults = json!({"target": "built-in"});
        self.switch_keys(4, &mut defaults);
        self.link_keys(4, &mut defaults);
        let mut switches = Vec::new();
        for number in 0..self.switches {
            let mut switch = json!({"name": format!("s{number}")});
            self.switch_keys(10, &mut switch);
            switches.push(switch);
        }

        let mut cables: Vec<[String; 2]> = (1..self.switches)
            .map(|child| [format!("s{}", self.parents[child]), format!("s{child}")])
            .collect();
        for _ in 1..self.switches {
            let [a, b] = [(); 2].map(|()| self.rng.random_range(0..self.switches));
            cables.extend((a != b).then(|| [format!("s{a}"), format!("s{b}")]));
        }
        for (host, &home) in self.homes.iter().enumerate() {
            cables.push([format!("h{host}"), format!("s{home}")]);
            let second = self.rng.random_range(0..3 * self.switches);
            cables.extend(
                (second < self.switches && second != home)
                    .then(|| [format!("h{host}"), format!("s{second}")]),
            );
        }
        for host in 0..ORDINARY_HOSTS {
            cables.push([format!("u{host}"), format!("s{}", self.rng.random_range(0..self.switches))]);
        }
        let mut links = Vec::new();
        for ends in cables {
            let mut link = json!({"between": ends});
            self.port_keys(12, &mut link);
            self.link_keys(10, &mut link);
            self.sometimes(8, &mut link, "cost", json!([2, 7]));
            links.push(link);
        }
        let hosts = (0..self.homes.len()).map(|host| format!("h{host}"));
        let hosts = Vec::from_iter(hosts.chain((0..ORDINARY_HOSTS).map(|host| format!("u{host}"))));
        json!({"defaults": defaults, "switches": switches, "hosts": hosts, "links": links})
    }

    /// Plain bridges, and BFR-ids that other makers' routers could want.
    fn neighbours(&mut self) {
        let mut topology = self.file["topology"].take();
        let is_trunk = |link: &&mut Value| link["between"][0].as_str().unwrap().starts_with('s');
        for link in topology["links"].as_array_mut().unwrap().iter_mut().filter(is_trunk) {
            self.sometimes(8, link, "bridge", json!(["unknown", "3us", {"min": "2us", "max": "15us"}]));
        }
        if self.file["bier"].is_null() {
            self.sometimes(3, &mut topology["switches"][0], "bfr_id", json!([2, 3, 300]));
        }
        self.file["topology"] = topology;
    }

    /// In one network of four, some switches and hosts are Linux machines or NETCONF devices.
    fn plain_bridges(&mut self) {
        if !self.rng.random_ratio(1, 4) {
            return;
        }
        let mut topology = self.file["topology"].take();
        for switch in topology["switches"]
            .as_array_mut()
            .unwrap()
            .iter_mut()
            .filter(|switch| switch.get("bfr_id").is_none())
        {
            self.sometimes(2, switch, "target", json!(["linux", "netconf"]));
        }
        for host in topology["hosts"].as_array_mut().unwrap() {
            *host = json!({"name": host});
            self.sometimes(4, host, "target", json!(["linux", "netconf"]));
        }
        self.file["topology"] = topology;
    }

    fn switch_keys(&mut self, one_in: u32, item: &mut Value) {
        let delays = json!(["0", "2us", {"min": "300ns", "max": "301ns"}, {"min": "1us", "max": "9us"}]);
        self.sometimes(one_in, item, "processing", delays);
        self.sometimes(one_in, item, "cut_through", json!(["20B", "96B"]));
        self.port_keys(one_in, item);
    }

    fn port_keys(&mut self, one_in: u32, item: &mut Value) {
        self.sometimes(one_in, item, "rate", json!(["10Mbps", "100Mbps", "100Mbps", "700Mbps", "25Gbps"]));
        self.sometimes(one_in, item, "gcl_entries", json!([2, 3, 5, 8, 24]));
        self.sometimes(one_in, item, "buffer", json!(["9100B", "12kB", "64kB"]));
        self.sometimes(one_in, item, "preemption", json!([true, true, false]));
    }

    fn link_keys(&mut self, one_in: u32, item: &mut Value) {
        self.sometimes(one_in, item, "propagation", json!(["0", "7ns", "20us"]));
        self.sometimes(one_in, item, "mtu", json!(["1000B", "4000B", "9000B"]));
    }

    /// A sender, and at least one other host.
    fn members(&mut self) -> (usize, Vec<usize>) {
        let mut hosts = Vec::from_iter(0..self.homes.len());
        hosts.shuffle(&mut self.rng);
        hosts.truncate(*[2, 2, 3, 4].choose(&mut self.rng).unwrap());
        (hosts.remove(0), hosts)
    }

    /// The switches between two hosts, along the links to parents.
    fn path(&self, from: usize, to: usize) -> Vec<String> {
        let (mut up, mut down) = (vec![self.homes[from]], vec![self.homes[to]]);
        while up.last() != down.last() {
            let deeper = if up.last() > down.last() { &mut up } else { &mut down };
            deeper.push(self.parents[*deeper.last().unwrap()]);
        }
        down.pop();
        up.into_iter().chain(down.into_iter().rev()).map(|switch| format!("s{switch}")).collect()
    }

    fn group(&mut self, number: usize) -> Value {
        let (source, receivers) = self.members();
        let mut group = json!({"name": format!("g{number}"), "source": format!("h{source}"), "receivers": names(&receivers)});
        self.sometimes(
            1,
            &mut group,
            "address",
            json!([format!("239.0.7.{number}"), format!("ff15::7{number}")]),
        );
        let some_switch = [format!("s{}", self.rng.random_range(0..self.switches))];
        let (key, value) = match self.rng.random_range(0..9) {
            0 => ("tree", json!("fewest-links")),
            1 => ("protection", json!("1+1")),
            2 => ("via", json!(some_switch)),
            3 => ("paths", json!([self.path(source, receivers[0])])),
            4 if self.switches > 1 => ("avoid", json!([["s0", "s1"]])),
            other => ("transport", json!(["seet", "auto", "bier"][other % 3])),
        };
        group[key] = value;
        if key == "protection" {
            self.sometimes(2, &mut group, "frer", json!([true]));
        }
        self.sometimes(4, &mut group, "rate", json!(["2Mbps", "400Mbps"]));
        self.sometimes(4, &mut group, "size", json!(["90B", "1400B"]));
        group
    }

    pub fn stream(&mut self, name: &str) -> Value {
        let (talker, listeners) = self.members();
        let period = self.tick * [1, 1, 2, 3, 4, 40].choose(&mut self.rng).unwrap();
        let times = |tenths: &[u64]| {
            tenths.iter().map(|tenths| format!("{}ns", period * tenths / 10)).collect::<Value>()
        };
        let mut stream = json!({
            "name": name, "talker": format!("h{talker}"), "listeners": names(&listeners), "period": times(&[10])[0],
        });
        self.frames(&mut stream);
        if self.rng.random_bool(0.45) {
            let queue = self.rng.random_range(1..=6);
            let shapers = if self.credit_based >> queue & 1 == 1 {
                json!(["cbs", "auto"])
            } else {
                json!(["priority"])
            };
            stream["queue"] = json!(queue);
            self.sometimes(1, &mut stream, "shaper", shapers);
            self.sometimes(1, &mut stream, "max_latency", times(&[4, 10, 25, 80, 300]));
        } else {
            self.sometimes(3, &mut stream, "max_latency", times(&[2, 6, 15, 40]));
            self.sometimes(4, &mut stream, "deadline", times(&[4, 10, 22]));
            let window = json!({"earliest": times(&[3])[0], "latest": times(&[5])[0]});
            self.sometimes(5, &mut stream, "release", json!([times(&[9])[0], window]));
        }
        self.sometimes(7, &mut stream, "max_jitter", json!(["0", "2500ns", "15us", "300us"]));
        self.sometimes(4, &mut stream, "utility", json!([0, 0.25, 3, 50]));
        self.sometimes(8, &mut stream, "vlan", json!([0, 77, 4093]));
        match self.rng.random_range(0..7) {
            0 => stream["redundancy"] = json!(2),
            1 if listeners.len() == 1 => stream["path"] = json!(self.path(talker, listeners[0])),
            2 if stream.get("max_jitter").is_none() => {
                [stream["redundancy"], stream["frer"]] = [json!(2), json!(true)]
            }
            _ => {}
        }
        if (stream.get("redundancy").is_none() || stream.get("frer").is_some()) && self.rng.random_ratio(1, 4)
        {
            self.add_match(&mut stream);
        }
        if stream.get("message").is_none() {
            self.change_pace(&mut stream, period);
        }
        stream
    }

    /// No two streams get the same port, EtherType or group.
    fn add_match(&mut self, stream: &mut Value) {
        let name = stream["name"].as_str().unwrap();
        let own = name.bytes().fold(0, |sum: u32, letter| (sum * 31 + u32::from(letter)) % 20_000) + 3000;
        let has_one_listener = stream["listeners"].as_array().unwrap().len() == 1;
        stream["match"] = match self.rng.random_range(if has_one_listener { 0..4 } else { 0..2 }) {
            0 => json!({"destination": format!("239.1.{}.{}", own / 256, own % 256), "dscp": 46}),
            1 => json!({"destination": format!("ff15::{own:x}"), "priority": 5}),
            2 => json!({"protocol": "udp", "destination_port": own}),
            _ => json!({"ether_type": own}),
        };
    }

    fn change_pace(&mut self, stream: &mut Value, period: u64) {
        if stream.get("release").is_none() && self.rng.random_ratio(1, 8) {
            stream["period"] = json!(format!("{}/3ns", period * 2));
        }
        if self.ordinary_talkers == ORDINARY_HOSTS || !self.rng.random_ratio(1, 3) {
            return;
        }
        stream["talker"] = json!(format!("u{}", self.ordinary_talkers));
        self.ordinary_talkers += 1;
        let keys = stream.as_object_mut().unwrap();
        keys.retain(|key, _| !["deadline", "release", "path", "max_jitter"].contains(&&**key));
        if !keys.contains_key("frer") {
            keys.remove("redundancy");
        }
        if keys.get("shaper").is_some_and(|shaper| shaper != "auto") && self.rng.random_ratio(1, 3) {
            keys.retain(|key, _| !["period", "frames"].contains(&&**key));
            keys.extend([("rate".to_owned(), json!("3Mbps")), ("burst".to_owned(), json!("6500B"))]);
        } else {
            let jitter = period * [0, 2, 9, 25].choose(&mut self.rng).unwrap() / 10;
            keys.insert("jitter".to_owned(), json!(format!("{jitter}ns")));
        }
    }

    fn frames(&mut self, stream: &mut Value) {
        let most = *[84, 300, 300, 1542, 1542, 1542, 1542, 6000].choose(&mut self.rng).unwrap();
        let size = self.rng.random_range(84..=most);
        stream["size"] = json!(size);
        match self.rng.random_range(0..6) {
            0 => stream["message"] = json!(self.rng.random_range(1..=12 * size)),
            1 | 2 => stream["size"] = json!({"min": self.rng.random_range(84..=size), "max": size}),
            _ => {}
        }
        if stream.get("message").is_none() {
            self.sometimes(4, stream, "frames", json!([2, 3, 3, 14]));
        }
    }

    fn settings(&mut self) {
        let sections = json!({
            "bier": {"bitstring_length": [64, "auto"], "subdomain_size": [1, 3], "optimize_for": ["groups"]},
            "seet": {"max_header": ["20B", "48B"], "algorithm": ["greedy"]},
            "tas": {
                "model": ["nrs", "ts"], "objective": ["latency", "gcl-entries"], "queues": [1, 2, 7],
                "clock_error": ["0", "250ns", "4us"], "race_gap": ["0", "2us"], "talker_gates": [true],
                "idle_slopes": ["least"], "policing": ["drop"], "time_scale": [3, "auto"],
            },
        });
        for (name, keys) in sections.as_object().unwrap() {
            let mut section = json!({});
            for (key, values) in keys.as_object().unwrap() {
                self.sometimes(4, &mut section, key, values.clone());
            }
            self.file[name] = section;
        }
        if self.rng.random_ratio(1, 3) {
            self.file["failover"] = json!({"interval": format!("{}ns", self.tick * 2), "misses": 2});
        }
    }
}

fn names(hosts: &[usize]) -> Vec<String> {
    hosts.iter().map(|host| format!("h{host}")).collect()
}
