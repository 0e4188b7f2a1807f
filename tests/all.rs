//! All tests of the command and the library's interface. As one program they are linked once, and a test
//! that waits leaves its core to another.

mod common;

mod any_config;
mod applications;
mod apply;
mod bier;
mod bounds;
mod captures;
mod check;
mod compare;
mod config;
mod crates;
mod daemon;
mod differential;
mod dissector;
mod doctor;
mod evaluation;
mod export;
mod faults;
mod forwarding;
mod gates;
mod import;
mod lab;
mod lan;
mod library;
mod milp;
mod p4;
mod parallel;
mod planning;
mod repair;
mod replay;
mod report;
mod scheduling;
mod schema;
mod seet;
mod servers;
mod shaping;
mod simulation;
mod streams;
mod timed;
mod tls;
mod tna;
mod tofino;
mod traffic;
mod verdicts;
