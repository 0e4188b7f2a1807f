//! What goes to standard error, and in which form.

use std::fmt;

use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

#[derive(clap::Args)]
#[command(next_help_heading = "Logging")]
pub struct Logging {
    /// The least that is logged
    #[arg(long, global = true, value_enum, value_name = "LEVEL", default_value_t = Level::Info)]
    log_level: Level,
    /// Log a line of text, or a JSON object with its fields
    #[arg(long, global = true, value_enum, value_name = "FORMAT", default_value_t = Format::Text)]
    log_format: Format,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Level {
    Error,
    Warn,
    Info,
    Debug,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Logging {
    /// A command that ends soon has no use for times in its text.
    pub fn start(&self, is_long_running: bool) {
        let level = match self.log_level {
            Level::Error => LevelFilter::ERROR,
            Level::Warn => LevelFilter::WARN,
            Level::Info => LevelFilter::INFO,
            Level::Debug => LevelFilter::DEBUG,
        };
        let plain = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
        let layer = match self.log_format {
            Format::Json => plain.json().flatten_event(true).with_span_list(false).boxed(),
            Format::Text if self.log_level == Level::Debug => plain.boxed(),
            Format::Text if is_long_running => plain.fmt_fields(debug_fn(only_the_message)).boxed(),
            Format::Text => plain.fmt_fields(debug_fn(only_the_message)).without_time().boxed(),
        };
        // The libraries' debug lines would bury ours.
        let filter = Targets::new().with_default(level.min(LevelFilter::INFO)).with_target("treegate", level);
        // A program that embeds the command may have a subscriber already.
        _ = tracing_subscriber::registry().with(layer).with(filter).try_init();
    }
}

/// A message may have a user's text, which must not steer the terminal.
fn only_the_message(line: &mut Writer, field: &Field, value: &dyn fmt::Debug) -> fmt::Result {
    if field.name() != "message" {
        return Ok(());
    }
    for c in format!("{value:?}").chars() {
        match c {
            '\n' | '\t' => line.write_char(c)?,
            _ if c.is_control() => write!(line, "{}", c.escape_default())?,
            _ => line.write_char(c)?,
        }
    }
    Ok(())
}
