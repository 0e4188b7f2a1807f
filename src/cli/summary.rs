//! A plan as people read it.

use treegate_model::Config;
use treegate_model::tas::Pace;
use treegate_optimizers::tas::{Budget, Model, Split, bound};
use treegate_plan::{Plan, recirculation};
use treegate_wire::bypass;

use super::output;
use super::output::counted;

/// A line for the network, and one for each optimizer.
pub fn overview(config: &Config, plan: &Plan) {
    let network = &config.network;
    let switches = counted(network.switches().len(), "switch");
    let hosts = counted(network.hosts().len(), "host");
    say!("network  {switches}, {hosts}, {}", counted(network.links().len() / 2, "link"));

    let groups = counted(plan.bier.groups.len(), "group");
    say!(
        "BIER     {groups}; {} of {} bits",
        counted(plan.bier.subdomains.len(), "subdomain"),
        plan.bier.bsl.bits()
    );

    if let Some(verdict) = plan.bier.verdict {
        say!("MILP     {verdict}");
    }

    let headers = || plan.seet.headers.values().flatten();
    let sizes = headers()
        .map(Vec::len)
        .max()
        .map(|most| format!("; {} of up to {most}B", counted(headers().count(), "header")));
    say!("SEET     {}{}", counted(plan.seet.headers.len(), "group"), sizes.unwrap_or_default());

    let longest = plan.tas.ports.values().map(Vec::len).max();
    let gates = longest.map(|longest| {
        let ports = counted(plan.tas.ports.len(), "port");
        format!("; cycle {}; gates on {ports}, with up to {}", plan.tas.cycle, counted(longest, "GCL entry"))
    });
    say!(
        "TAS      {} of {}{}",
        plan.tas.admitted(),
        counted(config.tas.streams.len(), "stream"),
        gates.unwrap_or_default()
    );
    if !plan.tas.shaped.is_empty() {
        say!(
            "         {} scheduled, {} shaped in their own queues",
            plan.tas.streams.len(),
            plan.tas.shaped.len()
        );
    }
    if !(plan.tas.ports.is_empty() && plan.tas.shaped.is_empty())
        && let Some(left) = Split::mean(network, &Split::with_shaped(network, &config.tas, &plan.tas))
        && let Some(most) = bound::other_traffic(network, &config.tas, &plan.tas)
    {
        say!(
            "         other traffic keeps {:.1}% between switches; on these routes no schedule leaves over {:.1}%",
            100.0 * left.other_traffic,
            100.0 * (most - left.shaped).max(left.other_traffic)
        );
    }
    if let Some(verdict) = plan.tas.verdict {
        say!("MILP     {verdict}");
    }
    let scale = config.tas.time_scale;
    if scale.factor > 1 && !plan.tas.streams.is_empty() {
        let cycle = scale.stretch(plan.tas.cycle);
        say!("         the switches run it {} times slower, in a cycle of {cycle}", scale.factor);
    }
    if config.tas.model == Model::Ts && !plan.tas.streams.is_empty() {
        say!("         a tight schedule holds only with perfect clocks and no jitter");
    }
    protection(config, plan);
}

fn protection(config: &Config, plan: &Plan) {
    if let Some(failover) = config.failover {
        let network = &config.network;
        let links = counted(network.cables().filter(|&link| network.can_monitor(link)).count(), "link");
        say!(
            "failover {links} watched; down after {} of silence; a bypass adds {}B",
            failover.detection(),
            bypass::BYTES
        );
    }
    let streams = plan.tas.carried().filter(|&index| config.tas.streams[index].has_frer).count();
    let groups = plan.seet.headers.keys().filter(|&&index| config.groups[index].has_frer()).count();
    if streams + groups > 0 {
        say!("FRER     {}, {}", counted(streams, "stream"), counted(groups, "group"));
    }
}

/// What groups put on each Tofino's recirculation ports, the busiest first.
pub fn recirculation(config: &Config, plan: &Plan, most_rows: usize) {
    let mut loads = Vec::from_iter(recirculation::loads(config, plan));
    loads.sort_by_key(|(_, load)| std::cmp::Reverse((load.bits_a_second as u64, load.passes)));
    let rows = loads.into_iter().map(|(switch, load)| {
        let rate = match load.bits_a_second as u64 {
            0 => "-".to_owned(),
            bits => format!("up to {}Mbps", bits.div_ceil(1_000_000)),
        };
        [config.network.name(switch).to_owned(), load.groups.to_string(), load.passes.to_string(), rate]
    });
    let heading = ["Tofino", "groups that recirculate", "passes for a packet of each", "at their rates"];
    output::section(heading, rows.collect(), most_rows);
}

/// What talkers need to know.
pub fn streams(config: &Config, plan: &Plan, most_rows: usize) {
    let rows = plan.tas.trees(&config.tas).filter(|tree| tree.is_sent()).map(|tree| {
        let stream = tree.stream;
        let frames = stream.traffic.frames;
        let more = if frames > 1 { format!(" and {} more", frames - 1) } else { String::new() };
        let offset = tree.send_offsets().and_then(<[_]>::first);
        let has_period = !matches!(stream.traffic.pace, Pace::Bucket { .. });
        [
            stream.name.clone(),
            config.network.name(stream.talker).to_owned(),
            if has_period { stream.traffic.period.to_string() } else { "-".to_owned() },
            offset.map_or("any".to_owned(), |offset| format!("{offset}{more}")),
            tree.priority.to_string(),
            stream.destination().to_string(),
            stream.vlan_on_the_wire(tree.vlan).map_or("any".to_owned(), |vlan| vlan.to_string()),
        ]
    });
    let heading = ["stream", "talker", "period", "offset", "queue", "destination", "VLAN"];
    output::section(heading, rows.collect(), most_rows);
    applications(config, plan, most_rows);
}

/// The streams that have a `match`, or a talker with no synchronized clock.
fn applications(config: &Config, plan: &Plan, most_rows: usize) {
    let trees = plan.tas.trees(&config.tas).filter(|tree| tree.vlan == tree.stream.vlan);
    let rows =
        trees.filter(|tree| tree.stream.matched.is_some() || !tree.stream.is_synchronized()).map(|tree| {
            let stream = tree.stream;
            let is_held = tree.scheduled.is_some() && !stream.is_synchronized();
            [
                stream.name.clone(),
                stream.matched.map_or("-".to_owned(), |matched| matched.pattern.to_string()),
                stream.describe_traffic(),
                if is_held {
                    format!("{} every {}", stream.frames_a_part(), stream.part())
                } else {
                    "-".to_owned()
                },
            ]
        });
    output::section(["stream", "match", "sends", "windows"], rows.collect(), most_rows);
}

/// Each stream's bound against its limit, the closest first.
pub fn budgets(config: &Config, plan: &Plan, most_rows: usize) {
    let mut budgets = Budget::of_all(&config.network, &config.tas, &plan.tas);
    budgets.sort_by(|a, b| b.1.share_of_limit().total_cmp(&a.1.share_of_limit()));
    let rows = budgets.into_iter().map(|(tree, budget)| {
        let longest =
            budget.longest_wait.map(|(link, wait)| format!("{wait} at {}", config.network.describe(link)));
        [
            tree.stream.name.clone(),
            tree.shaper_name().to_owned(),
            budget.bound.to_string(),
            budget.limit.to_string(),
            budget.transmission.to_string(),
            budget.forwarding.to_string(),
            budget.waiting.to_string(),
            longest.unwrap_or("-".to_owned()),
            budget.origin_of_limit(tree.stream),
        ]
    });
    let heading = [
        "stream",
        "shaper",
        "bound",
        "limit",
        "transmission",
        "forwarding",
        "waiting",
        "longest wait",
        "limit set by",
    ];
    output::section(heading, rows.collect(), most_rows);
}

/// The queues of shaped streams, the slowest first.
pub fn queues(config: &Config, plan: &Plan, most_rows: usize) {
    let mut queues = Vec::from_iter(&plan.tas.queues);
    queues.sort_by_key(|(_, queue)| std::cmp::Reverse(queue.delay));
    let rows = queues.into_iter().map(|(&(link, priority), queue)| {
        [
            config.network.describe(link),
            priority.to_string(),
            queue.credit.map_or("-".to_owned(), |credit| credit.idle_slope.to_string()),
            queue.delay.to_string(),
            format!("{}B", queue.backlog_bytes),
        ]
    });
    output::section(
        ["port", "queue", "idle slope", "longest delay", "most backlog"],
        rows.collect(),
        most_rows,
    );
}

/// How each port's time divides up, the busiest first.
pub fn ports(config: &Config, plan: &Plan, most_rows: usize) {
    let network = &config.network;
    let splits = Split::with_shaped(network, &config.tas, &plan.tas);
    let mut ports: Vec<(String, Split)> =
        splits.iter().map(|(&link, &split)| (network.describe(link), split)).collect();
    ports.sort_by(|a, b| a.1.other_traffic.total_cmp(&b.1.other_traffic));
    let mean = Split::mean(network, &splits).filter(|_| !ports.is_empty());
    let rows = mean.map(|mean| ("mean between switches".to_owned(), mean)).into_iter().chain(ports);
    let rows = rows.map(|(name, split)| {
        let shares = [
            split.scheduled,
            split.shaped,
            split.guard_bands,
            split.slack,
            split.other_traffic,
            split.density(),
        ];
        let [scheduled, shaped, guard_bands, slack, other, density] =
            shares.map(|share| format!("{:5.1}%", 100.0 * share));
        [
            name,
            scheduled,
            shaped,
            guard_bands,
            slack,
            other,
            density,
            ((10.0 * split.gcl_entries).round() / 10.0).to_string(),
        ]
    });
    let heading =
        ["port", "scheduled", "shaped", "guard bands", "slack", "other traffic", "density", "GCL entries"];
    output::section(heading, rows.collect(), most_rows);
}
