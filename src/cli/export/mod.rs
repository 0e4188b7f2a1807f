//! `treegate export`

mod dot1q;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
pub use dot1q::planned_for_others;
use rayon::prelude::*;
use treegate_device::Driver;
use treegate_device::tables::Compiler;
use treegate_export::{dot, file_name, send_times, stream_list, tsnkit};
use treegate_model::Config;
use treegate_model::network::{Chip, NodeId, Server};
use treegate_optimizers::tas::Tree;
use treegate_p4::P4;
use treegate_p4::export::{entries, tofino};
use treegate_p4::program::check_fit;
use treegate_plan::Plan;

use super::input::{Planned, exit_for, find};
use super::output::counted;
use super::{BadArgument, Exit, library, output};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// A shell script of Linux `tc` commands: filters, gates and shapers
    Taprio,
    /// Instance data of IEEE's YANG modules in XML, a file for each switch and each talker with gates or shapers
    YangXml,
    /// The same in JSON
    YangJson,
    /// The P4 tutorials' runtime JSON, a file for each switch
    RuntimeJson,
    /// A P4Runtime WriteRequest in text format, a file for each switch
    P4runtime,
    /// A bfshell script with the ports, queues and packet generator, a file for each Tofino
    Bfrt,
    /// Stratum's chassis config, a file for each Tofino
    Stratum,
    /// tsnkit's problem and result files
    Tsnkit,
    /// The topology for Graphviz
    Dot,
    /// When talkers must send, as CSV
    SendTimes,
    /// Each stream with its path, ports, queue, address, offset and bound, as CSV
    Streams,
    /// The P4 library and programs to start from. It takes no config
    P4,
}

#[derive(clap::Args)]
#[command(mut_arg("config", |arg| arg.required(false).default_value_if("format", "p4", "-")))]
pub struct Args {
    format: Format,
    #[command(flatten)]
    input: Planned,
    /// Only this switch. A format with a file for each switch then makes one file
    #[arg(short, long, value_name = "NAME")]
    switch: Option<String>,
    /// Only this talker: its send times, or its gates and shapers
    #[arg(long, value_name = "HOST")]
    talker: Option<String>,
    #[command(flatten)]
    devices: dot1q::Devices,
    /// The file to write, or the folder where there are several [default: standard output]
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
}

/// What goes into one file. All switches' entries together grow with the square of their number, so each
/// switch's are spelled out only when its file is written.
enum Content {
    Text(String),
    RuntimeJson(NodeId),
    WriteRequest(NodeId),
}

impl Content {
    fn text(&self, compiler: &Compiler) -> Result<Cow<'_, str>> {
        Ok(match *self {
            Self::Text(ref text) => text.into(),
            Self::RuntimeJson(id) => entries::runtime_json(&P4.tables(compiler, id))?.into(),
            Self::WriteRequest(id) => {
                entries::text_format(compiler.config.network.switch(id), &P4.tables(compiler, id))?.into()
            }
        })
    }
}

pub fn run(args: Args) -> Result<Exit> {
    if args.format == Format::P4 {
        let folder =
            args.output.ok_or(BadArgument("these are several files, so give --output FOLDER".to_owned()))?;
        return library::write(&folder).map(|()| Exit::Done);
    }
    let is_several = check(&args).map_err(|message| BadArgument(message.to_owned()))?;
    let (config, plan) = args.input.load()?;
    let compiler = Compiler::new(&config, &plan);
    let files = files(&args, &compiler)?;
    if args.format == Format::RuntimeJson {
        output::warn(pipeline_not_found(args.output.as_deref().filter(|_| is_several)));
    }
    match args.output.as_deref().filter(|_| is_several) {
        None => {
            output::spare_inputs(args.output.as_deref(), args.input.paths())?;
            let text = files.first().map(|(_, content)| content.text(&compiler)).transpose()?;
            output::deliver(args.output.as_deref(), &text.unwrap_or_default())?;
        }
        Some(folder) => {
            files.iter().try_for_each(|(name, _)| {
                output::spare_inputs(Some(&folder.join(name)), args.input.paths())
            })?;
            files.par_iter().try_for_each(|(name, content)| {
                output::write_file(&folder.join(name), &content.text(&compiler)?)
            })?;
            say!("wrote {} to {}", counted(files.len(), "file"), folder.display());
        }
    }
    Ok(exit_for(&plan))
}

/// Returns whether there will be several files.
fn check(args: &Args) -> Result<bool, &'static str> {
    use Format::*;
    match (args.format, &args.switch, &args.output) {
        _ if args.talker.is_none()
            && args.devices.interface.as_ref().is_some_and(|name| !name.contains("{port}")) =>
        {
            Err("--interface needs {port} in it")
        }
        (Taprio | YangXml | YangJson | SendTimes, None, _) if args.talker.is_some() => Ok(false),
        _ if args.talker.is_some() => {
            Err("--talker is for send-times, taprio and YANG, and takes no --switch")
        }
        (Tsnkit | Dot | SendTimes | Streams, Some(_), _) => {
            Err("this format is of the whole network, and takes no --switch")
        }
        (Taprio | Dot | SendTimes | Streams, ..) | (_, Some(_), _) => Ok(false),
        (.., Some(_)) => Ok(true),
        (Tsnkit, ..) => Err("these are several files, so give --output FOLDER"),
        _ => Err("this format has a file for each switch, so give --switch NAME or --output FOLDER"),
    }
}

/// The tutorials look for a runtime file's pipeline in the folder where `make run` is typed, and not beside the file.
fn pipeline_not_found(folder: Option<&Path>) -> Option<String> {
    let files = entries::PIPELINE_FILES.join(" and ");
    match folder {
        None => Some(format!("this file names {files}, which only an export without --switch writes")),
        Some(folder) if output::is_same_file(folder, Path::new(".")) || folder.join("Makefile").exists() => {
            None
        }
        Some(folder) => Some(format!(
            "the tutorials look for {files} in the exercise's own folder; unless that is {}, copy them there",
            folder.display()
        )),
    }
}

fn only_on_our_pipelines(format: Format, config: &Config, plan: &Plan) -> Option<String> {
    let lack = |tree: Tree| {
        let stream = tree.stream;
        match format {
            Format::Tsnkit if stream.matched.is_some() || !stream.is_synchronized() => {
                Some("can neither match a frame nor hold it for a window")
            }
            Format::Taprio if stream.has_frer => Some("has no `frer`"),
            Format::YangXml | Format::YangJson if stream.has_frer && stream.matched.is_some() => {
                Some("has `frer` only without a `match`")
            }
            Format::Taprio | Format::YangXml | Format::YangJson => {
                let is_held = tree.scheduled.is_some() && (stream.has_frer || !stream.is_synchronized());
                is_held.then_some("cannot hold a frame for a window")
            }
            _ => None,
        }
    };
    // The planner has seen to the ends that are plain bridges.
    let has_pipeline_at_an_end = |tree: &Tree| {
        let ends = tree.links.iter().filter(|&&link| !config.network.is_trunk(link));
        format == Format::Tsnkit || ends.into_iter().any(|&link| config.network.carries_headers(link))
    };
    let mut trees = plan.tas.trees(&config.tas).filter(has_pipeline_at_an_end);
    let (lack, name) = trees.find_map(|tree| Some((lack(tree)?, &tree.stream.name)))?;
    Some(format!("this format {lack}, so it does not give streams such as {name} their bounds"))
}

/// Each file's name and content.
fn files(args: &Args, compiler: &Compiler) -> Result<Vec<(String, Content)>> {
    let config = compiler.config;
    let plan = compiler.plan;
    let network = &config.network;
    let only =
        args.switch.as_ref().map(|name| find(network, "switch", name, network.switches())).transpose()?;
    let switches = network.switches().filter(|&switch| only.is_none_or(|only| only == switch));
    output::warn(only_on_our_pipelines(args.format, config, plan));
    let talker = args.talker.as_ref().map(|name| find(network, "host", name, network.hosts())).transpose()?;
    let gates = |node| compiler.states.ports(node);
    let nodes: Vec<NodeId> = match talker.or(only) {
        Some(node) => vec![node],
        None => network.switches().chain(network.hosts().filter(|&host| !gates(host).is_empty())).collect(),
    };
    if let Some(host) = talker.filter(|&host| args.format != Format::SendTimes && gates(host).is_empty()) {
        tracing::warn!("{} has no gates; a talker gets them with `tas.talker_gates`", network.name(host));
    }
    let named =
        |switch: NodeId, ending: &str, text| (file_name(network.name(switch)) + ending, Content::Text(text));
    let one = |text| Ok(vec![(String::new(), Content::Text(text))]);
    match args.format {
        Format::P4 => Ok(Vec::new()),
        Format::Dot => one(dot::graph(config, plan)),
        Format::SendTimes => one(send_times::table(config, plan, talker)),
        Format::Streams => one(stream_list::table(config, plan)),
        Format::Tsnkit => {
            if let Some(link) = network.cables().find(|&link| network.telling_port(link).is_some()) {
                let link = network.describe(link);
                Err(BadArgument(format!(
                    "tsnkit names a link by its two nodes, and {link} has a parallel one"
                )))?;
            }
            output::warn(tsnkit::warnings(config, plan));
            Ok(tsnkit::files(config, plan)
                .into_iter()
                .map(|(name, text)| (name, Content::Text(text)))
                .collect())
        }
        Format::Taprio => one(args.devices.script(compiler, &nodes)?),
        Format::YangXml | Format::YangJson => {
            let exports = args.devices.yang(compiler, &nodes)?;
            let files = nodes.into_iter().zip(exports).map(|(node, export)| match args.format {
                Format::YangXml => named(node, ".xml", export.xml),
                _ => named(node, ".json", format!("{:#}\n", export.json)),
            });
            Ok(files.collect())
        }
        Format::Bfrt | Format::Stratum => {
            let takes_it =
                |chip: &Chip| matches!(args.format, Format::Bfrt) || chip.server == Server::Stratum;
            let chips = switches.filter(|&switch| {
                only.is_some() || network.switch(switch).target.chip().is_some_and(takes_it)
            });
            let file = |switch| match args.format {
                Format::Bfrt => Ok(named(switch, "-setup.py", tofino::bfrt_script(network.switch(switch))?)),
                _ => {
                    let text = tofino::chassis_config(network.switch(switch))?;
                    output::warn(tofino::not_packaged(network.switch(switch)));
                    Ok(named(switch, "-chassis_config.pb.txt", text))
                }
            };
            let files: Vec<_> = chips.map(file).collect::<Result<_, String>>().map_err(BadArgument)?;
            Ok(Some(files)
                .filter(|files| !files.is_empty())
                .ok_or(BadArgument("no switch is a Tofino with such a server".to_owned()))?)
        }
        Format::RuntimeJson | Format::P4runtime => entry_files(args.format, compiler, switches.collect()),
    }
}

/// Each switch's entries, and then the pipelines that they are for. All are checked before any is written.
fn entry_files(format: Format, compiler: &Compiler, switches: Vec<NodeId>) -> Result<Vec<(String, Content)>> {
    if !compiler.plan.tas.ports.is_empty() {
        tracing::warn!("the clocks' offsets are 0, so gates are not in step; `apply` measures them");
    }
    if let Some(cause) = switches.par_iter().find_map_first(|&id| check_entries(format, compiler, id).err()) {
        return Err(BadArgument(cause).into());
    }
    let mut programs = BTreeMap::new();
    let mut files = Vec::new();
    for id in switches {
        let switch = compiler.config.network.switch(id);
        files.push(match format {
            Format::RuntimeJson => (file_name(&switch.name) + "-runtime.json", Content::RuntimeJson(id)),
            _ => (file_name(&switch.name) + "-write.txtpb", Content::WriteRequest(id)),
        });
        programs.extend(entries::program_files(switch));
    }
    for (name, bytes) in programs {
        files.push((name.into(), Content::Text(String::from_utf8_lossy(bytes).into())));
    }
    Ok(files)
}

fn check_entries(format: Format, compiler: &Compiler, id: NodeId) -> Result<(), String> {
    let switch = compiler.config.network.switch(id);
    if compiler.config.network.is_plain_bridge(id) {
        return Err(format!(
            "this format is for P4, and {} is {}; give --switch",
            switch.name,
            switch.capabilities().kind
        ));
    }
    if switch.pipeline.is_some() {
        return Err(format!(
            "this format is for treegate's own program, and {} has a `pipeline`",
            switch.name
        ));
    }
    check_fit(compiler.config, id, &P4.tables(compiler, id))
        .map_err(|cause| format!("the plan does not fit {}: {cause}", switch.name))?;
    if format == Format::RuntimeJson && switch.target.chip().is_some() {
        return Err(format!("this format is for BMv2, and {} is a Tofino", switch.name));
    }
    Ok(())
}
