//! Time series as people download them. A plant that always draws 1 MW pays the sum of the prices.

mod common;

use common::{Folder, Run, number};

const PLANT: &[u8] = b"{storages: [], devices: [], consumers: [{name: lamp, power: 1}]}";

fn run(file: impl AsRef<[u8]>, options: &str) -> Run {
    Folder::new(&[("plant.yaml", PLANT), ("prices.csv", file.as_ref())])
        .run(&format!("production plant.yaml --prices prices.csv --json --column DK1{options}"))
}

#[track_caller]
fn sum(file: impl AsRef<[u8]>) -> f64 {
    number(&run(file, "").expect(0).json()["total_cost"])
}

/// Rows for these hours of a day, each with the price -1.5.
fn nord_pool(date: &str, hours: impl IntoIterator<Item = u32>) -> String {
    hours
        .into_iter()
        .map(|hour| format!("{date};{hour:02}\u{a0}-\u{a0}{:02};7;-1,5\n", (hour + 1) % 24))
        .collect()
}

const HEADER: &str = "Prices in EUR/MWh;;;\n\nDate;Hours;Tromsø;DK1\n";

#[test]
fn every_spelling_of_a_day_gives_the_same() {
    let file = HEADER.to_owned() + &nord_pool("17.05.2018", 0..24);
    let rows = |header: &str, row: &dyn Fn(u32) -> String| {
        format!("{header}\n{}", String::from_iter((0..24).map(|hour| row(hour) + "\n")))
    };
    for variant in [
        file.clone().into_bytes(),
        file.chars().map(|c| c as u8).collect(),
        format!("\u{feff}{}", file.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect(),
        (file.replace(',', ".").replace(';', ",").replace("17.05.", "17-05-") + "Total,,,-36\n").into(),
        rows("dk1 [EUR/MWh]\ttime", &|hour| format!("−1.5\t2018-05-17T{:02}:00:00+02:00", 23 - hour)).into(),
        rows("MTU,DK1", &|hour| {
            format!("\"17.05.2018 {hour:02}:00 - 17.05.2018 {:02}:00\",\"-1,5\"", hour + 1)
        })
        .into(),
        rows("When,DK1", &|hour| {
            format!("5/17/2018 {}:00 {},-1.5", (hour + 11) % 12 + 1, ["AM", "PM"][hour as usize / 12])
        })
        .into(),
        rows("time,DK1", &|hour| {
            [0, 15, 30, 45].map(|minute| format!("2018-05-17 {hour}:{minute:02},-1.5")).join("\n")
        })
        .into(),
    ] {
        assert_eq!(sum(&variant), -36.0, "{}", String::from_utf8_lossy(&variant));
    }
}

#[test]
fn days_of_23_and_25_hours_count_each_hour_once() {
    let spring = nord_pool("25.03.2018", 0..2) + "25.03.2018;02 - 03;;\n" + &nord_pool("25.03.2018", 3..24);
    assert_eq!(sum(HEADER.to_owned() + &spring), -1.5 * 23.0);
    assert_eq!(sum(HEADER.to_owned() + &nord_pool("28.10.2018", (0..3).chain(2..24))), -1.5 * 25.0);
    let quarters = (0..3)
        .chain(2..24)
        .flat_map(|hour| [0, 15, 30, 45].map(|minute| format!("2018-10-28 {hour}:{minute:02},2\n")));
    assert_eq!(sum(format!("time,DK1\n{}", String::from_iter(quarters))), 50.0);
    let new_york = (0..2).map(|hour| (hour, 4)).chain((1..24).map(|hour| (hour, 5)));
    assert_eq!(
        sum(format!(
            "time,DK1\n{}",
            String::from_iter(new_york.map(|(hour, zone)| format!("2018-11-04T{hour:02}:00-0{zone}:00,1\n")))
        )),
        25.0
    );
}

#[test]
fn gaps_and_other_faults_are_named() {
    let days = ["17", "18", "19"].map(|day| nord_pool(&format!("{day}.05.2018"), 0..24));
    let file = HEADER.to_owned() + &days.concat();
    let row = nord_pool("18.05.2018", [2]);
    for (broken, options, message) in [
        (file.replace(&row, ""), "", "prices.csv:30: there is a gap: no value for 2018-05-18 02:00"),
        (file.replace(&row, &row.replace("-1,5", "")), "", "no value for 2018-05-18 02:00"),
        (file.replacen("-1,5", "n/a", 1), "", "no value for 2018-05-17 00:00"),
        (file.replace(&days[1], ""), "", "no value for 2018-05-18 00:00"),
        (file.replace(&row, &row.repeat(2)), "", "prices.csv:31: 2018-05-18 02:00 is there twice"),
        (file.replace(&row, &row.replace("-1,5", "high")), "", "prices.csv:30: `high` is no number"),
        (file.replace(&row, &row.replace("18.05", "38.05")), "", "prices.csv:30: this row has no valid date"),
        (file.clone(), " --to 2018-05-20", "does not give the days from 2018-05-17 to 2018-05-20"),
        (
            file.replace("DK1", "DK2"),
            "",
            "prices.csv:3: no column is named `DK1`; there are Date, Hours, Tromsø, DK2",
        ),
        (HEADER.to_owned() + &nord_pool("01/02/2018", 0..24), "", "whether the day or the month comes first"),
        (
            file.replace("DK1", "DK1 [ct/kWh]"),
            "",
            "prices.csv:3: the column `DK1 [ct/kWh]` must be in terms of MWh",
        ),
        (file.replacen("17.05", "I7.05", 1), "", "prices.csv:4: this row has no valid date"),
        (String::new(), "", "no row with the names of columns"),
    ] {
        run(broken, options).expect(2).says(message);
    }
    run(file.replace(&row, ""), " --from 2018-05-19").expect(0);
}
