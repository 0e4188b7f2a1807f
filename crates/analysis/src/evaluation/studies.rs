//! Each study's table.

use std::borrow::Cow;

use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use treegate_model::Config;
use treegate_model::network::{Group, Network, NodeId, Transport};
use treegate_optimizers::bier::{Algorithm, Positions};
use treegate_optimizers::effort::Effort;
use treegate_optimizers::seet::{Layout, Tracer};
use treegate_optimizers::{bier, seet};
use treegate_wire::bier::Bsl;

use super::meter::Meter;
use super::totals::{Totals, Workload};
use super::{Carrier, Options, Study, Table, bounds, failures};

const TRAFFIC: [&str; 11] = [
    "transport",
    "groups",
    "packets",
    "between_switches",
    "bytes",
    "packets_vs_ip",
    "bytes_vs_ip",
    "source_packets",
    "mean_header",
    "longest_header",
    "busiest_link",
];
const BACKUP: [&str; 8] = [
    "transport",
    "groups",
    "capacity",
    "with_backup",
    "backup",
    "relative_backup",
    "worst_traffic",
    "worst_link_gain",
];

/// What all studies of one network share.
pub struct Bench<'a> {
    config: &'a Config,
    network: &'a Network,
    options: &'a Options<'a>,
    effort: Effort<'a>,
    workload: Workload<'a>,
    layout: Layout,
    /// SEET's ids, and the headers of the groups that have their own tree.
    seet: seet::Solution,
    steered: Vec<Group>,
}

/// A table's cells, row by row.
type Rows = Vec<Vec<Value>>;

/// To four places, or null if there is nothing to divide by.
fn ratio(part: u64, whole: u64) -> Value {
    json!((part as f64 / whole as f64 * 1e4).round() / 1e4)
}

impl<'a> Bench<'a> {
    pub fn new(config: &'a Config, options: &'a Options, effort: Effort<'a>) -> Result<Self, String> {
        let network = &config.network;
        let workload = if options.is_all_to_all || config.groups.is_empty() {
            let first_host = |switch: NodeId| Some(network.link(network.access_links(switch).next()?).to);
            Workload::AllToAll(network.switches().filter_map(first_host).collect(), options.size)
        } else {
            Workload::Groups(Cow::Borrowed(&config.groups))
        };
        if network.hosts().filter(|&host| network.uplink(host).is_some()).count() < 2 || workload.len() == 0 {
            return Err("fewer than two hosts have a link, so there is no traffic to count".to_owned());
        }
        let steered = config.groups.iter().filter(|group| group.has_own_tree());
        let steered: Vec<Group> =
            steered.map(|group| Group { transport: Transport::Seet, ..group.clone() }).collect();
        let seet = seet::solve(
            network,
            config.seet,
            &steered,
            &Default::default(),
            vec![0.0; network.links().len()],
        );
        let layout = Layout::new(network, &seet.ids(network));
        Ok(Self { config, network, options, effort, workload, layout, seet, steered })
    }

    pub fn run(&self, study: Study) -> Result<Table, String> {
        if matches!(study, Study::BitstringLength | Study::Clustering)
            && !self.options.carriers.contains(&Carrier::Bier)
        {
            return Err("this study is of BIER, which --transports leaves out".to_owned());
        }
        let keyed = |key: &'static str| [&[key][..], &TRAFFIC].concat();
        let mut workload = match &self.workload {
            Workload::Groups(_) => "one packet of each group in the config".to_owned(),
            Workload::AllToAll(hosts, size) => {
                format!("{size} from one host at each of {} switches to all the others", hosts.len())
            }
        };
        let (columns, rows) = match study {
            Study::Traffic => (
                TRAFFIC.to_vec(),
                self.traffic(&self.usual_positions()?, &self.workload, self.options.carriers, None),
            ),
            Study::Links => (vec!["from", "to", "transport", "packets"], self.links()?),
            Study::GroupSize => {
                workload = format!(
                    "{} to each of {} random groups of each size",
                    self.options.size, self.options.samples
                );
                (keyed("receivers"), self.group_sizes()?)
            }
            Study::BitstringLength => (keyed("bits"), self.lengths()),
            Study::Clustering => (keyed("algorithm"), self.clusterings()?),
            Study::Failures => (
                vec!["switch", "peer", "cut_off", "transport", "packets", "vs_intact", "worst_link_gain"],
                self.failures()?,
            ),
            Study::Backup => (BACKUP.to_vec(), self.backup()?),
            Study::Bounds => return bounds::table(self.config, self.effort),
        };
        Ok(Table { workload, columns, rows })
    }

    fn usual_positions(&self) -> Result<Positions, String> {
        if let Some(positions) = self.options.positions {
            return Ok(positions.clone());
        }
        match self.config.bier.lengths[..] {
            _ if !self.options.carriers.contains(&Carrier::Bier) => {
                Ok(Positions::new(self.network, Bsl::DEFAULT, &Vec::new()))
            }
            [_, _, ..] if !self.options.has_host_bits => {
                Ok(bier::solve(self.network, &self.config.bier, &self.config.groups, None, self.effort)
                    .positions(self.network))
            }
            _ => self.positions(self.usual_length(), self.config.bier.algorithm),
        }
    }

    fn usual_length(&self) -> Bsl {
        self.config.bier.lengths.last().copied().unwrap_or(Bsl::DEFAULT)
    }

    /// With a bit for each host, every switch is given as many as the one with the most hosts needs.
    fn positions(&self, bsl: Bsl, algorithm: Algorithm) -> Result<Positions, String> {
        let network = self.network;
        let bits = |switch: NodeId| match self.options.has_host_bits {
            true => network.access_links(switch).count(),
            false => network.switch(switch).bfer.into(),
        };
        let members: Vec<NodeId> = network.switches().filter(|&switch| bits(switch) > 0).collect();
        let room = self.config.bier.capacity(bsl);
        let most = members.iter().map(|&switch| bits(switch)).max();
        let capacity = room / most.unwrap_or(1);
        if capacity * bier::most_subdomains(bsl) < members.len().max(1) {
            let count = members.len();
            let most = most.unwrap_or(1);
            return Err(format!(
                "subdomains of {room} bits are too small for {count} switches that need up to {most} each; raise bier.bitstring_length or bier.subdomain_size"
            ));
        }
        let groups = self.config.groups.iter().filter(|group| bier::check_reach(network, group).is_ok());
        let favoured = self.config.bier.favoured(groups);
        let (subdomains, _) = bier::cluster(network, &members, capacity, algorithm, &favoured, self.effort);
        Ok(Positions::new(network, bsl, &subdomains))
    }

    fn with_meter<T>(
        &self,
        positions: &Positions,
        follows_steering: bool,
        measure: impl FnOnce(&Meter) -> T,
    ) -> T {
        let steered = self.steered.iter().enumerate().filter(|_| follows_steering);
        let steered = steered.map(|(index, group)| (&*group.name, self.seet.headers.get(&index))).collect();
        let tracer = &Tracer::new(self.network, &self.seet);
        let has_host_bits = self.options.has_host_bits;
        measure(&Meter {
            positions,
            has_host_bits,
            seet: self.config.seet,
            layout: &self.layout,
            tracer,
            steered,
        })
    }

    fn totals(&self, positions: &Positions, workload: &Workload, carriers: &[Carrier]) -> Vec<Totals> {
        self.with_meter(positions, true, |meter| {
            workload.totals(self.network, meter, carriers, self.effort.monitor)
        })
    }

    /// A row for each carrier, behind `key` if there is one.
    fn traffic(
        &self,
        positions: &Positions,
        workload: &Workload,
        carriers: &[Carrier],
        key: Option<Value>,
    ) -> Rows {
        let totals = self.totals(positions, workload, &[&[Carrier::IpMulticast], carriers].concat());
        if totals[0].cut_off > 0 {
            tracing::warn!(
                "no path leads to {} of the receivers, so they are not counted",
                totals[0].cut_off
            );
        }
        let row = |(carrier, own): (&Carrier, &Totals)| {
            let trunks = || {
                self.network
                    .links()
                    .filter(|&link| self.network.is_trunk(link))
                    .map(|link| own.links[link.index()])
            };
            // A carrier that leaves groups out cannot be compared.
            let versus = |part: u64, whole: u64| {
                if own.groups == totals[0].groups { ratio(part, whole) } else { Value::Null }
            };
            let cells = [
                json!(carrier.name()),
                json!(own.groups),
                json!(own.packets()),
                json!(trunks().sum::<u64>()),
                json!(own.bytes),
                versus(own.packets(), totals[0].packets()),
                versus(own.bytes, totals[0].bytes),
                ratio(own.source_packets, own.groups),
                ratio(own.header_bytes, own.source_packets),
                json!(own.longest_header),
                json!(trunks().max()),
            ];
            key.iter().cloned().chain(cells).collect()
        };
        carriers.iter().zip(&totals[1..]).map(row).collect()
    }

    /// The busiest first.
    fn links(&self) -> Result<Rows, String> {
        let network = self.network;
        let carriers = self.options.carriers;
        let totals = self.totals(&self.usual_positions()?, &self.workload, carriers);
        let mut links: Vec<_> =
            network.links().filter(|&link| network.is_switch(network.link(link).from)).collect();
        links.sort_by_key(|link| {
            std::cmp::Reverse(totals.iter().map(|own| own.links[link.index()]).sum::<u64>())
        });
        let rows = links.into_iter().flat_map(|id| {
            let [from, to] = [id, id.reverse()].map(|link| network.end_name(link));
            carriers.iter().zip(&totals).map(move |(carrier, own)| {
                vec![json!(from), json!(to), json!(carrier.name()), json!(own.links[id.index()])]
            })
        });
        Ok(rows.collect())
    }

    fn group_sizes(&self) -> Result<Rows, String> {
        let hosts: Vec<NodeId> =
            self.network.hosts().filter(|&host| self.network.uplink(host).is_some()).collect();
        let positions = self.usual_positions()?;
        let mut rng = ChaCha8Rng::seed_from_u64(self.effort.seed);
        let sizes = (0..usize::BITS).map(|power| 1 << power).take_while(|&size| size < hosts.len() - 1);
        let rows = sizes.chain([hosts.len() - 1]).flat_map(|size| {
            let groups = (0..self.options.samples).map(|_| {
                let mut members: Vec<NodeId> = hosts.sample(&mut rng, size + 1).copied().collect();
                Group { size: self.options.size, ..Group::plain(members.swap_remove(0), members) }
            });
            self.traffic(
                &positions,
                &Workload::Groups(groups.collect()),
                self.options.carriers,
                Some(json!(size)),
            )
        });
        Ok(rows.collect())
    }

    fn bier_row(&self, positions: &Positions, key: Value) -> Rows {
        self.traffic(positions, &self.workload, &[Carrier::Bier], Some(key))
    }

    fn lengths(&self) -> Rows {
        let positions = Bsl::all().filter_map(|bsl| self.positions(bsl, self.config.bier.algorithm).ok());
        positions.flat_map(|positions| self.bier_row(&positions, json!(positions.bsl.bits()))).collect()
    }

    fn clusterings(&self) -> Result<Rows, String> {
        let algorithms =
            [("search", Algorithm::Search), ("bubble", Algorithm::Bubble), ("random", Algorithm::Random)];
        let row = |(name, algorithm)| {
            Ok(self.bier_row(&self.positions(self.usual_length(), algorithm)?, json!(name)))
        };
        Ok(algorithms.into_iter().map(row).collect::<Result<Vec<Rows>, String>>()?.concat())
    }

    fn survey(&self) -> Result<failures::Survey, String> {
        if !self.network.links().any(|link| self.network.is_trunk(link)) {
            return Err("there is no link between switches that could fail".to_owned());
        }
        failures::check_size(self.network, &self.workload)?;
        if !self.steered.is_empty() && self.options.carriers.contains(&Carrier::Seet) {
            tracing::warn!("this study gives every SEET group the underlay's tree, whatever its keys say");
        }
        let survey = |meter: &Meter| {
            failures::survey(self.network, meter, &self.workload, self.options.carriers, self.effort.monitor)
        };
        Ok(self.with_meter(&self.usual_positions()?, false, survey))
    }

    /// The worst first.
    fn failures(&self) -> Result<Rows, String> {
        let mut survey = self.survey()?;
        survey.failures.sort_by_key(|failure| {
            std::cmp::Reverse((failure.cut_off, failure.loads.iter().map(|load| load.1).sum::<u64>()))
        });
        let intact: Vec<u64> = survey.intact.iter().map(|loads| loads.iter().sum()).collect();
        let rows = survey.failures.iter().flat_map(|failure| {
            let ends = [failure.link, failure.link.reverse()].map(|link| self.network.end_name(link));
            (self.options.carriers.iter().zip(&failure.loads).zip(&intact)).map(
                move |((carrier, &(packets, gain)), &intact)| {
                    vec![
                        json!(ends[0]),
                        json!(ends[1]),
                        json!(failure.cut_off),
                        json!(carrier.name()),
                        json!(packets),
                        ratio(packets, intact),
                        json!(gain),
                    ]
                },
            )
        });
        Ok(rows.collect())
    }

    fn backup(&self) -> Result<Rows, String> {
        let survey = self.survey()?;
        let row = |(at, carrier): (usize, &Carrier)| {
            let [intact, worst] = [&survey.intact, &survey.worst].map(|loads| loads[at].iter().sum::<u64>());
            let failures = || survey.failures.iter().map(|failure| failure.loads[at]);
            let traffic = failures().map(|load| load.0).max().unwrap_or(intact);
            let gain = failures().map(|load| load.1).max();
            vec![
                json!(carrier.name()),
                json!(survey.groups[at]),
                json!(intact),
                json!(worst),
                json!(worst - intact),
                ratio(worst - intact, intact),
                ratio(traffic, intact),
                json!(gain),
            ]
        };
        Ok(self.options.carriers.iter().enumerate().map(row).collect())
    }
}
