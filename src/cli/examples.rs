//! The examples in each command's `--help`.

use clap::Command;

const EXAMPLES: &str = "\
demo
demo configs/factory.yaml
plan configs/factory.yaml --output plan.json
plan factory.yaml --previous plan.json --time-limit 5s
plan configs/factory.yaml --failed-switch s2
verify configs/factory.yaml plan.json
verify configs/factory.yaml --controller http://127.0.0.1:8470
diff factory.yaml --previous plan.json
diff factory.yaml --controller http://127.0.0.1:8470
simulate configs/factory.yaml
simulate cameras.yaml --worst camera
evaluate configs/backbone.yaml group-size --csv
evaluate configs/factory.yaml failures --streams
compare configs/factory.yaml
compare instances --algorithms search,tabu,smt-dec --time-limit 10s --output results
generate waxman 1024 --groups 100 --output mesh.yaml
import Geant2012.graphml --hosts 1 --output geant.yaml
import 1_task.csv 1_topo.csv
import net.yaml seen.pcap --max-latency 5ms --output found.yaml
import net.yaml streams.xlsx --output cell.yaml
export p4 --output my-program
export taprio configs/factory.yaml --switch s1 --interface swp{port}
export yang-xml configs/factory.yaml --output yang
report configs/demo.yaml --output demo.html
tables configs/demo.yaml --switch s1
apply configs/demo.yaml --dry-run
apply configs/linux.yaml --local s1
apply configs/linux.yaml --local s1 --remove
agent s1
agent plc --listen 0.0.0.0:50051 --tls-cert plc.pem --tls-key plc.key --tls-ca ca.pem
doctor configs/linux.yaml --local s1
doctor configs/tofino.yaml
doctor configs/tofino.yaml --test-gates --switch core
run configs/ring.yaml
run lab.yaml --listen 0.0.0.0:8470 --token-file token
run lab.yaml --state etcd://etcd1:2379,etcd2:2379,etcd3:2379/lab
reload
reload --restore 1 --force
copy-state lab.state.json etcd://etcd1:2379/lab
man pages
discover configs/switches-only.yaml --output found.yaml
lab configs/ring.yaml
lab configs/ring.yaml --controller configs/switches-only.yaml
counters configs/demo.yaml --switch s1
talk configs/tsn.yaml --plan plan.json --host plc --interface eth0 --periods 1000
talk configs/tsn.yaml --controller http://127.0.0.1:8470 --host plc --interface eth0
listen configs/tsn.yaml --plan plan.json --host robot --interface eth0 --duration 5s
check configs/tsn.yaml --plan plan.json robot.pcap --at robot
check configs/tsn.yaml --plan plan.json trunk.pcapng --at s1:1 --json
replay configs/demo.yaml traffic.pcap --from camera --output out
replay configs/tsn.yaml plc.pcap office.pcap --timed --align --trace servo --report trace.html
replay configs/ring.yaml traffic.pcap --timed --live --events faults.txt --output out
switch --listen 127.0.0.1:50051 --interface 1@veth0 --interface 2@veth2
switch --config configs/ring.yaml
schema
completions bash";

fn of(name: &str) -> impl Iterator<Item = &'static str> {
    EXAMPLES.lines().filter(move |line| line.split(' ').next() == Some(name))
}

pub fn add(command: Command) -> Command {
    command.mut_subcommands(|command| {
        let lines: String = of(command.get_name()).map(|line| format!("\n  treegate {line}")).collect();
        let before = command.get_after_help().map(|text| format!("{text}\n\n")).unwrap_or_default();
        command.after_help(format!("{before}Examples:{lines}"))
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_command_has_examples_that_parse() {
        let root = crate::cli::command();
        for name in root.get_subcommands().map(clap::Command::get_name) {
            let parsed = super::of(name)
                .map(|line| root.clone().try_get_matches_from(format!("treegate {line}").split(' ')));
            assert!(parsed.map(Result::unwrap).count() > 0, "{name}");
        }
    }
}
