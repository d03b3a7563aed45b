//! The frames of a pcap or pcapng file, one at a time. A block holds up to 8 MB.

use std::error::Error;
use std::io::{self, Read};
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::{Block, PcapNgReader};

/// The reader keeps every interface of a section.
const MAX_INTERFACES: usize = 1024;

#[derive(Debug)]
pub(crate) struct Frame {
    pub(crate) link: DataLink,
    /// Since 1970.
    pub(crate) time: Option<Duration>,
    pub(crate) bytes: Vec<u8>,
}

pub(crate) enum Capture<R: Read> {
    Pcap(PcapReader<R>),
    PcapNg(PcapNgReader<R>),
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Format {
    Pcap,
    PcapNg,
}

impl Format {
    /// The format of a file that starts with these four bytes.
    pub(crate) fn of(magic: &[u8]) -> Option<Self> {
        match magic {
            [0xa1, 0xb2, 0xc3, 0xd4] | [0xd4, 0xc3, 0xb2, 0xa1] => Some(Self::Pcap),
            [0xa1, 0xb2, 0x3c, 0x4d] | [0x4d, 0x3c, 0xb2, 0xa1] => Some(Self::Pcap),
            [0x0a, 0x0d, 0x0d, 0x0a] => Some(Self::PcapNg),
            _ => None,
        }
    }
}

impl<R: Read> Capture<R> {
    pub(crate) fn open(format: Format, input: R) -> Result<Self, String> {
        match format {
            Format::Pcap => PcapReader::new(input).map(Self::Pcap).map_err(explain),
            Format::PcapNg => PcapNgReader::new(input).map(Self::PcapNg).map_err(explain),
        }
    }

    /// Nothing can be read after an error.
    pub(crate) fn next_frame(&mut self) -> Result<Option<Frame>, String> {
        match self {
            Self::Pcap(reader) => next_packet(reader),
            Self::PcapNg(reader) => next_block(reader),
        }
    }
}

/// Takes raw packets, since real files break their own snapshot length.
fn next_packet(reader: &mut PcapReader<impl Read>) -> Result<Option<Frame>, String> {
    let header = reader.header();
    let packet = reader.next_raw_packet().transpose().map_err(explain)?;
    Ok(packet.map(|packet| {
        let fraction = match header.ts_resolution {
            PcapTsResolution::MicroSecond => Duration::from_micros(packet.ts_frac.into()),
            PcapTsResolution::NanoSecond => Duration::from_nanos(packet.ts_frac.into()),
        };
        Frame {
            link: header.datalink,
            time: Some(Duration::from_secs(packet.ts_sec.into()) + fraction),
            bytes: packet.data.into_owned(),
        }
    }))
}

fn next_block(reader: &mut PcapNgReader<impl Read>) -> Result<Option<Frame>, String> {
    while let Some((block, state)) = reader.next_block().transpose().map_err(explain)? {
        let (interface, time, data) = match block {
            Block::EnhancedPacket(p) => (p.interface_id as usize, Some(p.timestamp), p.data),
            Block::Packet(p) => (p.interface_id.into(), Some(p.timestamp), p.data),
            Block::SimplePacket(p) => (0, None, p.data),
            _ if state.interfaces().len() > MAX_INTERFACES => {
                return Err(format!("the capture has over {MAX_INTERFACES} interfaces"));
            }
            _ => continue,
        };
        let interface = state.interfaces().get(interface);
        return Ok(Some(Frame {
            link: interface
                .ok_or("a frame names no known interface")?
                .linktype,
            time,
            bytes: data.into_owned(),
        }));
    }
    Ok(None)
}

fn explain(error: impl Error + 'static) -> String {
    let mut cause: &(dyn Error + 'static) = &error;
    while let Some(deeper) = cause.source() {
        cause = deeper;
    }
    match cause.downcast_ref::<io::Error>().map(io::Error::kind) {
        Some(io::ErrorKind::UnexpectedEof) => "the capture file is cut off".to_owned(),
        _ => format!("the capture file is damaged: {cause}"),
    }
}
