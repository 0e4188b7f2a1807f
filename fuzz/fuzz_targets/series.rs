#![no_main]

#[path = "../../energy/src/input/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the program uses the rest")]
mod input;

use input::table::Wanted;
use input::{Dates, Filter, Series};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let wanted = Wanted { names: &["DK1"], units: &["MWh"], filter: &Filter { conditions: Vec::new() } };
    _ = Series::decode(bytes, wanted, Dates { from: None, to: None });
});
