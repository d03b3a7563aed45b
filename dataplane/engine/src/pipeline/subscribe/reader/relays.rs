//! Who takes a reader's samples as UADP fields: DataSetWriters, and the control plane.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::counters::ReaderCounters;
use crate::crossing::{Kind, Record};
use crate::pipeline::context::Context;

pub(in crate::pipeline::subscribe) struct Relays {
    /// Indices among the pipeline's writers.
    pub(in crate::pipeline::subscribe) writers: SmallVec<[usize; 2]>,
    pub(in crate::pipeline::subscribe) tap: Option<Box<Tap>>,
}

pub(in crate::pipeline::subscribe) struct Tap {
    pub(in crate::pipeline::subscribe) tag: [u8; 4],
    pub(in crate::pipeline::subscribe) counters: Arc<ReaderCounters>,
}

impl Relays {
    #[inline(always)]
    pub(in crate::pipeline::subscribe) fn is_empty(&self) -> bool {
        self.writers.is_empty() && self.tap.is_none()
    }
}

impl Tap {
    /// A sample that finds the ring full still reaches the reader's other ends.
    pub(in crate::pipeline::subscribe) fn send(&self, record: &Record<'_>, cx: &mut Context) {
        let crossed = cx.exit.as_mut().is_some_and(|exit| exit.push(record));
        let lost = !crossed && record.kind == Kind::Fields;
        self.counters.crossing_full.add(lost.into());
    }
}
