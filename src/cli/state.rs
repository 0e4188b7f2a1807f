//! `--state`, and `treegate copy-state`.

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use treegate_controller::State;
use treegate_daemon::random;
use treegate_daemon::store::{Cluster, Etcd, Lease, StateFile, Store, Texts};

use super::output::counted;
use super::{BadArgument, Exit};

/// A lease that its holder has left behind is gone by then.
const LEASE_WAIT: Duration = Duration::from_secs(5);

/// Where a controller keeps its state.
#[derive(Clone)]
pub enum Place {
    File(PathBuf),
    Etcd(Cluster),
}

impl FromStr for Place {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.contains("://") { text.parse().map(Self::Etcd) } else { Ok(Self::File(text.into())) }
    }
}

impl Place {
    /// A path need not be UTF-8.
    pub fn parser() -> impl clap::builder::TypedValueParser<Value = Self> {
        use clap::builder::TypedValueParser;
        clap::builder::OsStringValueParser::new()
            .try_map(|text| text.to_str().map_or_else(|| Ok(Self::File(text.clone().into())), str::parse))
    }

    fn name(&self) -> PathBuf {
        match self {
            Self::File(path) => path.clone(),
            Self::Etcd(cluster) => cluster.to_string().into(),
        }
    }

    /// `identity` tells people who leads.
    pub fn open(&self, nonce: u64, identity: String, takes_over: bool) -> Result<Arc<dyn Store>> {
        Ok(match self {
            Self::File(path) => Arc::new(StateFile::open(path, nonce).with_context(|| {
                format!("cannot keep the state at {}; --state takes another place", path.display())
            })?),
            Self::Etcd(cluster) => {
                Arc::new(Etcd::connect(cluster.clone(), identity, takes_over).map_err(BadArgument)?)
            }
        })
    }

    /// Where there is none yet, it is empty.
    pub fn load(&self) -> Result<State> {
        match self {
            Self::File(path) => Ok(State::load(path)?),
            Self::Etcd(_) => {
                match self.open(0, String::new(), false)?.texts().map_err(|cause| anyhow!(cause))? {
                    Some(Texts { state, log }) => Ok(State::of_texts(&self.name(), &state, &log)?),
                    None => Ok(State::default()),
                }
            }
        }
    }

    fn check_no_leader(&self) -> Result<()> {
        let Self::Etcd(cluster) = self else { return Ok(()) };
        if Etcd::connect(cluster.clone(), String::new(), false)
            .and_then(|etcd| etcd.has_leader())
            .map_err(|cause| anyhow!(cause))?
        {
            bail!("a controller leads with {cluster}; stop it first");
        }
        Ok(())
    }
}

#[derive(clap::Args)]
#[command(after_help = "Stop the controllers first. FROM stays as it is.")]
pub struct Args {
    /// A state file, or an etcd cluster as for `run --state`
    #[arg(value_parser = Place::parser())]
    from: Place,
    /// The same. It must have no state yet
    #[arg(value_parser = Place::parser())]
    to: Place,
}

pub fn copy(Args { from, to }: Args) -> Result<Exit> {
    let nonce = u64::from_be_bytes(random()?);
    let open = |place: &Place| {
        place.check_no_leader().and_then(|()| place.open(nonce, "treegate copy-state".to_owned(), false))
    };
    let texts = open(&from)?.texts().map_err(|cause| anyhow!(cause))?;
    let texts = texts.ok_or_else(|| BadArgument(format!("{} has no state", from.name().display())))?;
    let state = State::of_texts(&from.name(), &texts.state, &texts.log)?;
    let store = open(&to)?;
    if store.texts().map_err(|cause| anyhow!(cause))?.is_some() {
        Err(BadArgument(format!(
            "{} has a state already; delete that, or give another place",
            to.name().display()
        )))?;
    }
    std::thread::scope(|scope| {
        let writing = scope.spawn(|| write(&*store, &texts));
        while let Some(lease) = store.lease().filter(|_| !writing.is_finished()) {
            lease.pursue();
            std::thread::sleep(Duration::from_millis(20));
        }
        store.lease().inspect(|lease| lease.give_up());
        writing.join().map_err(|_| anyhow!("writing has crashed"))?
    })?;
    say!("copied a plan and {} to {}", counted(state.intents.len(), "intent"), to.name().display());
    Ok(Exit::Done)
}

fn write(store: &dyn Store, texts: &Texts) -> Result<()> {
    store.lease().map_or(Ok(()), wait_for)?;
    store.claim(0).map_err(|cause| anyhow!(cause))?;
    let in_snapshot = State::of_texts(Path::new(""), &texts.state, "")?.last_request;
    store.write(&texts.state, in_snapshot)?;
    for line in texts.log.split_inclusive('\n').filter(|line| line.ends_with('\n')) {
        let number = serde_json::from_str::<serde_json::Value>(line)?["number"].as_u64();
        if let Some(number) = number.filter(|&number| number > in_snapshot) {
            store.append(number, line)?;
        }
    }
    Ok(())
}

fn wait_for(lease: &dyn Lease) -> Result<()> {
    let start = Instant::now();
    while lease.tenure().is_none() {
        if start.elapsed() > LEASE_WAIT {
            bail!("a controller has taken the lease; stop it first");
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}
