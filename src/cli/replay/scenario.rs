//! The options of `replay --timed`, and the network that they describe.

use std::path::{Path, PathBuf};

use anyhow::Result;
use treegate_model::config::Source;
use treegate_model::network::Nanos;
use treegate_model::text::counted;
use treegate_model::{Config, Error};
use treegate_plan::Plan;
use treegate_timed::{Capture, Event, Load, Network, Options, Playback};

use super::Args;
use crate::cli::BadArgument;
use crate::cli::output::Rows;
use crate::testing::replay::entry_link;

#[derive(clap::Args)]
pub struct Scenario {
    /// Let the captures begin together, and move each to where its streams are nearest to their planned times
    #[arg(long, requires = "timed")]
    align: bool,
    /// Send the captures this much later. Once, or once for each capture
    #[arg(long, value_name = "TIME", requires = "timed")]
    shift: Vec<Nanos>,
    /// Send each capture this many times
    #[arg(long = "loop", value_name = "N", value_parser = clap::value_parser!(u32).range(1..), requires = "timed")]
    loops: Option<u32>,
    /// Add UDP traffic, as in 'office robot 900Mbps' or 'office robot 10Mbps 200B'. May be given several times
    #[arg(long, value_name = "FROM TO RATE [SIZE]", requires = "timed")]
    load: Vec<String>,
    /// Send the config's streams, as `talk` would
    #[arg(long, requires = "timed")]
    talk: bool,
    /// How long --load and --talk last, and the network at least [default: as long as the captures]
    #[arg(long, value_name = "TIME", requires = "timed")]
    duration: Option<Nanos>,
    /// Draw each processing time from its switch's range, by --seed
    #[arg(long, requires = "timed")]
    jitter: bool,
    /// Draw clocks that are up to this far apart, by --seed
    #[arg(long, value_name = "TIME", requires = "timed")]
    clock_error: Option<Nanos>,
    /// What happens at a time from the first frame, as in '20ms link s1 s2 down'. May be given several times
    ///
    /// link A B down|unplug|up, link A B loss 1%, switch S stop|start. With --live also: controller stop|start,
    /// join HOST GROUP, leave HOST GROUP, post groups|streams {...}, delete groups|streams NAME
    #[arg(long, value_name = "TIME WHAT", requires = "timed")]
    event: Vec<String>,
    /// A file with one such event on each line
    #[arg(long, value_name = "FILE", requires = "timed")]
    pub events: Option<PathBuf>,
    /// Run the controller too. It has settled before the first frame
    #[arg(long, requires = "timed")]
    pub live: bool,
    /// How long a message takes from the controller to a switch, or back [default: 200us]
    #[arg(long, value_name = "TIME", requires = "live")]
    controller_delay: Option<Nanos>,
    /// Show each hop of a stream's worst frames, or of one frame: its number in the first capture, or FILE:N or
    /// STREAM:N. May be given several times
    #[arg(long, value_name = "STREAM_OR_FRAME", requires = "timed")]
    trace: Vec<String>,
    /// How many of a traced stream's frames to show [default: 3]
    #[arg(long, value_name = "N", requires = "trace", value_parser = clap::value_parser!(u32).range(1..=10_000))]
    worst: Option<u32>,
    /// Write the report page, with the traced frames on a timeline
    #[arg(long, value_name = "FILE", requires = "trace")]
    pub report: Option<PathBuf>,
    #[command(flatten)]
    pub rows: Rows,
}

/// A network that is ready to run.
pub struct Prepared {
    pub network: Network,
    /// The time of the first frame.
    pub start: Nanos,
    /// Until when it runs, even if nothing happens.
    pub end: Nanos,
    /// The single frames that are traced: their source's name, and their number.
    pub traced_frames: Vec<(String, u64)>,
}

pub fn prepare(args: &Args, config: &Config, plan: &Plan) -> Result<Prepared> {
    let scenario = &args.scenario;
    let captures = open_captures(args, config, plan)?;
    let first_capture = captures.first().map(Capture::name);
    let start = captures.iter().filter_map(Capture::start).min().unwrap_or_default();

    let mut options = Options::default();
    options.start = start;
    options.seed = args.input.seed();
    options.clock_error = scenario.clock_error.unwrap_or_default();
    options.has_jitter = scenario.jitter;
    options.failed = args.failures.links(&config.network)?;
    options.is_live = scenario.live;
    options.controller_delay = scenario.controller_delay.unwrap_or(options.controller_delay);
    options.most_journeys = scenario.worst.map_or(options.most_journeys, |count| count as usize);
    let mut network = Network::new(config, plan, &options)?;

    for capture in captures {
        network.play(capture)?;
    }
    let end = scenario.duration.map(|duration| start + duration);
    let times = start..end.unwrap_or(Nanos(i64::MAX));
    if scenario.talk {
        network.talk(&[], times.clone())?;
    }
    for text in &scenario.load {
        let added = Load::parse(text, config).and_then(|load| network.load(&load, times.clone()));
        added.map_err(|error| BadArgument(format!("--load '{text}': {error}")))?;
    }
    scenario.schedule_events(&mut network, config)?;
    let mut traced_frames = Vec::new();
    for text in &scenario.trace {
        match single_frame(text, config, first_capture.as_deref()) {
            Some((source, number)) => {
                network.trace_frame(&source, number)?;
                traced_frames.push((source, number));
            }
            None => network.trace(&flow_name(text, config))?,
        }
    }
    Ok(Prepared { network, start, end: end.unwrap_or(start), traced_frames })
}

fn open_captures(args: &Args, config: &Config, plan: &Plan) -> Result<Vec<Capture>> {
    let scenario = &args.scenario;
    let count = args.captures.len();
    for (flag, given) in [("--from", args.from.len()), ("--shift", scenario.shift.len())] {
        if given > 1 && given != count {
            let captures = counted(count, "capture");
            Err(BadArgument(format!(
                "{flag} is given {given} times, for {captures}; give it once, or once for each"
            )))?;
        }
    }
    let mut captures = Vec::new();
    let mut common_start = None;
    for (index, path) in args.captures.iter().enumerate() {
        let mut playback = Playback::default();
        playback.link =
            args.from.get(index).or(args.from.first()).map(|from| entry_link(config, from)).transpose()?;
        playback.start = common_start.filter(|_| scenario.align);
        playback.is_aligned = scenario.align;
        playback.shift = scenario.shift.get(index).or(scenario.shift.first()).copied().unwrap_or_default();
        playback.loops = scenario.loops.unwrap_or(1);
        playback.utc_offset = args.timestamps.utc_offset;
        let capture = Capture::open(path, config, plan, &playback)?;
        common_start = common_start.or(capture.start().map(|start| start - playback.shift));
        captures.push(capture);
    }
    Ok(captures)
}

impl Scenario {
    /// Their times count from the network's.
    fn schedule_events(&self, network: &mut Network, config: &Config) -> Result<()> {
        let mut schedule = |text: &str| {
            let (time, events) = Event::parse_timed(text, config)?;
            if !self.live && events.iter().any(Event::needs_controller) {
                return Err(Error::Argument("that needs the controller, which --live runs".to_owned()));
            }
            events.into_iter().try_for_each(|event| network.schedule(network.now() + time, event))
        };
        if let Some(path) = &self.events {
            let source = Source::open(path)?;
            for line in
                source.text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
            {
                let at = source.offset_of(line);
                schedule(line).map_err(|error| source.error_at_byte(at, line.len(), error.to_string()))?;
            }
        }
        for text in &self.event {
            schedule(text).map_err(|error| BadArgument(format!("--event '{text}': {error}")))?;
        }
        Ok(())
    }
}

/// The source and the number, if `text` names one frame.
fn single_frame(text: &str, config: &Config, first_capture: Option<&str>) -> Option<(String, u64)> {
    if is_stream(text, config) {
        return None;
    }
    let (source, number) = text.rsplit_once(':').or(first_capture.map(|name| (name, text)))?;
    Some((flow_name(source, config), number.parse().ok()?))
}

/// A capture's flow has its file's name, without the folder.
fn flow_name(text: &str, config: &Config) -> String {
    let file_name = Path::new(text).file_name().filter(|_| !is_stream(text, config));
    file_name.map_or(text.to_owned(), |name| name.to_string_lossy().into_owned())
}

fn is_stream(name: &str, config: &Config) -> bool {
    config.tas.streams.iter().any(|stream| stream.name == name)
}
