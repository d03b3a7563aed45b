//! A reader whose dataset comes from its publisher's metadata.

use taktgate_uadp::{DataSetHeader, MessageKind};

use super::Reader;
use crate::counters::Reason;
use crate::pipeline::context::Context;
use crate::pipeline::notice::Notice;
use crate::pipeline::subscribe::Incoming;
use crate::pipeline::subscribe::index::Ids;
use crate::pipeline::subscribe::sources::Source;

impl Reader {
    /// Takes the place of `old`, whose metadata is outdated. With `same_type` it goes on with the
    /// same DDS writer.
    pub(in crate::pipeline) fn succeed(
        &mut self,
        old: &mut Self,
        same_type: bool,
        cx: &mut Context,
    ) {
        match (&mut self.sink, &mut old.sink) {
            (Some(new), Some(old)) if same_type => {
                std::mem::swap(&mut new.dds, &mut old.dds);
                std::mem::swap(&mut new.held, &mut old.held);
            }
            _ => self.counters.dds.matched.set(0),
        }
        if same_type && self.major_version == old.major_version {
            std::mem::swap(&mut self.sources, &mut old.sources);
            self.good = old.good;
        }
        self.counters.needs_metadata.set(false);
        for (source, bytes) in old
            .learning
            .iter()
            .flat_map(|learning| learning.1.messages())
        {
            self.catch_up(source, bytes, cx);
        }
    }

    /// Rebuilds the key frame from a message that came before the metadata. It gives no sample:
    /// the message has been counted as dropped.
    fn catch_up(&mut self, source: Source, bytes: &[u8], cx: &mut Context) -> Option<()> {
        let (header, header_len) = DataSetHeader::parse(bytes).ok()?;
        let (sink, body) = (self.sink.as_ref()?, &bytes[header_len..]);
        let step = self
            .sources
            .check(source, header.sequence_number, cx.now)
            .ok()?;
        let frame = match header.kind {
            _ if !self.knows_version(&header) => return None,
            MessageKind::KeyFrame => sink
                .program
                .measure(header.encoding, body)
                .ok()
                .map(|len| &body[..len]),
            MessageKind::DeltaFrame => {
                self.sources
                    .base(source, step, header.encoding)
                    .and_then(|base| {
                        let merged = sink.frames.merge(
                            header.encoding,
                            base,
                            body,
                            &mut cx.merged,
                            &mut cx.merge_scratch,
                        );
                        Some(&cx.merged[..merged.ok()?.written])
                    })
            }
            _ => return None,
        };
        self.sources
            .accept(source, header.sequence_number, step, cx.now);
        self.sources
            .keep(frame.map(|frame| (header.encoding, frame)));
        Some(())
    }

    /// Asks for metadata if the message is of a version that the reader does not have.
    #[inline(never)]
    pub(super) fn check_metadata(
        &mut self,
        incoming: Incoming<'_>,
        ids: Ids,
        header: &DataSetHeader,
        bytes: &[u8],
        cx: &mut Context,
    ) -> Result<(), Reason> {
        let (source, known) = (self.source(ids), self.knows_version(header));
        let Some((_, backlog)) = self.learning.as_deref_mut() else {
            return Ok(());
        };
        let verdict = match self.sink {
            None => Err(Reason::NoMetadata),
            Some(_) if known => Ok(()),
            Some(_) => Err(Reason::VersionMismatch),
        };
        self.counters.needs_metadata.set(verdict.is_err());
        if verdict.is_err() {
            backlog.push(source, bytes);
            self.want_metadata(incoming, ids, cx);
        }
        verdict
    }

    #[cold]
    pub(super) fn want_metadata(&self, incoming: Incoming<'_>, ids: Ids, cx: &mut Context) {
        if let Some(&(reader, _)) = self.learning.as_deref() {
            let stream = incoming.stream(ids.writer.or(self.filter.place.writer));
            let notice = Notice::Wanted { reader, stream };
            cx.notices.remind(reader, notice, cx.now);
        }
    }
}
