//! pcap and pcapng files: our own captures and usbmon's.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use pcap_file::pcap::{PcapParser, PcapTsResolution};
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption;
use pcap_file::pcapng::{Block, PcapNgParser};
use pcap_file::{DataLink, Endianness};
use rpbridge_protocol::escape::JsonEscaped;

use super::source::Source;
use super::usb::Bus;
use super::{Error, Options, usbmon};
use crate::capture::blocks;
use crate::links::{LinkId, Links};
use crate::{Direction, Place, Protocol};

/// The longest block or packet.
const MAX_BLOCK_LEN: usize = 16 << 20;
/// The most bytes of interface descriptions in one section.
const MAX_INTERFACES_LEN: usize = 1 << 20;
const CUT_OFF: &str = "the capture ends in the middle of a record";

struct Packet<'a> {
    interface: u32,
    name: Option<&'a str>,
    link_type: DataLink,
    big_endian: bool,
    time: Option<Duration>,
    direction: Direction,
    lost: u64,
    original_len: u32,
    data: &'a [u8],
}

/// Sorts a capture's packets into links.
struct Packets<'a> {
    options: &'a Options,
    bus: Bus<'a>,
    own: HashMap<(u32, &'static str), LinkId>,
    count: u64,
    /// A sample of the kinds of packet that were skipped.
    skipped_kinds: BTreeSet<String>,
}

impl<'a> Packets<'a> {
    fn new(options: &'a Options) -> Self {
        Self {
            options,
            bus: Bus::new(options),
            own: HashMap::new(),
            count: 0,
            skipped_kinds: BTreeSet::new(),
        }
    }

    /// Returns `false` if the packet is too short for its link type, or not of that type.
    fn take(&mut self, packet: &Packet<'_>, links: &mut Links<'_>) -> Result<bool, Error> {
        self.count += 1;
        let place = Place {
            time: packet.time,
            packet: Some(self.count),
            line: None,
        };
        let header_len = match packet.link_type {
            DataLink::WIRESHARK_UPPER_PDU => return self.take_own(packet, place, links),
            DataLink::USB_LINUX => usbmon::HEADER_LEN,
            DataLink::USB_LINUX_MMAPPED => usbmon::MMAPPED_HEADER_LEN,
            other => {
                self.skip(|| format!("link type {} ({other:?})", u32::from(other)));
                return Ok(true);
            }
        };
        let Some(urb) = usbmon::binary(packet.data, header_len, packet.big_endian) else {
            return Ok(false);
        };
        self.bus.take(packet.interface, place, &urb, links)?;
        Ok(true)
    }

    fn take_own(
        &mut self,
        packet: &Packet<'_>,
        place: Place,
        links: &mut Links<'_>,
    ) -> Result<bool, Error> {
        let Some((name, bytes)) = blocks::untag(packet.data) else {
            return Ok(false);
        };
        let wanted = self.options.protocol.is_none_or(|only| only.name == name);
        let (Some(protocol), true) = (Protocol::named(name), wanted) else {
            self.skip(|| JsonEscaped::new(&format!("protocol {name:.32}")).to_string());
            return Ok(true);
        };
        let key = (packet.interface, protocol.name);
        let link = match self.own.get(&key) {
            Some(link) => *link,
            None => links.open(packet.name.map(str::to_owned), protocol)?,
        };
        self.own.insert(key, link);
        let missing = u64::from(packet.original_len).saturating_sub(packet.data.len() as u64);
        if packet.lost > 0 {
            links.lost(link, place, packet.lost)?;
        } else if bytes.is_empty() && missing == 0 {
            links.cut(link)?;
        }
        links.feed(link, packet.direction, place, bytes, missing)?;
        Ok(true)
    }

    fn skip(&mut self, kind: impl FnOnce() -> String) {
        if self.skipped_kinds.len() < 8 {
            self.skipped_kinds.insert(kind());
        }
    }

    /// Fails if there were packets, but none that could be decoded.
    fn finish(self, links: &Links<'_>) -> Result<(), Error> {
        if !links.is_empty() {
            return Ok(());
        }
        if let Some(error) = self.bus.no_traffic_error() {
            return Err(error);
        }
        if self.skipped_kinds.is_empty() {
            return Ok(());
        }
        let kinds = Vec::from_iter(self.skipped_kinds).join(", ");
        Err(Error::Unsupported(format!(
            "nothing to decode: the capture holds only {kinds}"
        )))
    }
}

fn read_u32(bytes: &[u8], at: usize, big_endian: bool) -> usize {
    let digits = bytes.get(at..).and_then(<[u8]>::first_chunk).copied();
    let read = if big_endian {
        u32::from_be_bytes
    } else {
        u32::from_le_bytes
    };
    digits.map_or(0, read) as usize
}

/// An error with all its causes.
fn causes(error: &dyn std::error::Error) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    Vec::from_iter(chain.map(ToString::to_string)).join(": ")
}

/// Reports the bytes that are left at the end of the input, if there are any.
fn cut_off(source: &Source<'_>, links: &mut Links<'_>) -> Result<(), Error> {
    match source.bytes().len() {
        0 => Ok(()),
        len => links.broken_file(source.offset(), len as u64, CUT_OFF.into()),
    }
}

pub(super) fn read_pcap(
    source: &mut Source<'_>,
    options: &Options,
    links: &mut Links<'_>,
) -> Result<(), Error> {
    const FILE_HEADER_LEN: usize = 24;
    const PACKET_HEADER_LEN: usize = 16;

    source.need(FILE_HEADER_LEN, links)?;
    let (_, parser) = PcapParser::new(source.bytes())
        .map_err(|error| Error::Offset(0, format!("no pcap header: {}", causes(&error))))?;
    source.consume(FILE_HEADER_LEN);
    let header = parser.header();
    let big_endian = header.endianness == Endianness::Big;
    let mut packets = Packets::new(options);
    while source.need(PACKET_HEADER_LEN, links)? {
        let (offset, len) = (
            source.offset(),
            PACKET_HEADER_LEN + read_u32(source.bytes(), 8, big_endian),
        );
        if len > MAX_BLOCK_LEN {
            return Err(Error::Offset(
                offset,
                "a packet claims more than 16 MiB".into(),
            ));
        }
        if !source.need(len, links)? {
            break;
        }
        let (_, raw) = parser
            .next_raw_packet(source.bytes())
            .map_err(|error| Error::Offset(offset, causes(&error)))?;
        let fraction = match header.ts_resolution {
            PcapTsResolution::MicroSecond => Duration::from_micros(raw.ts_frac.into()),
            PcapTsResolution::NanoSecond => Duration::from_nanos(raw.ts_frac.into()),
        };
        let packet = Packet {
            interface: 0,
            name: None,
            link_type: header.datalink,
            big_endian,
            time: Some(Duration::from_secs(raw.ts_sec.into()) + fraction),
            direction: Direction::Unknown,
            lost: 0,
            original_len: raw.orig_len,
            data: &raw.data,
        };
        if !packets.take(&packet, links)? {
            links.broken_file(offset, len as u64, "a packet lacks its header".into())?;
        }
        source.consume(len);
    }
    cut_off(source, links)?;
    packets.finish(links)
}

/// Buffers the block at the start of `source`. Returns its length if its two length fields agree.
fn whole_block(
    source: &mut Source<'_>,
    big_endian: bool,
    links: &mut Links<'_>,
) -> Result<Option<usize>, Error> {
    const MIN_BLOCK_LEN: usize = 12;

    source.need(MIN_BLOCK_LEN, links)?;
    let big_endian = match source.bytes() {
        [0x0a, 0x0d, 0x0d, 0x0a, _, _, _, _, order, ..] => *order == 0x1a,
        _ => big_endian,
    };
    let len = read_u32(source.bytes(), 4, big_endian);
    let whole = (MIN_BLOCK_LEN..=MAX_BLOCK_LEN).contains(&len)
        && len.is_multiple_of(4)
        && source.need(len, links)?
        && read_u32(source.bytes(), len - 4, big_endian) == len;
    Ok(if whole { Some(len) } else { None })
}

/// Skips a broken block, up to the next packet or section or to the end of the input.
fn resynchronise(
    source: &mut Source<'_>,
    big_endian: bool,
    links: &mut Links<'_>,
) -> Result<(), Error> {
    let start = source.offset();
    let reason = loop {
        source.consume(1);
        if !source.need(1, links)? {
            break CUT_OFF;
        }
        source.need(4, links)?;
        let kind = read_u32(source.bytes(), 0, big_endian) as u32;
        if [blocks::PACKET, blocks::SECTION].contains(&kind)
            && whole_block(source, big_endian, links)?.is_some()
        {
            break "the capture file is damaged";
        }
    };
    links.broken_file(start, source.offset() - start, reason.into())
}

pub(super) fn read_pcapng(
    source: &mut Source<'_>,
    options: &Options,
    links: &mut Links<'_>,
) -> Result<(), Error> {
    let no_header = |why| Error::Offset(0, format!("no pcapng header: {why}"));
    let len = whole_block(source, false, links)?
        .ok_or_else(|| no_header("cut short or damaged".into()))?;
    let (_, mut parser) = PcapNgParser::new(source.bytes()).map_err(|e| no_header(causes(&e)))?;
    source.consume(len);
    let mut packets = Packets::new(options);
    let mut interfaces_len = 0;
    while source.need(1, links)? {
        let big_endian = parser.section().endianness == Endianness::Big;
        let Some(len) = whole_block(source, big_endian, links)? else {
            resynchronise(source, big_endian, links)?;
            continue;
        };
        let offset = source.offset();
        match parser.next_block(source.bytes()).map(|(_, block)| block) {
            Ok(Block::SectionHeader(_)) => {
                links.cut_all()?;
                packets.own.clear();
                interfaces_len = 0;
            }
            Ok(Block::InterfaceDescription(_)) => interfaces_len += len,
            Ok(block) => {
                if let Some(packet) = packet_in(&block, &parser)
                    && !packets.take(&packet, links)?
                {
                    links.broken_file(offset, len as u64, "a packet lacks its header".into())?;
                }
            }
            // Later packets could not be told apart without their section or interface.
            Err(error)
                if [blocks::SECTION, blocks::INTERFACE]
                    .contains(&(read_u32(source.bytes(), 0, big_endian) as u32)) =>
            {
                return Err(Error::Offset(offset, causes(&error)));
            }
            Err(error) => links.broken_file(offset, len as u64, causes(&error))?,
        }
        if interfaces_len > MAX_INTERFACES_LEN {
            return Err(Error::Offset(
                offset,
                "more than 1 MiB of interface descriptions".into(),
            ));
        }
        source.consume(len);
    }
    packets.finish(links)
}

fn packet_in<'a>(block: &'a Block<'_>, parser: &'a PcapNgParser) -> Option<Packet<'a>> {
    let (interface, time, original_len, data, options) = match block {
        Block::EnhancedPacket(p) => (
            p.interface_id,
            Some(p.timestamp),
            p.original_len,
            &p.data,
            &p.options[..],
        ),
        Block::SimplePacket(p) => (0, None, p.original_len, &p.data, &[][..]),
        Block::Packet(p) => (
            p.interface_id.into(),
            None,
            p.original_len,
            &p.data,
            &[][..],
        ),
        _ => return None,
    };
    let description = parser.interfaces().get(interface as usize)?;
    let mut packet = Packet {
        interface,
        name: description.options.iter().find_map(|option| match option {
            InterfaceDescriptionOption::IfName(name) => Some(&name[..]),
            _ => None,
        }),
        link_type: description.linktype,
        big_endian: parser.section().endianness == Endianness::Big,
        time,
        direction: Direction::Unknown,
        lost: 0,
        original_len,
        data: data.get(..original_len as usize).unwrap_or(data),
    };
    for option in options {
        match *option {
            EnhancedPacketOption::Flags(flags) => packet.direction = blocks::direction(flags),
            EnhancedPacketOption::DropCount(lost) => packet.lost = lost,
            _ => {}
        }
    }
    Some(packet)
}
