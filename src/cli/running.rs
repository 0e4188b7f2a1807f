//! `--controller`: the plan that a running controller has, instead of one from a file or a new one.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use treegate_controller::{State, running_plan};
use treegate_model::Config;
use treegate_model::config::Source;
use treegate_plan::Plan;

use super::BadArgument;

const TIMEOUT: Duration = Duration::from_secs(30);
/// That of a state file.
const MOST_BYTES: u64 = 256 << 20;

#[derive(clap::Args)]
pub struct Running {
    /// Use the plan of a running controller, with the groups and streams of its API. This is its address,
    /// as in http://127.0.0.1:8470, or its state file
    #[arg(long, value_name = "URL|FILE")]
    controller: Option<PathBuf>,
    /// The controller's token, if it has one
    #[arg(long, value_name = "FILE", requires = "controller")]
    token_file: Option<PathBuf>,
}

impl Running {
    /// The controller's URL or state file, if one is given.
    pub fn place(&self) -> Option<&PathBuf> {
        self.controller.as_ref()
    }

    /// `config` with all that the controller at `place` has added to it, and the plan in force.
    pub fn load(&self, place: &Path, config: Config) -> Result<(Config, Plan)> {
        let text = place.to_string_lossy();
        let (state, source) = if text.starts_with("http://") {
            self.fetch(&text)?
        } else if text.contains("://") {
            return Err(
                BadArgument(format!("{text}: the API speaks plain HTTP, so this needs http://")).into()
            );
        } else if text.contains(':') && !place.exists() {
            self.fetch(&format!("http://{text}"))?
        } else {
            State::open(place)?
        };
        let help = "give the config that the controller runs".to_owned();
        Ok(running_plan(config, state, &source).map_err(|error| error.help(help))?)
    }

    fn fetch(&self, base: &str) -> Result<(State, Source)> {
        let url = format!("{}/v1/state", base.trim_end_matches('/'));
        let settings = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).max_redirects(0);
        let agent: ureq::Agent = settings.timeout_global(Some(TIMEOUT)).build().into();
        let mut request = agent.get(&url);
        if let Some(path) = &self.token_file {
            request = request.header("authorization", format!("Bearer {}", Source::open(path)?.text.trim()));
        }
        let unreachable = || format!("cannot reach the controller at {base}");
        let mut response = request.call().with_context(unreachable)?;
        let body =
            response.body_mut().with_config().limit(MOST_BYTES).read_to_string().with_context(unreachable)?;
        if response.status() == ureq::http::StatusCode::UNAUTHORIZED {
            bail!("the controller at {base} needs its token; give that with --token-file");
        } else if !response.status().is_success() {
            let answer: serde_json::Value = serde_json::from_str(&body).unwrap_or_default();
            bail!("{url}: {}", answer["error"].as_str().unwrap_or(&response.status().to_string()));
        }
        let source = Source::new(Path::new(&url), &body);
        Ok((State::read(&source)?, source))
    }
}
