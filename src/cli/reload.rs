//! `treegate reload`

use anyhow::{Result, bail};
use serde_json::Value;
use treegate_model::network::Nanos;
use treegate_plan::Difference;
use treegate_system::clock::wall_time;

use super::client::{Client, Credentials};
use super::diff::Format;
use super::{Exit, output};

#[derive(clap::Args)]
#[command(
    after_help = "Prints what has changed, as `diff` does. Exits with 1 if the controller keeps its config."
)]
pub struct Args {
    /// The controller's address. Of several with commas between them, the leader's counts
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:8470")]
    controller: String,
    #[command(flatten)]
    credentials: Credentials,
    /// Go ahead even if a running stream or group would be rejected
    #[arg(long)]
    force: bool,
    /// Only show what would change
    #[arg(long)]
    dry_run: bool,
    /// Instead of reading the file, put back this kept plan with its config
    #[arg(long, value_name = "ID")]
    restore: Option<u64>,
    /// List the kept plans
    #[arg(long, conflicts_with_all = ["force", "dry_run", "restore", "json"])]
    list: bool,
    #[command(flatten)]
    format: Format,
}

pub fn run(args: Args) -> Result<Exit> {
    let client = Client::new(&args.controller, &args.credentials)?;
    if args.list {
        return list(&client);
    }
    let route = args.restore.map_or("/v1/reload".to_owned(), |id| format!("/v1/plans/{id}/restore"));
    let answer = client.post(&format!("{route}?force={}&dry_run={}", args.force, args.dry_run))?;
    let mut body: Value = serde_json::from_str(&answer.body).unwrap_or_default();
    if let Ok(difference) = serde_json::from_value::<Difference>(body["difference"].take()) {
        args.format.deliver(&difference);
        bail!(
            "the old config stays, since the new one would lose what runs now; --force takes it all the same"
        );
    }
    let difference = serde_json::from_str(&answer.successful()?.body)?;
    if args.restore.is_some() && !args.dry_run {
        tracing::warn!("put the config file back too, or the next start or reload undoes this");
    }
    // To systemd, any other code would say that the reload has failed.
    let exit = args.format.deliver(&difference);
    Ok(if args.dry_run { exit } else { Exit::Done })
}

fn list(client: &Client) -> Result<Exit> {
    let plans: Vec<Value> = serde_json::from_str(&client.get("/v1/plans")?.body)?;
    let rows = plans.iter().map(|plan| {
        let replaced = Nanos::micros(plan["replaced_us"].as_i64().unwrap_or_default());
        let age = format!("{} min ago", (wall_time() - replaced).0 / Nanos::seconds(60).0);
        [plan["id"].to_string(), age, plan["streams"].to_string(), plan["groups"].to_string()]
    });
    match plans.is_empty() {
        true => say!("no plan is kept, since there has been no reload"),
        false => output::table(["id", "replaced", "streams", "groups"], rows),
    }
    Ok(Exit::Done)
}
