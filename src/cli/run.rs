//! `treegate run`

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::net::TcpListener;
use treegate_controller::Controller;
use treegate_daemon::api::{Token, Tokens, server};
use treegate_daemon::signals::ConfigFile;
use treegate_daemon::{Clock, Daemon, api, random, signals};
use treegate_model::InputError;
use treegate_model::config::Source;
use treegate_plan::Plan;

use super::input::Timeout;
use super::state::Place;
use super::{BadArgument, Exit, output, systemd};
use crate::drivers;

pub const LISTEN: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 8470);
const SHORTEST_TOKEN: usize = 16;

#[derive(clap::Args)]
pub struct Args {
    /// The config file. SIGHUP reads it again
    config: PathBuf,
    /// Where to serve the HTTP API. Any but a loopback address needs --token-file
    #[arg(long, value_name = "ADDRESS", default_value_t = LISTEN)]
    listen: SocketAddr,
    /// Let in only requests that have this file's text as their bearer token
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// A second token, with which requests may only read
    #[arg(long, value_name = "FILE", requires = "token_file")]
    read_token_file: Option<PathBuf>,
    /// Serve HTTPS with this certificate, in PEM format
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Where to keep intents, members and the plan: a file, or etcd://HOST:PORT,HOST:PORT/NAME [default: the config's path
    /// with .state.json]
    #[arg(long, value_name = "FILE|URL", value_parser = Place::parser())]
    state: Option<Place>,
    /// Start from this plan's BFR-ids and schedule, unless the state file has a plan
    #[arg(long, value_name = "PLAN")]
    plan: Option<PathBuf>,
    /// Take the lead even if another controller has it
    #[arg(long)]
    take_over: bool,
    /// Take the config's BMv2 switches for built-in ones, which `time_scale: auto` stretches less
    #[arg(long)]
    built_in: bool,
    #[command(flatten)]
    timeout: Timeout,
}

pub fn run(args: Args) -> Result<Exit> {
    let tokens = tokens(&args)?;
    let tls = args
        .tls_cert
        .as_deref()
        .zip(args.tls_key.as_deref())
        .map(|(cert, key)| server::tls(cert, key))
        .transpose()?;
    rayon::ThreadPoolBuilder::new().start_handler(|_| give_way()).build_global()?;
    let file = Arc::new(ConfigFile { path: args.config.clone(), is_built_in: args.built_in });
    let config = file.load()?;
    let place = args.state.unwrap_or_else(|| Place::File(args.config.with_extension("state.json")));
    if matches!(&place, Place::File(path) if output::is_same_file(path, &args.config)) {
        Err(BadArgument("--state would overwrite the config".to_owned()))?;
    }
    let mut state = place.load()?;
    if let Some(plan) = args.plan.filter(|_| state.plan.is_none()) {
        state.plan = Some(Plan::load(plan, &config)?.by_names(&config));
    }
    let clock = Clock::start();
    let nonce = u64::from_be_bytes(random()?);
    let controller =
        Controller::new(config, drivers::driver, state, (random()?, nonce), args.take_over, clock.now())
            .map_err(BadArgument)?;
    let store = place.open(nonce, format!("{} on {}", args.listen, host_name()), args.take_over)?;

    // On one thread, a report and the write that it causes wake no other.
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().on_thread_start(give_way).build()?;
    let result = runtime.block_on(async {
        let unusable = || format!("cannot listen on {}; --listen takes another address", args.listen);
        let listener = TcpListener::bind(args.listen).await.with_context(unusable)?;
        let daemon = Daemon::new(controller, clock, store, drivers::connector, args.timeout.duration());
        signals::forward(file.clone(), &daemon.sender)?;
        say!("the API is at {}://{}", if tls.is_some() { "https" } else { "http" }, listener.local_addr()?);
        tokio::spawn(server::serve(listener, api::router(daemon.sender.clone(), tokens, Some(file)), tls));
        systemd::notify_ready();
        daemon.run().await
    });
    runtime.shutdown_background(); // a plan that is being made is of no more use
    result.map(|()| Exit::Done)
}

/// Lets the event loop have its core before this thread, which plans or stores.
fn give_way() {
    #[cfg(target_os = "linux")] // elsewhere, that would hold for the whole process
    let _ = rustix::process::nice(10);
}

fn host_name() -> String {
    let name = std::fs::read_to_string("/proc/sys/kernel/hostname");
    name.map_or("a machine".to_owned(), |name| name.trim().to_owned())
}

fn tokens(args: &Args) -> Result<Option<Tokens>> {
    let Some(full) = args.token_file.as_deref().map(token).transpose()? else {
        if !args.listen.ip().is_loopback() {
            Err(BadArgument(format!(
                "{} is not a loopback address, so it needs --token-file",
                args.listen.ip()
            )))?;
        }
        return Ok(None);
    };
    let read_only = args.read_token_file.as_deref().map(token).transpose()?;
    if read_only == Some(full) {
        Err(BadArgument("--read-token-file has the same token as --token-file".to_owned()))?;
    }
    Ok(Some(Tokens { full, read_only }))
}

fn token(path: &Path) -> Result<Token, InputError> {
    let text = Source::open(path)?.text;
    if text.trim().len() < SHORTEST_TOKEN || !text.trim().bytes().all(|byte| byte.is_ascii_graphic()) {
        let message = format!("a token is one word of {SHORTEST_TOKEN} or more ASCII characters");
        return Err(InputError::new(path, message).help("`openssl rand -hex 16` makes one".to_owned()));
    }
    Ok(Token::new(&text))
}
