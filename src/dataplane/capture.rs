//! Reads pcap and pcapng, so that a test can replay a capture through a [`Fabric`](super::Fabric).
//!
//! ```
//! use treegate::dataplane::Fabric;
//! use treegate::dataplane::capture::Reader;
//! use treegate::{Compiler, Config, Plan};
//!
//! let config = Config::load("configs/demo.yaml")?;
//! let plan = Plan::new(&config);
//! let (network, compiler) = (config.network(), Compiler::new(&config, &plan));
//! let mut fabric = Fabric::new(network, |switch| compiler.tables(switch));
//!
//! let camera = network.node("camera").unwrap();
//! let mut capture = Reader::open("tests/fixtures/camera.pcap")?;
//! while let Some(record) = capture.next_record()? {
//!     let copies = fabric.send(camera, &record.frame, record.time);
//!     let mut receivers: Vec<&str> = copies.iter().map(|(host, _)| network.name(*host)).collect();
//!     receivers.sort();
//!     assert_eq!(receivers, ["laptop", "recorder", "screen"]);
//! }
//! assert_eq!(fabric.drops().iter().count(), 0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::fs::{File, OpenOptions};
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapReader, PcapTsResolution, PcapWriter};
use pcap_file::pcapng::{Block, PcapNgReader};

use super::cooked;
use crate::config::InputError;
use crate::network::Nanos;
use crate::text::counted;

const PCAPNG_MAGIC: &[u8] = b"\x0a\x0d\x0d\x0a";

/// A captured frame.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Record {
    /// Since the Unix epoch.
    pub time: Nanos,
    /// As Ethernet. A Linux cooked capture has no destination address, so a unicast frame gets zeros.
    pub frame: Vec<u8>,
    /// How many bytes the capture left off the frame's end.
    pub missing: u32,
}

/// A frame's link type, time, length on the wire, and bytes.
type Raw = (DataLink, Duration, u32, Vec<u8>);

/// The reader for a capture's kind of file.
enum Format {
    Pcap(PcapReader<BufReader<File>>),
    PcapNg(PcapNgReader<BufReader<File>>),
}

/// The frames of a capture, read as they are asked for.
pub struct Reader {
    path: PathBuf,
    format: Format,
    frames: u64,
    last_time: Duration,
    skipped: u64,
    is_cut_off: bool,
}

impl Reader {
    /// The format is known by the file's content.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, InputError> {
        let path = path.as_ref();
        let unreadable = |error| InputError::new(path, format!("cannot read the file: {error}"));
        let mut file = BufReader::new(File::open(path).map_err(unreadable)?);
        let format = if file.fill_buf().map_err(unreadable)?.starts_with(PCAPNG_MAGIC) {
            PcapNgReader::new(file).map(Format::PcapNg).ok()
        } else {
            PcapReader::new(file).map(Format::Pcap).ok()
        };
        let format =
            format.ok_or_else(|| InputError::new(path, "this is neither a pcap nor a pcapng file"))?;
        Ok(Self {
            path: path.to_owned(),
            format,
            frames: 0,
            last_time: Duration::ZERO,
            skipped: 0,
            is_cut_off: false,
        })
    }

    /// Whether the file has ended inside a record, as it does when the capturing program is killed.
    pub fn is_cut_off(&self) -> bool {
        self.is_cut_off
    }

    /// How many frames so far were from interfaces that are not Ethernet, where the file has others that are.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }

    /// The next frame, or `None` at the end.
    pub fn next_record(&mut self) -> Result<Option<Record>, InputError> {
        loop {
            self.frames += 1;
            let raw = self.next_raw();
            let error =
                |cause: String| InputError::new(&self.path, format!("frame {}: {cause}", self.frames));
            let (link_type, time, length, bytes) = match raw {
                Ok(Some(raw)) => raw,
                Ok(None) => return Ok(None),
                Err(cause) if cause.chain().any(is_end_of_file) => {
                    self.is_cut_off = true;
                    return Ok(None);
                }
                Err(cause) => return Err(error(format!("{cause:#}"))),
            };
            if !self.has_ethernet() {
                return Err(error(format!(
                    "the link type is {link_type:?}; capture on an Ethernet interface"
                )));
            } else if time.as_secs() >= u32::MAX.into() {
                return Err(error("its timestamp is out of range".to_owned()));
            }
            let missing = length.saturating_sub(bytes.len() as u32);
            self.last_time = time;
            match cooked::as_ethernet(link_type, bytes) {
                Some(frame) => {
                    return Ok(Some(Record { time: Nanos(time.as_nanos() as i64), frame, missing }));
                }
                None => self.skipped += 1,
            }
        }
    }

    fn has_ethernet(&self) -> bool {
        match &self.format {
            Format::Pcap(reader) => cooked::is_understood(reader.header().datalink),
            Format::PcapNg(reader) => {
                reader.interfaces().iter().any(|interface| cooked::is_understood(interface.linktype))
            }
        }
    }

    fn next_raw(&mut self) -> anyhow::Result<Option<Raw>> {
        match &mut self.format {
            Format::Pcap(reader) => {
                let header = reader.header();
                let nanos = if header.ts_resolution == PcapTsResolution::NanoSecond { 1 } else { 1000 };
                Ok(reader.next_raw_packet().transpose()?.map(|raw| {
                    let time = Duration::from_secs(raw.ts_sec.into())
                        + Duration::from_nanos(u64::from(raw.ts_frac) * nanos);
                    (header.datalink, time, raw.orig_len, raw.data.into_owned())
                }))
            }
            Format::PcapNg(reader) => loop {
                let (interface, time, length, frame) = match reader.next_block().transpose()? {
                    None => return Ok(None),
                    Some((Block::EnhancedPacket(p), _)) => {
                        (p.interface_id, p.timestamp, p.original_len, p.data.into_owned())
                    }
                    Some((Block::SimplePacket(p), _)) => {
                        let frame = p.data.iter().copied().take(p.original_len as usize).collect();
                        (0, self.last_time, p.original_len, frame)
                    }
                    Some((Block::Packet(_), _)) => {
                        anyhow::bail!("pcapng's obsolete packet block is not supported")
                    }
                    Some(_) => continue,
                };
                let interface = reader.interfaces().get(interface as usize);
                let link_type =
                    interface.ok_or_else(|| anyhow::anyhow!("its interface is not described"))?.linktype;
                return Ok(Some((link_type, time, length, frame)));
            },
        }
    }
}

fn is_end_of_file(cause: &(dyn std::error::Error + 'static)) -> bool {
    cause.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::UnexpectedEof)
}

/// A pcap file with nanosecond timestamps.
pub(crate) struct Writer(PcapWriter<Appender>);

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

/// Says what of a capture could not be read, once `frames` have been.
pub(crate) fn warnings(path: &Path, reader: &Reader, frames: u64) -> Vec<String> {
    let mut warnings = Vec::new();
    if reader.is_cut_off() {
        warnings.push(format!("{} is cut off after {}", path.display(), counted(frames, "frame")));
    }
    if reader.skipped() > 0 {
        warnings.push(format!(
            "skipped {} from interfaces that are not Ethernet",
            counted(reader.skipped(), "frame")
        ));
    }
    warnings
}
