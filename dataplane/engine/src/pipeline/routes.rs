//! The routes of one pipeline, and the way from a datagram to the route that it is for.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use taktgate_io::{FlowId, Origin};
use taktgate_rtps::{EntityId, Guid, GuidPrefix, Message};
use taktgate_uadp::NetworkKind;

use super::context::Context;
use super::notice::Notice;
use super::publish::Writer;
use super::subscribe::{Connection, Ends, Reader, Sentry};
use crate::counters::{ParticipantCounters, Reason};
use crate::pipeline::command::Terms;
use crate::setup::Seat;

pub(super) struct Routes {
    /// By their keys.
    pub(super) reader_slots: FxHashMap<u32, usize>,
    /// By [`FlowId`].
    pub(super) flows: Vec<Flow>,
    /// By their index in the Plan: those that this pipeline runs.
    pub(super) connections: Vec<Option<Box<Connection>>>,
    /// By their index in the Plan.
    pub(super) participants: Vec<Participant>,
    pub(super) readers: Vec<Reader>,
    pub(super) writers: Vec<Writer>,
    /// The participant of each writer's DDS reader, and the writer's key.
    pub(super) writer_participants: Vec<Option<(usize, u32)>>,
}

/// Who takes the datagrams of a flow.
#[derive(Default)]
pub(super) struct Flow {
    /// Each with whether the flow is its own address, as opposed to its discovery address.
    pub(super) connections: SmallVec<[(usize, bool); 1]>,
    pub(super) participants: SmallVec<[usize; 1]>,
    pub(super) sentries: Vec<Sentry>,
    /// Other pipelines that have routes on it.
    pub(super) elsewhere: SmallVec<[usize; 1]>,
    /// The connections that have Actions, whichever pipeline runs them, as in `connections`.
    pub(super) actions: Vec<(usize, bool)>,
    /// Whether either of the last two has an entry, so that other flows pay for one test.
    pub(super) is_shared: bool,
}

impl Flow {
    /// Passes an Action or discovery message to the control plane, and says if there was room. The
    /// pipeline that takes it from the interface does that, since no other knows its sender.
    #[inline]
    pub(super) fn pass_actions(&self, datagram: &[u8], from: Origin<'_>, cx: &mut Context) -> bool {
        let mut takers = self.actions.iter().filter(|&&(_, is_own)| {
            let is_wanted =
                |kind: NetworkKind| kind == NetworkKind::Action && is_own || kind.is_discovery();
            NetworkKind::of(datagram).is_some_and(is_wanted)
        });
        takers.all(|&(connection, _)| {
            cx.notices.post(Notice::Action {
                connection,
                source: from.address(),
                datagram,
            })
        })
    }
}

/// A DDS participant, as far as one pipeline serves it.
pub(super) struct Participant {
    pub(super) prefix: GuidPrefix,
    /// The slots and keys of the DataSetWriters that each remote DDS writer feeds.
    pub(super) fed_by: FxHashMap<Guid, SmallVec<[(usize, u32); 1]>>,
    pub(super) counters: Arc<ParticipantCounters>,
}

impl Routes {
    /// Gives a datagram to those of this pipeline's routes that listen on its flow.
    #[inline]
    pub(super) fn receive(&mut self, flow: FlowId, datagram: &[u8], cx: &mut Context) {
        // The flows of the next Plan are opened before it comes.
        let Some(flow) = self.flows.get_mut(usize::from(flow.0)) else {
            return;
        };
        for &(connection, data) in &flow.connections {
            if let Some(connection) = &mut self.connections[connection] {
                let (readers, writers) = (&mut self.readers[..], &mut self.writers[..]);
                connection.receive(
                    datagram,
                    data,
                    &mut Ends {
                        readers,
                        writers,
                        cx,
                    },
                );
            }
        }
        for &participant in &flow.participants {
            let participant = &self.participants[participant];
            participant.counters.received.add(1);
            let endpoints = (
                &self.reader_slots,
                &mut self.readers[..],
                &mut self.writers[..],
            );
            if let Err(reason) = participant.receive(datagram, endpoints, cx) {
                participant.counters.dropped.count(reason);
            }
        }
        for sentry in &mut flow.sentries {
            sentry.hear(datagram, &mut self.writers, cx);
        }
    }

    /// Runs the timer of one DDS endpoint.
    pub(super) fn poll(&mut self, timer: usize, cx: &mut Context) {
        if let Some(writer) = timer.checked_sub(self.readers.len()) {
            if let Some((dds, latest)) = self.writers[writer].dds() {
                dds.poll(latest, cx);
            }
        } else if let Some((dds, counters)) = self.readers[timer].dds() {
            dds.serve(None, &counters.dds, cx);
        }
    }

    /// Lets a remote DDS writer feed a DataSetWriter, or with no `terms` ends that.
    pub(super) fn rematch_writer(
        &mut self,
        writer: usize,
        remote: Guid,
        terms: Option<&Terms>,
        cx: &mut Context,
    ) {
        let Some(((participant, key), (dds, latest))) =
            self.writer_participants[writer].zip(self.writers[writer].dds())
        else {
            return;
        };
        let fed_by = &mut self.participants[participant].fed_by;
        let fed = fed_by.entry(remote).or_default();
        fed.retain(|other| other.0 != writer);
        fed.extend(terms.map(|_| (writer, key)));
        if fed.is_empty() {
            fed_by.remove(&remote);
        }
        dds.rematch(remote, terms, latest, cx);
    }
}

impl Participant {
    /// A message counts as unmatched if none of its submessages is for an endpoint here.
    fn receive(
        &self,
        datagram: &[u8],
        (slots, readers, writers): (&FxHashMap<u32, usize>, &mut [Reader], &mut [Writer]),
        cx: &mut Context,
    ) -> Result<(), Reason> {
        let mut matched = false;
        for submessage in Message::parse(datagram)?.submessages(self.prefix) {
            let submessage = submessage?;
            let (remote, local) = submessage.endpoints();
            if submessage.is_for_writer() {
                let slot = Seat::key_of(local).and_then(|key| slots.get(&key));
                let reader = slot.map(|&slot| &mut readers[slot]);
                if let Some((dds, counters)) = reader.and_then(Reader::dds) {
                    dds.serve(Some(&submessage), &counters.dds, cx);
                    matched = true;
                }
                continue;
            }
            for &(slot, key) in self.fed_by.get(&remote).into_iter().flatten() {
                if local == EntityId::UNKNOWN || Seat::key_of(local) == Some(key) {
                    let is_shed = writers[slot].is_shed(cx.floor);
                    if let Some((dds, latest)) = writers[slot].dds()
                        && !(is_shed && dds.shed(&submessage, latest, cx))
                    {
                        dds.receive(&submessage, latest, cx);
                    }
                    matched = true;
                }
            }
        }
        matched.then_some(()).ok_or(Reason::Unmatched)
    }
}
