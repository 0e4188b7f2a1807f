//! `treegate compare`

mod instances;
mod journal;
mod tables;

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Result, anyhow};
use instances::Instance;
use journal::{Journal, Key};
use treegate_export::report;
use treegate_model::network::Nanos;
use treegate_optimizers::effort::Monitor;

use super::{BadArgument, Exit, output, progress};
use crate::comparison;
use crate::comparison::{Contender, Outcome, Row};

#[derive(clap::Args)]
pub struct Args {
    /// Configs or benchmark instances, or folders of them. Each folder is one set
    #[arg(required = true, value_name = "FILE_OR_FOLDER")]
    inputs: Vec<PathBuf>,
    /// Any that `plan --algorithm` takes, and search:bandwidth, search:latency, search:gcl-entries
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "search:bandwidth,search:latency,search:gcl-entries,tabu,hls,grasp,m2f"
    )]
    algorithms: Vec<Contender>,
    /// For one algorithm on one instance, on one core
    #[arg(long, default_value = "5s", value_name = "TIME")]
    time_limit: Nanos,
    /// Another limit for those that use a solver: milp, and the ilp and smt ones
    #[arg(long, value_name = "TIME")]
    solver_time_limit: Option<Nanos>,
    /// Give those only this many instances of each set, evenly spread
    #[arg(long, value_name = "N")]
    solver_sample: Option<NonZero<usize>>,
    /// How many runs go side by side [default: one for each core]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZero<u8>>,
    /// For the algorithms that draw random numbers
    #[arg(long, default_value_t = 0, value_name = "N")]
    seed: u64,
    /// Write runs.csv, summary.csv and report.html here, and go on from the runs that it has
    #[arg(short, long, value_name = "FOLDER")]
    output: Option<PathBuf>,
    /// Print the summary as JSON
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print the summary as CSV
    #[arg(long)]
    csv: bool,
}

/// One scheduler on one instance.
struct Job<'a> {
    instance: &'a Instance,
    contender: Contender,
    key: Key,
}

pub fn run(mut args: Args) -> Result<Exit> {
    let given = std::mem::take(&mut args.algorithms);
    for contender in given {
        contender.algorithm.check_tools().map_err(BadArgument)?;
        args.algorithms.extend(Some(contender).filter(|contender| !args.algorithms.contains(contender)));
    }
    let instances = instances::read(&args.inputs, args.output.as_deref())?;
    let jobs = jobs(&args, &instances);
    let journal = args.output.as_deref().map(Journal::open).transpose()?.unwrap_or_default();
    let journal = work_off(&jobs, journal, &args)?;

    let runs: Vec<(&Job, &Outcome)> = jobs.iter().map(|job| (job, &journal.runs[&job.key])).collect();
    let rows = rows(&runs, &args.algorithms);
    if let Some(folder) = &args.output {
        let page = report::page(Some(&serde_json::json!({"comparison": tables::to_json(&rows)})));
        let files = [
            ("runs.csv", tables::runs_csv(&runs)),
            ("summary.csv", tables::summary_csv(&rows)),
            ("report.html", page),
        ];
        files.iter().try_for_each(|(name, text)| output::write_file(&folder.join(name), text))?;
    }
    if args.json {
        output::json(&tables::to_json(&rows));
    } else if args.csv {
        say!("{}", tables::summary_csv(&rows).trim_end());
    } else {
        tables::print(&rows);
        for folder in args.output.iter() {
            say!("wrote runs.csv, summary.csv and report.html to {}", folder.display());
        }
    }
    for (Job { contender, instance, .. }, outcome) in &runs {
        let path = instance.path.display();
        for refusal in outcome.refusal.iter() {
            tracing::warn!("{contender} refuses {path}: {refusal}");
        }
        for fault in outcome.fault.iter() {
            tracing::error!("{contender} has a wrong schedule for {path}: {fault}");
        }
    }
    Ok(if runs.iter().any(|(_, outcome)| outcome.fault.is_some()) { Exit::Failed } else { Exit::Done })
}

/// Set by set.
fn jobs<'a>(args: &Args, instances: &'a [Instance]) -> Vec<Job<'a>> {
    let mut sets: BTreeMap<&str, Vec<&Instance>> = BTreeMap::new();
    for instance in instances.iter() {
        sets.entry(&instance.set).or_default().push(instance);
    }
    let mut jobs = Vec::new();
    for (set, &contender) in
        sets.values().flat_map(|set| args.algorithms.iter().map(move |contender| (set, contender)))
    {
        let is_slow = contender.algorithm.has_solver();
        let count =
            args.solver_sample.filter(|_| is_slow).map_or(set.len(), |most| most.get().min(set.len()));
        jobs.extend((0..count).map(|place| set[place * set.len() / count]).map(|instance| {
            let key = Key {
                version: env!("CARGO_PKG_VERSION").to_owned(),
                instance: instance.digest.clone(),
                algorithm: contender.to_string(),
                time_limit_ns: args.solver_time_limit.filter(|_| is_slow).unwrap_or(args.time_limit).0,
                seed: args.seed,
            };
            Job { instance, contender, key }
        }));
    }
    jobs
}

/// Each run has one core, as in the paper.
fn work_off(jobs: &[Job], journal: Journal, args: &Args) -> Result<Journal> {
    let open: Vec<&Job> = jobs.iter().filter(|job| !journal.runs.contains_key(&job.key)).collect();
    if open.len() < jobs.len() {
        tracing::info!("{} of {} runs are done already", jobs.len() - open.len(), jobs.len());
    }
    let shared = Mutex::new((open.iter().enumerate(), journal));
    let monitor = Monitor::default();
    let lock = || shared.lock().map_err(|_| anyhow!("a scheduler has crashed"));
    let work = || -> Result<()> {
        let core = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
        loop {
            let Some((begun, Job { instance, contender, key })) = lock()?.0.next() else { return Ok(()) };
            let message =
                format!("{} of {}: {contender} on {}", begun + 1, open.len(), instance.path.display());
            monitor.report(begun as f64 / open.len() as f64, message);
            let outcome = core.install(|| {
                comparison::run(&instance.config, *contender, key.seed, Nanos(key.time_limit_ns).into())
            });
            lock()?.1.add(key.clone(), outcome)?;
        }
    };
    let workers = args.jobs.map_or(rayon::current_num_threads(), |jobs| jobs.get().into());
    progress::show(&monitor, || {
        std::thread::scope(|scope| {
            let threads = Vec::from_iter((0..workers).map(|_| scope.spawn(work)));
            threads
                .into_iter()
                .try_for_each(|thread| thread.join().map_err(|_| anyhow!("a scheduler has crashed"))?)
        })
    })?;
    Ok(std::mem::take(&mut lock()?.1))
}

/// For each set, and if there are several for all of them together.
fn rows(runs: &[(&Job, &Outcome)], contenders: &[Contender]) -> Vec<Row> {
    let sets = runs.chunk_by(|a, b| a.0.instance.set == b.0.instance.set);
    let mut sets: Vec<_> = sets.map(|runs| (&*runs[0].0.instance.set, runs)).collect();
    sets.extend((sets.len() > 1).then_some(("all sets", runs)));
    let mut rows = Vec::new();
    for (name, runs) in sets {
        let common = solved_by_all(runs, contenders);
        for contender in contenders {
            let own = || runs.iter().filter(|(job, _)| job.contender == *contender);
            let all = Vec::from_iter(own().map(|&(_, outcome)| outcome));
            let shared =
                own().filter(|(job, _)| common.contains(&*job.instance.path)).map(|&(_, outcome)| outcome);
            rows.push(comparison::summarize(name, contender.to_string(), &all, &Vec::from_iter(shared)));
        }
    }
    rows
}

/// A contender that has solved nothing is left out, or it would leave the others nothing to be compared on.
fn solved_by_all<'a>(runs: &[(&'a Job, &Outcome)], contenders: &[Contender]) -> BTreeSet<&'a Path> {
    let solved = contenders.iter().map(|contender| {
        let own = runs.iter().filter(|(job, outcome)| job.contender == *contender && outcome.is_solved());
        BTreeSet::from_iter(own.map(|(job, _)| &*job.instance.path))
    });
    solved.filter(|paths| !paths.is_empty()).reduce(|a, b| &a & &b).unwrap_or_default()
}
