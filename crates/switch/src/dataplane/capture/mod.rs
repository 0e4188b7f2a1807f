//! Reads pcap and pcapng, and writes pcap.

mod container;
mod cooked;
mod dsa;
mod link;
mod mpacket;
mod writer;

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use container::Container;
use link::LinkLayer;
use treegate_model::InputError;
use treegate_model::network::Nanos;
use treegate_model::text::counted;
pub use writer::Writer;

/// A captured frame.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Record {
    /// Since the Unix epoch.
    pub time: Nanos,
    /// As Ethernet, without preamble, switch tag or checksum. A Linux cooked capture has no destination
    /// address, so a unicast frame gets zeros.
    pub frame: Vec<u8>,
    /// How many bytes the capture left off the frame's end.
    pub missing: u32,
}

impl Record {
    #[doc(hidden)]
    pub fn new(time: Nanos, frame: Vec<u8>, missing: u32) -> Self {
        Self { time, frame, missing }
    }

    /// The length that the frame had.
    #[doc(hidden)]
    pub fn length(&self) -> usize {
        self.frame.len() + self.missing as usize
    }
}

/// The frames of a capture, read as they are asked for.
pub struct Reader {
    path: PathBuf,
    container: Container,
    link_layer: LinkLayer,
    /// How far the timestamps are ahead of UTC.
    utc_offset: Duration,
    /// How many the file has had so far. Not each is a frame.
    packets: u64,
    last_time: Duration,
    has_undated_frames: bool,
    is_cut_off: bool,
}

impl Reader {
    /// The format is known by the file's content. It may be compressed with gzip.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, InputError> {
        let path = path.as_ref();
        let file = File::open(path)
            .map_err(|error| InputError::new(path, format!("cannot read the file: {error}")))?;
        Self::new(path, file)
    }

    /// Whether the file has ended inside a record, as it does when the capturing program is killed.
    pub fn is_cut_off(&self) -> bool {
        self.is_cut_off
    }

    /// How many frames so far were from interfaces that are not Ethernet, where the file has others that are.
    pub fn skipped(&self) -> u64 {
        self.link_layer.not_ethernet
    }

    /// The next frame, or `None` at the end.
    pub fn next_record(&mut self) -> Result<Option<Record>, InputError> {
        loop {
            let packet = match self.container.next_packet() {
                Ok(Some(packet)) => packet,
                Ok(None) => return Ok(None),
                Err(cause) if cause.chain().any(is_end_of_file) => {
                    self.is_cut_off = true;
                    return Ok(None);
                }
                Err(cause) => return Err(self.error(&format!("{cause:#}"))),
            };
            if !link::is_understood(packet.link_type) && !self.container.has_link_type(link::is_understood) {
                let link_type = packet.link_type;
                return Err(
                    self.error(&format!("the link type is {link_type:?}; capture on an Ethernet interface"))
                );
            }
            match packet.time {
                Some(time) => self.last_time = self.in_utc(time)?,
                None => self.has_undated_frames = true,
            }
            self.packets += 1;
            if let Some(frame) = self.link_layer.frame(packet) {
                let time = Nanos(self.last_time.as_nanos() as i64);
                return Ok(Some(Record { time, frame: frame.bytes, missing: frame.missing }));
            }
        }
    }
}

#[doc(hidden)]
impl Reader {
    /// `path` is for messages.
    pub fn new(path: &Path, input: impl Read + Send + Sync + 'static) -> Result<Self, InputError> {
        let container =
            Container::open(Box::new(input)).map_err(|cause| InputError::new(path, format!("{cause:#}")))?;
        Ok(Self {
            path: path.to_owned(),
            container,
            link_layer: LinkLayer::default(),
            utc_offset: Duration::ZERO,
            packets: 0,
            last_time: Duration::ZERO,
            has_undated_frames: false,
            is_cut_off: false,
        })
    }

    /// Whether `replay` has written the file without `--timed`.
    pub fn is_untimed_replay(&self) -> bool {
        self.container.snap_length() == Some(writer::UNTIMED_SNAP_LENGTH)
    }

    /// For a file whose timestamps are so many seconds ahead of UTC.
    pub fn with_utc_offset(self, seconds: u16) -> Self {
        Self { utc_offset: Duration::from_secs(seconds.into()), ..self }
    }

    /// Whether a frame so far had no timestamp, and has got that of the one before it.
    pub fn has_undated_frames(&self) -> bool {
        self.has_undated_frames
    }

    /// Says what of the capture could not be read, once the rest has been.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.is_cut_off {
            let frames = counted(self.packets, "frame");
            warnings.push(format!("{} is cut off after {frames}", self.path.display()));
        }
        let dropped = self.container.dropped();
        if dropped > 0 {
            let frames = counted(dropped, "frame");
            warnings.push(format!("the capturing machine dropped {frames}, which the file lacks"));
        }
        warnings.extend(self.link_layer.warnings());
        warnings
    }

    fn in_utc(&self, time: Duration) -> Result<Duration, InputError> {
        time.checked_sub(self.utc_offset)
            .filter(|time| time.as_secs() < u32::MAX.into())
            .ok_or_else(|| self.error("its timestamp is out of range"))
    }

    /// An error in the packet that is being read, which has the number that Wireshark gives it.
    fn error(&self, cause: &str) -> InputError {
        InputError::new(&self.path, format!("frame {}: {cause}", self.packets + 1))
    }
}

fn is_end_of_file(cause: &(dyn std::error::Error + 'static)) -> bool {
    cause.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::UnexpectedEof)
}
