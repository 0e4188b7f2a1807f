#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| treegate::testbed::fuzz::units(input));
