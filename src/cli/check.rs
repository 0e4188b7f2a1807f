//! `treegate check`

use anyhow::Result;

use super::input::{Capture, Planned, Streams};
use super::verdicts::Format;
use super::{BadArgument, Exit, verdicts};
use crate::testing::CheckOptions;
use crate::testing::check::check_some;

#[derive(clap::Args)]
#[command(
    after_help = "Exits with 1 if a frame is late, early, lost, doubled, out of order, beyond its stream's \
    rate or of the wrong size, or if the capture has nothing of a stream."
)]
pub struct Args {
    #[command(flatten)]
    input: Planned,
    #[command(flatten)]
    capture: Capture,
    /// Where it was captured: at a host, or at SWITCH:PORT
    #[arg(long, value_name = "HOST_OR_PORT")]
    at: String,
    #[command(flatten)]
    streams: Streams,
    #[command(flatten)]
    format: Format,
}

pub fn run(args: Args) -> Result<Exit> {
    let (config, plan) = args.input.load()?;
    let is_wanted = args.streams.filter(&config)?;
    let options = CheckOptions { utc_offset: args.capture.timestamps.utc_offset, ..CheckOptions::default() };
    let Some(check) = check_some(&config, &plan, &args.capture.file, &args.at, &options, is_wanted)? else {
        let message = format!("the plan has no {}stream that passes {}", args.streams.such(), args.at);
        return Err(BadArgument(message).into());
    };
    Ok(verdicts::deliver(&config, &plan, check, &args.format))
}
