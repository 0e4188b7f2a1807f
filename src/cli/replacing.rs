//! Asks before a program that is not treegate's is replaced.

use std::io::{IsTerminal, Write};
use std::time::Duration;

use anyhow::{Result, bail};
use futures::StreamExt;
use treegate_device::apply::SWITCHES_AT_ONCE;
use treegate_model::network::Network;

use super::block_on;
use crate::drivers;

#[derive(clap::Args)]
pub struct Consent {
    /// Do not ask before replacing a switch's program. Without a terminal, that is only logged
    #[arg(short, long)]
    yes: bool,
}

impl Consent {
    pub fn obtain(&self, network: &Network, timeout: Duration) -> Result<()> {
        if self.yes || !std::io::stdin().is_terminal() || !std::io::stderr().is_terminal() {
            return Ok(());
        }
        let looks = network.switches().map(|id| network.switch(id)).map(async |switch| {
            let program = drivers::connector(switch).foreign_program(switch, timeout).await?;
            Some(format!("{} runs {program}", switch.name))
        });
        let looks = futures::stream::iter(looks).buffered(SWITCHES_AT_ONCE).filter_map(std::future::ready);
        let found: Vec<String> = block_on(async { Ok(looks.collect().await) })?;
        if found.is_empty() {
            return Ok(());
        }
        eprint!("{}\nReplace that, and lose its entries? [y/N] ", found.join("\n"));
        std::io::stderr().flush()?;
        let mut answer = String::new();
        std::io::stdin().read_line(&mut answer)?;
        if !matches!(answer.trim().to_lowercase().as_str(), "y" | "yes") {
            bail!("nothing was written; with `pipeline`, treegate works inside your own program");
        }
        Ok(())
    }
}
