//! Asks `ptp4l` how well it is synchronized, as `pmc -u 'GET TIME_STATUS_NP'` does (IEEE 1588, clause 15).

use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::time::Duration;

use treegate_device::dot1q::Synchronization;
use treegate_model::network::Nanos;

const MANAGEMENT: u8 = 0x0d;
const VERSION: u8 = 2;
const REQUEST_BYTES: usize = 54;
/// Where a management message has its TLV, and that its data.
const TLV: usize = 48;
const DATA: usize = 54;
const MANAGEMENT_TLV: [u8; 2] = [0, 1];
/// linuxptp's own.
const TIME_STATUS: u16 = 0xc000;
const PORT_DATA_SET: u16 = 0x2004;
const PORT_STATE: usize = 10;
const MASTER: u8 = 6;
const UNCALIBRATED: u8 = 8;
const SLAVE: u8 = 9;
/// It answers at once, or not at all.
const PATIENCE: Duration = Duration::from_millis(100);

/// The error is for the user.
pub fn ask(server: &Path) -> Result<Synchronization, String> {
    let no_answer =
        |cause: &dyn std::fmt::Display| format!("ptp4l does not answer at {}: {cause}", server.display());
    let folder = tempfile::tempdir().map_err(|cause| no_answer(&cause))?;
    let socket = UnixDatagram::bind(folder.path().join("socket")).map_err(|cause| no_answer(&cause))?;
    socket.set_read_timeout(Some(PATIENCE)).map_err(|cause| no_answer(&cause))?;
    // It ignores a message for another profile: gPTP has 1 in the first four bits.
    for profile in [0, 1] {
        for id in [TIME_STATUS, PORT_DATA_SET] {
            socket.send_to(&request(profile, id), server).map_err(|cause| no_answer(&cause))?;
        }
    }
    let mut status = None;
    let mut port_states = Vec::new();
    let mut answer = [0; 256];
    while let Ok(length) = socket.recv(&mut answer) {
        let Some(data) = answer[..length].get(DATA..).filter(|_| answer[TLV..TLV + 2] == MANAGEMENT_TLV)
        else {
            continue;
        };
        match u16::from_be_bytes([answer[DATA - 2], answer[DATA - 1]]) {
            TIME_STATUS => status = time_status(data),
            PORT_DATA_SET => port_states.extend(data.get(PORT_STATE)),
            _ => {}
        }
    }
    let (offset, has_heard, grandmaster) = status.ok_or_else(|| no_answer(&"it must be in domain 0"))?;
    // A clock that only measures, with `free_running`, stays uncalibrated.
    let offset = match port_states.iter().any(|state| [UNCALIBRATED, SLAVE].contains(state)) {
        true if has_heard => Some(offset),
        false if port_states.contains(&MASTER) => None,
        _ => return Err("ptp4l runs, but is not synchronized yet".to_owned()),
    };
    Ok(Synchronization { grandmaster: Some(grandmaster), offset })
}

/// A GET for all ports, which goes no further than the first clock.
fn request(profile: u8, id: u16) -> [u8; REQUEST_BYTES] {
    let mut message = [0; REQUEST_BYTES];
    message[..4].copy_from_slice(&[profile << 4 | MANAGEMENT, VERSION, 0, REQUEST_BYTES as u8]);
    message[32..34].copy_from_slice(&[4, 0x7f]); // controlField and logMessageInterval
    message[34..44].fill(0xff); // targetPortIdentity
    message[TLV..TLV + 2].copy_from_slice(&MANAGEMENT_TLV);
    message[TLV + 3] = 2;
    message[DATA - 2..].copy_from_slice(&id.to_be_bytes());
    message
}

/// From `struct time_status_np`: the offset, whether a Sync has come, and the grandmaster's identity.
fn time_status(data: &[u8]) -> Option<(Nanos, bool, String)> {
    let offset = i64::from_be_bytes(*data.first_chunk()?);
    Some((Nanos(offset), data.get(8..16)? != [0; 8], hex::encode(data.get(42..50)?)))
}
