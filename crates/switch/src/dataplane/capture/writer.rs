//! Writes pcap.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::path::PathBuf;

use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};

use super::Record;

/// A pcap file with nanosecond timestamps.
pub struct Writer(PcapWriter<Appender>);

impl Writer {
    pub fn create(path: PathBuf) -> anyhow::Result<Self> {
        path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
        File::create(&path)?;
        let header = PcapHeader {
            snaplen: 1 << 18,
            ts_resolution: PcapTsResolution::NanoSecond,
            ..Default::default()
        };
        Ok(Self(PcapWriter::with_header(Appender { path, buffer: Vec::new() }, header)?))
    }

    pub fn write(&mut self, record: &Record) -> anyhow::Result<()> {
        let length = record.missing.saturating_add(record.frame.len() as u32);
        let frame = &record.frame[..record.frame.len().min(self.0.snaplen() as usize)];
        self.0.write_packet(&PcapPacket::new(record.time.into(), length, frame)?)?;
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
