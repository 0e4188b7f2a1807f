//! Writes pcap.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::path::PathBuf;

use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};

use treegate_model::network::Nanos;

const SNAP_LENGTH: u32 = 1 << 18;
/// Marks a file whose links took no time. No capturing program has this default, and every reader takes it.
pub(super) const UNTIMED_SNAP_LENGTH: u32 = SNAP_LENGTH - 23;

/// A pcap file with nanosecond timestamps.
pub struct Writer(PcapWriter<Appender>);

impl Writer {
    pub fn create(path: PathBuf, has_true_times: bool) -> anyhow::Result<Self> {
        path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
        File::create(&path)?;
        let header = PcapHeader {
            snaplen: if has_true_times { SNAP_LENGTH } else { UNTIMED_SNAP_LENGTH },
            ts_resolution: PcapTsResolution::NanoSecond,
            ..Default::default()
        };
        Ok(Self(PcapWriter::with_header(Appender { path, buffer: Vec::new() }, header)?))
    }

    /// The frame had `missing` more bytes at its end.
    pub fn write(&mut self, time: Nanos, frame: &[u8], missing: u32) -> anyhow::Result<()> {
        let length = missing.saturating_add(frame.len() as u32);
        let frame = &frame[..frame.len().min(self.0.snaplen() as usize)];
        self.0.write_packet(&PcapPacket::new(time.into(), length, frame)?)?;
        Ok(())
    }

    pub fn finish(mut self) -> anyhow::Result<()> {
        Ok(self.0.flush()?)
    }
}

/// A buffered file that is open only while it is written to: a network may have more hosts than a
/// process may have open files.
struct Appender {
    path: PathBuf,
    buffer: Vec<u8>,
}

impl Write for Appender {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() > 1 << 15 {
            self.flush()?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        OpenOptions::new().append(true).open(&self.path)?.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }
}
