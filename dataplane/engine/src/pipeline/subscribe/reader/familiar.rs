//! A reader's side of the streams that its connection remembers.

use taktgate_transcode::Envelope;
use taktgate_uadp::{DataSetHeader, MessageKind};

use super::{Numbering, Reader};
use crate::counters::Reason;
use crate::pipeline::context::Context;
use crate::pipeline::subscribe::Incoming;
use crate::pipeline::subscribe::index::Ids;
use crate::pipeline::subscribe::sink::creation_time;
use crate::pipeline::subscribe::sources::Source;
use crate::pipeline::subscribe::streams::Familiar;

impl Reader {
    /// The source of a message that it has just taken, if it would take any other with the same
    /// headers and needs nothing of them but their numbers and timestamps.
    pub(in crate::pipeline::subscribe) fn takes_on_sight(
        &self,
        incoming: Incoming<'_>,
        ids: Ids,
        header: &DataSetHeader,
    ) -> Option<Source> {
        let (sink, place) = (self.sink.as_ref()?, self.filter.place);
        let taken = self.last_serial == incoming.serial && self.good;
        let plain_message =
            header.kind == MessageKind::KeyFrame && header.status.unwrap_or(0) >> 14 == 0;
        let plain_route = self.learning.is_none()
            && self.deadline.is_none()
            && sink.relays.is_empty()
            && !sink.program.has_members();
        (taken && plain_message && plain_route && place.offset.or(place.size).is_none())
            .then(|| self.source(ids))
    }

    /// Takes a message whose headers it has seen before. If it gives false, nothing has changed.
    #[inline(always)]
    pub(in crate::pipeline::subscribe) fn receive_familiar(
        &mut self,
        message: &Familiar<'_>,
        serial: u64,
        cx: &mut Context,
    ) -> bool {
        if self.rank < cx.floor {
            self.counters.dropped.add(Reason::Shed, 1);
            return true;
        }
        let (shape, number) = (message.shape, message.number());
        let (Ok(step), Some(sink)) = (
            self.sources.check(message.source, number, cx.now),
            &mut self.sink,
        ) else {
            return false;
        };
        let [own, network] = message.timestamps();
        let created = creation_time([(own, None), (network, None)], cx);
        let outcome = sink.write(
            (shape.encoding, message.body),
            &Envelope::default(),
            created,
            cx,
        );
        let len = match outcome {
            Ok(len) => Some(len),
            Err(Reason::TransmitFull) => sink.program.measure(shape.encoding, message.body).ok(),
            Err(_) => return false,
        };
        let own = shape.own_number;
        self.note(
            message.source,
            Numbering {
                number,
                step,
                own,
                serial,
            },
            cx.now,
        );
        let fields = len.and_then(|len| message.body.get(..len));
        self.settle(
            outcome.is_ok(),
            (shape.encoding, fields),
            shape.has_payload_header,
            cx.now,
        );
        match outcome {
            Ok(_) => self.counters.forwarded.add(1),
            Err(reason) => self.counters.dropped.count(reason),
        }
        true
    }
}
