//! `--controller`: the plan that a running controller has, instead of one from a file or a new one.

use std::path::{Path, PathBuf};

use anyhow::Result;
use treegate_controller::{State, running_plan};
use treegate_model::Config;
use treegate_model::config::Source;
use treegate_plan::Plan;

use super::client::{Answer, Client, Credentials};

#[derive(Clone, clap::Args)]
pub struct Running {
    /// Use the plan of a running controller, with the groups and streams of its API. This is its address,
    /// as in http://127.0.0.1:8470, or its state file. Of several addresses with commas between them, the leader's counts
    #[arg(long, value_name = "URL|FILE")]
    controller: Option<PathBuf>,
    #[command(flatten)]
    credentials: Credentials,
}

impl Running {
    /// The controller's URL or state file, if one is given.
    pub fn place(&self) -> Option<&PathBuf> {
        self.controller.as_ref()
    }

    /// `None` unless an address is given.
    pub fn client(&self) -> Result<Option<Client>> {
        let Some(place) = &self.controller else { return Ok(None) };
        let text = place.to_string_lossy();
        let is_address = text.contains("://") || text.contains(':') && !place.exists();
        is_address.then(|| Client::new(&text, &self.credentials)).transpose()
    }

    /// That of the controller at `place`, with its text.
    pub fn state(&self, place: &Path) -> Result<(State, Source)> {
        let Some(client) = self.client()? else { return Ok(State::open(place)?) };
        let Answer { url, body, .. } = client.get("/v1/state")?;
        let source = Source::new(Path::new(&url), &body);
        Ok((State::read(&source)?, source))
    }

    /// `config` with all that the controller at `place` has added to it, and the plan in force.
    pub fn load(&self, place: &Path, config: Config) -> Result<(Config, Plan)> {
        let (state, source) = self.state(place)?;
        let help = "give the config that the controller runs".to_owned();
        Ok(running_plan(config, state, &source).map_err(|error| error.help(help))?)
    }
}
