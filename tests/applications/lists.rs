//! `treegate import CONFIG LIST`, `export streams`, and edge lists with hosts.

use super::{NETWORK, POSE, with_streams};
use crate::common::Folder;

const IMPORTED: &str = "streams:
  - {name: setpoint, talker: a, listeners: [c], period: 0.5ms, size: 128B, max_latency: 100us}
  - {name: position, talker: c, listeners: [a, b], period: 1ms, size: 1200B, max_latency: 250us}
";

fn imported(list: impl AsRef<[u8]>) -> String {
    let folder = Folder::new(NETWORK);
    folder.write("list", list);
    folder.run("import net.yaml list").expect(0).stdout.replace(NETWORK, "")
}

#[test]
fn a_list_is_read_as_any_spreadsheet_saves_it() {
    let german = "Zelle 4;;;\n\nName;Talker;Listeners;Period [ms];Size [B];Max latency [us];Note\n\
        setpoint;a;c;0,5;128;100;\nposition;c;a, b;1;1200;250;shown\n;;;;;;2 streams\n";
    let utf16: Vec<u8> =
        format!("\u{feff}{}", german.replace(';', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let row_of_units = "stream,source,destinations,cycle time,frame size,latency\r\n,,,ms,B,us\r\n\
        setpoint,a,c,0.5,128,100\r\nposition,c,a b,1,1200,250\r\n";
    let other_order = "period_ms|Name|Size (B)|max latency in us|From|To\n0.5|setpoint|128|100|a|c\n1|position|1200|250|c|a;b\n";
    for list in [
        german.as_bytes(),
        &utf16,
        row_of_units.as_bytes(),
        other_order.as_bytes(),
        include_bytes!("../fixtures/import/streams.xlsx"),
    ] {
        assert_eq!(imported(list), IMPORTED);
    }
}

#[test]
fn a_mistake_in_a_list_has_its_line() {
    let folder = Folder::new(NETWORK);
    for (row, cause) in [
        ("g;a;nobody;1ms;100", "nobody"),
        ("g;a;c;1;100", "needs a unit"),
        ("f;a;c;1ms;100", "another stream has this name"),
        ("g;a;c;1ms;100;5", "more cells"),
    ] {
        folder.write("list.csv", format!("Name;Talker;Listener;Period;Size\nf;a;c;1ms;100\n\n{row}\n"));
        let error = folder.run("import net.yaml list.csv --output new.yaml").expect(2).stderr;
        assert!(
            error.contains("list.csv:4:") && error.contains(cause) && !folder.path("new.yaml").exists(),
            "{error}"
        );
    }
}

#[test]
fn an_exported_list_has_the_plan_and_gives_the_same_streams_back() {
    let folder = Folder::new(&with_streams(&[
        &format!("{POSE}, max_latency: 1500us"),
        "name: '=1+1', talker: d, listeners: [a, b], period: 1/4800s, size: 144B, max_latency: 100.25us, utility: 2.5",
        "name: log, talker: d, listeners: [a], match: {protocol: tcp}, rate: 2Mbps, burst: 3kB, max_latency: 20ms",
        "name: image, talker: c, listeners: [d], period: 5ms, message: 4000B, release: 1ms",
    ]));
    let list = folder.run("export streams net.yaml").expect(0).stdout;
    insta::assert_snapshot!(list);
    folder.write("list.csv", &list);
    folder.write("bare.yaml", NETWORK);
    let run = folder.run("import bare.yaml list.csv --output again.yaml").expect(0);
    assert!(!run.stderr.contains("WARN"), "{}", run.stderr);
    assert_eq!(folder.run("export streams again.yaml").expect(0).stdout, list);
}

#[test]
fn an_edge_list_says_which_nodes_are_hosts() {
    for list in [
        "# hosts: plc robot\nplc s1\ns1 s2\nrobot s2\n",
        "from,to,from type\nplc,s1,host\ns1,s2,switch\nrobot,s2,Host\n",
    ] {
        let config = Folder::new(list).run("import net.yaml").expect(0).stdout;
        assert!(config.contains("  hosts:\n    - plc\n    - robot\n"), "{config}");
    }
    assert!(
        Folder::new("# hosts: pcl\nplc s1\n")
            .run("import net.yaml")
            .expect(2)
            .stderr
            .contains("no link has the host `pcl`")
    );
}
