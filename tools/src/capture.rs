//! `taktgate capture`: a gateway's own traffic as pcapng.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, UNIX_EPOCH};

use pcap_file::DataLink;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::pcapng::blocks::interface_statistics::{
    InterfaceStatisticsBlock, InterfaceStatisticsOption,
};
use pcap_file::pcapng::{PcapNgWriteError, PcapNgWriter};
use taktgate_plan::link::Capture;

/// The pause between two requests to the gateway.
const PERIOD: Duration = Duration::from_millis(10);
// The direction bits of `epb_flags`.
const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;

/// How a capture went.
#[derive(Debug)]
pub struct Captured<E> {
    /// Frames in the file.
    pub written: u64,
    /// Frames for which the gateway had no room.
    pub dropped: u64,
    /// Why the gateway stopped giving frames early. The file is whole all the same.
    pub interrupted: Option<E>,
}

/// Writes `first` and then what `fetch` gives, until `duration` has passed or `stop` is set.
///
/// `fetch` is told whether it is called for the last time. An error is one of writing.
pub fn capture<E>(
    first: Capture,
    mut fetch: impl FnMut(bool) -> Result<Capture, E>,
    duration: Duration,
    stop: &AtomicBool,
    out: impl Write,
) -> io::Result<Captured<E>> {
    let started = Instant::now();
    let record = || {
        let mut file = Recording::new(out)?;
        file.add(first)?;
        loop {
            std::thread::sleep(PERIOD.min(duration.saturating_sub(started.elapsed())));
            let last = started.elapsed() >= duration || stop.load(Ordering::Relaxed);
            match fetch(last) {
                Ok(frames) => file.add(frames)?,
                Err(error) => return file.finish(Some(error)),
            }
            if last {
                return file.finish(None);
            }
        }
    };
    record().map_err(|error| {
        // Spares the gateway the wait until the capture ends by itself.
        let _ = fetch(true);
        match error {
            PcapNgWriteError::Io(error) => error,
            other => io::Error::other(other),
        }
    })
}

struct Recording<W: Write> {
    writer: PcapNgWriter<W>,
    /// Each interface's name and number of frames, by its id in the file.
    interfaces: Vec<(String, u64)>,
    started: Duration,
    dropped: u64,
}

impl<W: Write> Recording<W> {
    fn new(out: W) -> Result<Self, PcapNgWriteError> {
        Ok(Self {
            writer: PcapNgWriter::new(out)?,
            interfaces: Vec::new(),
            started: UNIX_EPOCH.elapsed().unwrap_or_default(),
            dropped: 0,
        })
    }

    fn add(&mut self, mut capture: Capture) -> Result<(), PcapNgWriteError> {
        self.dropped = self.dropped.max(capture.dropped);
        capture.frames.sort_by_key(|frame| frame.time);
        for frame in capture.frames {
            let interface_id = self.interface(&frame.interface)?;
            let direction = if frame.outbound { OUTBOUND } else { INBOUND };
            self.writer.write_pcapng_block(EnhancedPacketBlock {
                interface_id,
                timestamp: Duration::from_nanos(frame.time.try_into().unwrap_or(0)),
                original_len: frame.bytes.len().try_into().unwrap_or(u32::MAX),
                data: frame.bytes.into(),
                options: vec![EnhancedPacketOption::Flags(direction)],
            })?;
            self.interfaces[interface_id as usize].1 += 1;
        }
        // Whoever reads a pipe sees each frame as it comes.
        Ok(self.writer.get_mut().flush()?)
    }

    /// Describes an interface before its first frame.
    fn interface(&mut self, name: &str) -> Result<u32, PcapNgWriteError> {
        let mut ids = (0..).zip(&self.interfaces);
        if let Some((id, _)) = ids.find(|(_, (known, _))| known == name) {
            return Ok(id);
        }
        self.writer.write_pcapng_block(InterfaceDescriptionBlock {
            linktype: DataLink::ETHERNET,
            snaplen: 0,
            options: vec![
                InterfaceDescriptionOption::IfName(name.into()),
                InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
            ],
        })?;
        self.interfaces.push((name.to_owned(), 0));
        self.interface(name)
    }

    /// The gateway counts drops for all interfaces together. They go to the first, so the sum holds.
    fn finish<E>(mut self, interrupted: Option<E>) -> Result<Captured<E>, PcapNgWriteError> {
        if self.interfaces.is_empty() {
            self.interface("any")?;
        }
        let ended = UNIX_EPOCH.elapsed().unwrap_or_default();
        for (interface_id, (_, frames)) in (0..).zip(&self.interfaces) {
            let dropped = if interface_id == 0 { self.dropped } else { 0 };
            self.writer.write_pcapng_block(InterfaceStatisticsBlock {
                interface_id,
                timestamp: ended,
                options: vec![
                    InterfaceStatisticsOption::IsbStartTime(self.started),
                    InterfaceStatisticsOption::IsbEndTime(ended),
                    InterfaceStatisticsOption::IsbIfRecv(frames + dropped),
                    InterfaceStatisticsOption::IsbIfDrop(dropped),
                    InterfaceStatisticsOption::IsbUsrDeliv(*frames),
                ],
            })?;
        }
        self.writer.get_mut().flush()?;
        Ok(Captured {
            written: self.interfaces.iter().map(|(_, frames)| frames).sum(),
            dropped: self.dropped,
            interrupted,
        })
    }
}
