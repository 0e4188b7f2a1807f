//! The file formats: pcap and pcapng, plain or in gzip.

use std::collections::BTreeMap;
use std::io::{Cursor, Read};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use flate2::read::MultiGzDecoder;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::blocks::interface_statistics::{InterfaceStatisticsBlock, InterfaceStatisticsOption};
use pcap_file::pcapng::blocks::packet::PacketOption;
use pcap_file::pcapng::{Block, PcapNgReader};

const PCAPNG_MAGIC: &[u8] = b"\x0a\x0d\x0d\x0a";
const GZIP_MAGIC: &[u8] = b"\x1f\x8b";
/// Each with the program that unpacks it.
const OTHER_COMPRESSIONS: [(&[u8], &str); 4] =
    [(b"\x28\xb5\x2f\xfd", "zstd"), (b"\x04\x22\x4d\x18", "lz4"), (b"\xfd7zX", "xz"), (b"BZh", "bzip2")];

type Input = Box<dyn Read + Send + Sync>;

/// One record of the file.
pub struct Packet {
    pub channel: Channel,
    pub link_type: DataLink,
    /// pcapng's simple packet block has none.
    pub time: Option<Duration>,
    pub bytes: Vec<u8>,
    /// Before the capture cut it short.
    pub length: u32,
    /// The bytes of frame check sequence at its end, where the file says.
    pub fcs_length: Option<u32>,
    /// Whether the file says that the interface found the checksum wrong.
    pub has_crc_error: bool,
}

/// One direction of one interface, as far as the file tells them apart.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Channel {
    interface: u32,
    direction: u32,
}

/// The reader for a capture's kind of file.
pub enum Container {
    Pcap(PcapReader<Input>),
    PcapNg(PcapNg),
}

impl Container {
    pub fn open(mut input: Input) -> Result<Self> {
        let mut magic = peek(&mut input).context("cannot read the file")?;
        if magic.starts_with(GZIP_MAGIC) {
            input = Box::new(MultiGzDecoder::new(input));
            magic = peek(&mut input).context("cannot unpack the gzip file")?;
        }
        if let Some((_, program)) = OTHER_COMPRESSIONS.iter().find(|(other, _)| magic.starts_with(other)) {
            bail!("this is compressed with {program}; unpack it with `{program} -d`");
        }
        let container = if magic == PCAPNG_MAGIC {
            PcapNgReader::new(input)
                .ok()
                .map(|reader| Self::PcapNg(PcapNg { reader, drops: BTreeMap::new() }))
        } else {
            PcapReader::new(input).ok().map(Self::Pcap)
        };
        container.context("this is neither a pcap nor a pcapng file")
    }

    pub fn next_packet(&mut self) -> Result<Option<Packet>> {
        match self {
            Self::Pcap(reader) => next_of_pcap(reader),
            Self::PcapNg(file) => file.next_packet(),
        }
    }

    /// Whether any interface so far has a link type that `is_wanted`.
    pub fn has_link_type(&self, is_wanted: fn(DataLink) -> bool) -> bool {
        match self {
            Self::Pcap(reader) => is_wanted(LinkField::of(reader).link_type()),
            Self::PcapNg(file) => {
                file.reader.interfaces().iter().any(|interface| is_wanted(interface.linktype))
            }
        }
    }

    /// `None` for pcapng, where each interface has its own.
    pub fn snap_length(&self) -> Option<u32> {
        match self {
            Self::Pcap(reader) => Some(reader.header().snaplen),
            Self::PcapNg(_) => None,
        }
    }

    /// How many frames the file says that the capturing machine had no room for.
    pub fn dropped(&self) -> u64 {
        match self {
            Self::Pcap(_) => 0,
            Self::PcapNg(file) => file.drops.values().copied().fold(0, u64::saturating_add),
        }
    }
}

/// The first four bytes, which stay to be read. The input may be a pipe.
fn peek(input: &mut Input) -> std::io::Result<Vec<u8>> {
    let mut magic = Vec::new();
    input.take(4).read_to_end(&mut magic)?;
    let rest = std::mem::replace(input, Box::new(std::io::empty()));
    *input = Box::new(Cursor::new(magic.clone()).chain(rest));
    Ok(magic)
}

/// The last word of a pcap file's header.
struct LinkField(u32);

impl LinkField {
    const HAS_FCS_LENGTH: u32 = 1 << 26;

    fn of(reader: &PcapReader<Input>) -> Self {
        Self(reader.header().datalink.into())
    }

    fn link_type(&self) -> DataLink {
        DataLink::from(self.0 & 0xffff)
    }

    /// The top four bits count words of 16 bits.
    fn fcs_length(&self) -> Option<u32> {
        (self.0 & Self::HAS_FCS_LENGTH != 0).then_some(2 * (self.0 >> 28))
    }
}

fn next_of_pcap(reader: &mut PcapReader<Input>) -> Result<Option<Packet>> {
    let link = LinkField::of(reader);
    let unit = if reader.header().ts_resolution == PcapTsResolution::NanoSecond { 1 } else { 1000 };
    let Some(raw) = reader.next_raw_packet().transpose()? else { return Ok(None) };
    let time = Duration::from_secs(raw.ts_sec.into()) + Duration::from_nanos(u64::from(raw.ts_frac) * unit);
    Ok(Some(Packet {
        channel: Channel::default(),
        link_type: link.link_type(),
        time: Some(time),
        length: raw.orig_len,
        bytes: raw.data.into_owned(),
        fcs_length: link.fcs_length(),
        has_crc_error: false,
    }))
}

/// A pcapng file.
pub struct PcapNg {
    reader: PcapNgReader<Input>,
    /// By interface, from its latest statistics.
    drops: BTreeMap<u32, u64>,
}

/// What pcapng's three kinds of packet block have in common.
struct PacketBlock {
    interface: u32,
    time: Option<Duration>,
    length: u32,
    bytes: Vec<u8>,
    flags: Flags,
}

/// The `epb_flags` option.
#[derive(Default)]
struct Flags(u32);

impl Flags {
    fn direction(&self) -> u32 {
        self.0 & 0b11
    }

    /// In bytes. It overrides the interface's.
    fn fcs_length(&self) -> Option<u32> {
        Some(self.0 >> 5 & 0xf).filter(|&length| length > 0)
    }

    fn has_crc_error(&self) -> bool {
        self.0 >> 24 & 1 == 1
    }
}

impl PcapNg {
    fn next_packet(&mut self) -> Result<Option<Packet>> {
        let block = loop {
            match self.reader.next_block().transpose()? {
                None => return Ok(None),
                Some((Block::InterfaceStatistics(statistics), _)) => {
                    self.drops.insert(statistics.interface_id, drops(&statistics));
                }
                Some((block, _)) => {
                    if let Some(block) = PacketBlock::of(block) {
                        break block;
                    }
                }
            }
        };
        let interface = self.reader.interfaces().get(block.interface as usize);
        let interface = interface.ok_or_else(|| anyhow!("its interface is not described"))?;
        Ok(Some(Packet {
            channel: Channel { interface: block.interface, direction: block.flags.direction() },
            link_type: interface.linktype,
            time: block.time,
            bytes: block.bytes,
            length: block.length,
            fcs_length: block.flags.fcs_length().or_else(|| fcs_length(interface)),
            has_crc_error: block.flags.has_crc_error(),
        }))
    }
}

impl PacketBlock {
    fn of(block: Block) -> Option<Self> {
        match block {
            Block::EnhancedPacket(packet) => {
                let flags = packet.options.iter().find_map(|option| match option {
                    EnhancedPacketOption::Flags(flags) => Some(Flags(*flags)),
                    _ => None,
                });
                Some(Self {
                    interface: packet.interface_id,
                    time: Some(packet.timestamp),
                    length: packet.original_len,
                    bytes: packet.data.into_owned(),
                    flags: flags.unwrap_or_default(),
                })
            }
            Block::Packet(packet) => {
                let flags = packet.options.iter().find_map(|option| match option {
                    PacketOption::Flags(flags) => Some(Flags(*flags)),
                    _ => None,
                });
                Some(Self {
                    interface: packet.interface_id.into(),
                    time: Some(packet.timestamp),
                    length: packet.original_len,
                    bytes: packet.data.into_owned(),
                    flags: flags.unwrap_or_default(),
                })
            }
            Block::SimplePacket(packet) => Some(Self {
                interface: 0,
                time: None,
                length: packet.original_len,
                // Its data include the block's padding.
                bytes: packet.data.iter().copied().take(packet.original_len as usize).collect(),
                flags: Flags::default(),
            }),
            _ => None,
        }
    }
}

/// `if_fcslen`, in bytes. The specification counts bits, but its example has 4, and files have both.
fn fcs_length(interface: &InterfaceDescriptionBlock) -> Option<u32> {
    interface.options.iter().find_map(|option| match *option {
        InterfaceDescriptionOption::IfFcsLen(bytes @ ..8) => Some(bytes.into()),
        InterfaceDescriptionOption::IfFcsLen(bits) => Some(u32::from(bits) / 8),
        _ => None,
    })
}

fn drops(statistics: &InterfaceStatisticsBlock) -> u64 {
    let counts = statistics.options.iter().filter_map(|option| match *option {
        InterfaceStatisticsOption::IsbIfDrop(count) | InterfaceStatisticsOption::IsbOsDrop(count) => {
            Some(count)
        }
        _ => None,
    });
    counts.fold(0, u64::saturating_add)
}
