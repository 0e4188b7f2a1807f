//! `treegate generate`

use std::fmt::Write;
use std::net::Ipv4Addr;
use std::path::PathBuf;

use anyhow::Result;
use clap::builder::RangedU64ValueParser;
use rand::seq::{IndexedRandom, index};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use treegate_model::network::shapes::{Blueprint, Kind};

use super::{BadArgument, Exit, output};

const MOST_SWITCHES: usize = 65_280;
/// Links, hosts, receivers and streams together. More would pass the limits of a config.
const MOST_ITEMS: usize = 2_000_000;
/// The ERS paper's traffic.
const PERIODS: [&str; 3] = ["500us", "750us", "1500us"];
const SIZES: std::ops::RangeInclusive<u32> = 84..=1542;
const FIRST_GROUP: Ipv4Addr = Ipv4Addr::new(232, 0, 0, 1);

fn count(least: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(least..=MOST_ITEMS as u64)
}

#[derive(clap::Args)]
pub struct Args {
    /// The shape of the network
    kind: Kind,
    /// The number of switches
    #[arg(value_parser = count(1))]
    size: usize,
    /// The mean number of neighbours in the random shapes
    #[arg(long, default_value_t = 4, value_name = "N", value_parser = count(2))]
    degree: usize,
    /// The hosts at each switch
    #[arg(long, default_value_t = 1, value_name = "N", value_parser = count(0))]
    hosts: usize,
    /// Random multicast groups
    #[arg(long, default_value_t = 0, value_name = "N", value_parser = count(0))]
    groups: usize,
    /// The receivers of each group [default: 8, or all other hosts]
    #[arg(long, value_name = "N", value_parser = count(1))]
    receivers: Option<usize>,
    /// What carries the groups
    #[arg(long, default_value = "bier", value_parser = ["bier", "seet", "auto"])]
    transport: String,
    /// Random streams, as in the ERS paper: 84B to 1542B every 500us, 750us or 1500us
    #[arg(long, default_value_t = 0, value_name = "N", value_parser = count(0))]
    streams: usize,
    /// The same arguments and seed give the same config
    #[arg(long, default_value_t = 0, value_name = "N")]
    seed: u64,
    /// Write the config to this file, instead of standard output
    #[arg(short, long, value_name = "CONFIG")]
    output: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<Exit> {
    let blueprint = Blueprint { kind: args.kind, size: args.size, degree: args.degree };
    let hosts = blueprint.switches().1.saturating_mul(args.hosts);
    let receivers = args.receivers.unwrap_or(hosts.saturating_sub(1).min(8));
    check(&args, &blueprint, hosts, receivers).map_err(BadArgument)?;

    let mut rng = ChaCha8Rng::seed_from_u64(args.seed);
    let mut yaml = topology(&blueprint, hosts, args.hosts, &mut rng)?;
    yaml += if args.groups > 0 { "groups:\n" } else { "" };
    for number in 0..args.groups {
        let address = Ipv4Addr::from_bits(FIRST_GROUP.to_bits() + number as u32);
        let (source, receivers) = members(hosts, receivers, &mut rng);
        let name = number + 1;
        let transport = &args.transport;
        writeln!(
            yaml,
            "  - {{name: g{name}, address: {address}, transport: {transport}, source: {source}, receivers: [{receivers}]}}"
        )?;
    }
    yaml += if args.streams > 0 { "streams:\n" } else { "" };
    for name in 1..=args.streams {
        let (talker, listener) = members(hosts, 1, &mut rng);
        let period = PERIODS.choose(&mut rng).unwrap_or(&PERIODS[0]);
        let size = rng.random_range(SIZES);
        writeln!(
            yaml,
            "  - {{name: f{name}, talker: {talker}, listeners: [{listener}], period: {period}, size: {size}B}}"
        )?;
    }
    output::deliver(args.output.as_deref(), &yaml).map(|()| Exit::Done)
}

fn check(args: &Args, blueprint: &Blueprint, hosts: usize, receivers: usize) -> Result<(), String> {
    blueprint.check()?;
    let (switches, _) = blueprint.switches();
    if switches > MOST_SWITCHES {
        return Err(format!("that is {switches} switches, and the limit is {MOST_SWITCHES}"));
    }
    if hosts < 2 && args.groups + args.streams > 0 || receivers >= hosts && args.groups > 0 {
        return Err(format!(
            "{} cannot make such groups or streams; raise --hosts",
            output::counted(hosts, "host")
        ));
    }
    match blueprint.link_count() + 2 * hosts + args.groups * (receivers + 5) + 5 * args.streams {
        0..=MOST_ITEMS => Ok(()),
        _ => Err(format!("that is over the limit of {MOST_ITEMS} links, hosts and receivers")),
    }
}

fn topology(blueprint: &Blueprint, hosts: usize, each: usize, rng: &mut ChaCha8Rng) -> Result<String> {
    let names = |prefix: &str, count: usize| {
        let names: Vec<String> = (1..=count).map(|number| format!("{prefix}{number}")).collect();
        names.chunks(12).map(|line| line.join(", ")).collect::<Vec<_>>().join(",\n    ")
    };
    let mut yaml = format!(
        "topology:\n  switches: [{}]\n  hosts: [{}]\n",
        names("s", blueprint.switches().0),
        names("h", hosts)
    );
    let trunks = blueprint.links(rng);
    yaml += if trunks.len() + hosts > 0 { "  links:\n" } else { "" };
    trunks.iter().try_for_each(|(a, b)| writeln!(yaml, "    - [s{}, s{}]", a + 1, b + 1))?;
    (0..hosts).try_for_each(|host| writeln!(yaml, "    - [h{}, s{}]", host + 1, host / each + 1))?;
    Ok(yaml)
}

/// A sender, and a list of `count` other hosts.
fn members(hosts: usize, count: usize, rng: &mut ChaCha8Rng) -> (String, String) {
    let mut numbers = index::sample(rng, hosts, count + 1).into_vec();
    numbers[1..].sort_unstable();
    let names: Vec<String> = numbers.iter().map(|number| format!("h{}", number + 1)).collect();
    (names[0].clone(), names[1..].join(", "))
}
