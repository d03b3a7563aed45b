//! The DDS reader of a route: feeds a latest value, and keeps its side of the reliable protocol.

use taktgate_rtps::{Accepted, Guid, Reader, ReaderConfig, Sample, Submessage};

use super::latest::{Arrival, Latest};
use crate::counters::Reason;
use crate::pipeline::command::{PathId, WriterTerms};
use crate::pipeline::context::Context;

pub(in crate::pipeline) struct DdsReader {
    pub(super) latest: Latest,
    timer: usize,
    rtps: Reader<PathId>,
    /// The remote writers.
    matched: Vec<Guid>,
}

impl DdsReader {
    pub(super) fn new(config: ReaderConfig, latest: Latest, timer: usize) -> Self {
        Self {
            latest,
            timer,
            rtps: Reader::new(config),
            matched: Vec::new(),
        }
    }

    /// Handles a submessage from one of its remote writers.
    #[inline]
    pub(in crate::pipeline) fn receive(&mut self, submessage: &Submessage<'_>, cx: &mut Context) {
        let now = cx.instant();
        let arrival = Arrival {
            monotonic: cx.now,
            utc: cx.utc(),
        };
        let deliver = |sample: Sample<'_>| self.latest.update(&sample, arrival);
        match submessage {
            Submessage::Data(data) => match self.rtps.handle_data(now, data, deliver) {
                Accepted::Delivered | Accepted::Held | Accepted::UnknownWriter => {}
                Accepted::Duplicate => self.latest.counters.dropped.count(Reason::Duplicate),
                Accepted::NoRoom => self.latest.counters.dropped.count(Reason::ReorderFull),
            },
            Submessage::DataFrag(fragment) => {
                if self.rtps.handle_data_frag(now, fragment, deliver) {
                    self.latest.outgrown(Reason::Fragmented);
                }
            }
            Submessage::Heartbeat(heartbeat) => {
                self.rtps
                    .handle_heartbeat(now, heartbeat, &mut cx.outbox, deliver);
            }
            Submessage::Gap(gap) => self.rtps.handle_gap(gap, deliver),
            Submessage::AckNack(_) => {}
        }
        self.settle(cx);
    }

    pub(in crate::pipeline) fn poll(&mut self, cx: &mut Context) {
        self.rtps.poll(cx.instant(), &mut cx.outbox);
        self.settle(cx);
    }

    /// Adds or moves a remote writer, or with no `terms` removes it.
    pub(in crate::pipeline) fn rematch(
        &mut self,
        remote: Guid,
        terms: Option<WriterTerms>,
        cx: &mut Context,
    ) {
        let known = self.matched.contains(&remote);
        self.matched.retain(|&guid| guid != remote);
        if let Some(WriterTerms { path, durable }) = terms {
            self.matched.push(remote);
            self.rtps.add_writer(cx.instant(), remote, path);
            if durable && !known {
                self.rtps.skip_history(remote);
            }
        } else {
            self.rtps.remove_writer(remote);
            self.latest.writer_gone(remote);
        }
        self.latest
            .counters
            .dds
            .matched
            .set(self.matched.len() as u64);
        self.settle(cx);
    }

    #[inline]
    fn settle(&self, cx: &mut Context) {
        self.latest.counters.dds.lost.set(self.rtps.lost());
        cx.arm(self.timer, self.rtps.deadline());
    }
}
