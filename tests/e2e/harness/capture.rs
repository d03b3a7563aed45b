//! What passes an interface, as tcpdump sees it.

use std::io::{self, BufRead, BufReader, Read};
use std::net::Ipv4Addr;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use etherparse::{LaxLinkExtSlice, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use taktgate_lab::Process;

use super::{GROUP, Station, wait_for};

const ETHER_TYPE_UADP: [u8; 2] = [0xb6, 0x2c];
const IGMP: u8 = 2;
const DISCARD_PORT: u16 = 9;

#[derive(Clone, Debug, Default)]
pub(crate) struct Frame {
    /// When it passed, since 1970.
    pub(crate) time: Duration,
    /// With its tag, and without its check sequence.
    pub(crate) len: usize,
    pub(crate) destination_mac: [u8; 6],
    source_mac: [u8; 6],
    /// The VLAN id and PCP of its 802.1Q tag.
    pub(crate) tag: Option<(u16, u8)>,
    pub(crate) ip: Option<Ip>,
    /// Its UDP destination port.
    port: Option<u16>,
    is_opc_eth: bool,
    /// What follows its innermost header.
    pub(crate) payload: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Ip {
    pub(crate) destination: Ipv4Addr,
    pub(crate) dscp: u8,
    protocol: u8,
}

impl Frame {
    fn parse(time: Duration, bytes: &[u8]) -> Self {
        let packet = LaxSlicedPacket::from_ethernet(bytes).unwrap();
        let mut frame = Self {
            time,
            len: bytes.len(),
            destination_mac: bytes[..6].try_into().unwrap(),
            source_mac: bytes[6..12].try_into().unwrap(),
            ..Self::default()
        };
        if let Some(LaxLinkExtSlice::Vlan(tag)) = packet.link_exts.first() {
            let (id, pcp) = (tag.vlan_identifier(), tag.priority_code_point());
            frame.tag = Some((id.value(), pcp.value()));
        }
        let (ether_type, payload) = bytes[if frame.tag.is_some() { 16 } else { 12 }..].split_at(2);
        frame.is_opc_eth = ether_type == ETHER_TYPE_UADP;
        frame.payload = payload.into();
        if let Some(LaxNetSlice::Ipv4(ip)) = &packet.net {
            frame.ip = Some(Ip {
                destination: ip.header().destination_addr(),
                dscp: ip.header().dcp().value(),
                protocol: ip.header().protocol().0,
            });
            frame.payload = ip.payload().payload.into();
        }
        if let Some(TransportSlice::Udp(udp)) = &packet.transport {
            frame.port = Some(udp.destination_port());
            frame.payload = udp.payload().into();
        }
        frame
    }

    /// The lab makes a MAC address from the IP address.
    pub(crate) fn is_from(&self, station: &Station) -> bool {
        self.source_mac[2..] == station.address.octets()
    }

    pub(crate) fn is_uadp(&self) -> bool {
        self.is_opc_eth || self.port == Some(GROUP.port())
    }

    pub(crate) fn is_igmp(&self) -> bool {
        self.ip.is_some_and(|ip| ip.protocol == IGMP)
    }

    pub(crate) fn is_rtps(&self) -> bool {
        self.port.is_some() && self.payload.starts_with(b"RTPS")
    }

    /// Whether it has an RTPS DATA of an application's writer.
    pub(crate) fn has_sample(&self) -> bool {
        self.user_submessage(0x15, 8).is_some()
    }

    /// Whether it has an RTPS HEARTBEAT of an application's writer.
    pub(crate) fn has_heartbeat(&self) -> bool {
        self.user_submessage(0x07, 4).is_some()
    }

    /// The representation identifier of its first sample, if that has no inline QoS but a key hash.
    pub(crate) fn representation(&self) -> Option<u16> {
        let (flags, body) = self.user_submessage(0x15, 8)?;
        let inline_qos = if flags & 0x02 == 0 { 0 } else { 24 };
        let header = body.get(20 + inline_qos..)?.first_chunk()?;
        Some(u16::from_be_bytes(*header))
    }

    /// The flags and body of the first submessage `id` whose writer is not a built-in one.
    fn user_submessage(&self, id: u8, writer_id_at: usize) -> Option<(u8, &[u8])> {
        let mut rest = self.payload.strip_prefix(b"RTPS")?.get(16..)?;
        while let Some((&[kind, flags, a, b], body)) = rest.split_first_chunk() {
            if kind == id && body.get(writer_id_at + 3)? & 0xc0 == 0 {
                return Some((flags, body));
            }
            let length = u16::from_le_bytes(if flags & 1 == 1 { [a, b] } else { [b, a] });
            rest = body.get(length.into()..).filter(|_| length > 0)?;
        }
        None
    }
}

/// Sees both directions, but nothing that AF_XDP receives or sends on this very interface.
pub(crate) struct Capture {
    station: Station,
    frames: Arc<Mutex<Vec<Frame>>>,
    _tcpdump: Process,
}

impl Capture {
    pub(crate) fn start(station: &Station) -> Self {
        let mut command = Command::new("tcpdump");
        command.args(["-i", station.interface, "-w", "-", "-U", "--immediate-mode"]);
        // Keeping its user keeps its death signal.
        command.args(["-Z", "root", "-p", "-s", "2048", "-B", "8192"]);
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut tcpdump = station.ns.spawn(&mut command).unwrap();
        let mut greeting = String::new();
        let mut stderr = BufReader::new(tcpdump.stderr.as_mut().unwrap());
        stderr.read_line(&mut greeting).unwrap();
        assert!(greeting.contains("listening on"), "{greeting}");

        let frames = Arc::default();
        let (pcap, shared) = (tcpdump.stdout.take().unwrap(), Arc::clone(&frames));
        thread::spawn(move || read_pcap(BufReader::new(pcap), &shared));
        Self {
            station: station.clone(),
            frames,
            _tcpdump: tcpdump,
        }
    }

    /// The wanted frames so far, once there are `count`.
    #[track_caller]
    pub(crate) fn at_least(&self, count: usize, wanted: impl Fn(&Frame) -> bool) -> Vec<Frame> {
        wait_for(&format!("{count} captured frames"), || {
            let frames = self.frames.lock().unwrap().clone();
            let frames: Vec<_> = frames.into_iter().filter(&wanted).collect();
            (frames.len() >= count).then_some(frames)
        })
    }

    /// Every wanted frame up to now. A marker sent through the capture shows that none is pending.
    #[track_caller]
    pub(crate) fn finish(self, wanted: impl Fn(&Frame) -> bool) -> Vec<Frame> {
        let [a, b, c, _] = self.station.address.octets();
        let broadcast = (Ipv4Addr::new(a, b, c, 255), DISCARD_PORT);
        self.station.socket().send_to(b"end", broadcast).unwrap();
        let is_marker = |frame: &Frame| frame.port == Some(DISCARD_PORT) && frame.payload == b"end";
        self.at_least(1, |frame| is_marker(frame) && frame.is_from(&self.station));
        self.at_least(0, |frame| !is_marker(frame) && wanted(frame))
    }
}

/// Reads tcpdump's own format, in this host's byte order, until it ends.
fn read_pcap(mut pcap: impl Read, frames: &Mutex<Vec<Frame>>) -> io::Result<()> {
    pcap.read_exact(&mut [0; 24])?;
    loop {
        let mut header = [[0; 4]; 4];
        pcap.read_exact(header.as_flattened_mut())?;
        let [seconds, micros, length, _] = header.map(u32::from_ne_bytes);
        let mut bytes = vec![0; length as usize];
        pcap.read_exact(&mut bytes)?;
        let frame = Frame::parse(Duration::new(seconds.into(), micros * 1000), &bytes);
        frames.lock().unwrap().push(frame);
    }
}
