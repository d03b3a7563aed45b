//! Which dataset a DataSetMessage has: by the configuration, or by metadata heard before.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use taktgate_plan::plan::{Destination, Listen, Plan, PublisherFilter};
use taktgate_transcode::Layout;
use taktgate_uadp::plain::Message;
use taktgate_uadp::{DataSet, DataType, Field, PublisherId, Quirks};

use crate::input::frame::Address;

/// The most writers whose metadata is kept.
const MAX_WRITERS: usize = 4096;
/// The most bytes, roughly, in all of their datasets.
const MAX_WEIGHT: usize = 256 << 20;

/// A dataset, and how its publisher encodes it.
#[derive(Debug)]
pub(crate) struct Known {
    pub(crate) dataset: DataSet,
    pub(crate) quirks: Quirks,
    /// Measures a key frame, unless the dataset is beyond the gateway's limits.
    pub(super) layout: Option<Layout>,
}

impl Known {
    fn new(dataset: DataSet, quirks: Quirks) -> Arc<Self> {
        Arc::new(Self {
            layout: Layout::compile(&dataset, quirks).ok(),
            dataset,
            quirks,
        })
    }

    /// Whether it is of the message's MajorVersion, as far as both tell.
    pub(crate) fn is_current(&self, major_version: Option<u32>) -> bool {
        let ours = self.dataset.major_version;
        ours == 0 || major_version.is_none_or(|theirs| theirs == ours)
    }
}

/// What is known of one DataSetMessage before it is read.
#[derive(Debug, Clone, Default)]
pub(super) struct Slot {
    pub(super) writer_id: Option<u16>,
    pub(super) known: Option<Arc<Known>>,
    pub(super) offset: Option<u16>,
    pub(super) size: Option<u16>,
}

/// A reader or writer of the configuration.
#[derive(Debug)]
struct Route {
    address: Option<Address>,
    publisher: PublisherFilter,
    group: Option<u16>,
    number: Option<u16>,
    slot: Slot,
}

#[derive(Debug, Default)]
pub(crate) struct Catalog {
    routes: Vec<Route>,
    learnt: HashMap<Option<PublisherId>, BTreeMap<u16, Arc<Known>>>,
    writers: usize,
    weight: usize,
}

impl Catalog {
    pub(super) fn new(plan: &Plan, tolerate: Quirks) -> Self {
        let mut compiled = HashMap::new();
        let mut known = |index: usize, quirks: Quirks| {
            let compile = || Known::new(plan.datasets[index].clone(), quirks);
            Arc::clone(compiled.entry((index, quirks)).or_insert_with(compile))
        };
        let mut routes = Vec::new();
        for reader in &plan.readers {
            let connection = &plan.connections[reader.connection];
            routes.push(Route {
                address: heard_at(connection.address),
                publisher: reader.publisher_id.clone(),
                group: reader.writer_group_id,
                number: reader.network_message_number,
                slot: Slot {
                    writer_id: reader.dataset_writer_id,
                    known: (reader.dataset).map(|i| known(i, connection.tolerate | tolerate)),
                    offset: reader.dataset_offset,
                    size: reader.configured_size,
                },
            });
        }
        for group in &plan.writer_groups {
            let publisher = (group.publisher_id.clone()).map(PublisherFilter::Exact);
            for message in &group.messages {
                routes.extend(message.writers.iter().map(|writer| Route {
                    address: Some(sent_to(group.destination)),
                    publisher: publisher.clone().unwrap_or(PublisherFilter::Any),
                    group: Some(group.writer_group_id),
                    number: Some(message.number),
                    slot: Slot {
                        writer_id: Some(writer.dataset_writer_id),
                        known: Some(known(writer.dataset, tolerate)),
                        offset: writer.dataset_offset,
                        size: writer.configured_size,
                    },
                }));
            }
        }
        // The first route that fits is taken, so those that name their publisher come first.
        routes.sort_by_key(|route| route.publisher == PublisherFilter::Any);
        Self {
            routes,
            ..Self::default()
        }
    }

    /// Keeps a writer's dataset in place of its last one.
    pub(super) fn learn(
        &mut self,
        publisher: &Option<PublisherId>,
        writer_id: u16,
        dataset: DataSet,
        quirks: Quirks,
    ) -> Result<Arc<Known>, &'static str> {
        let old = self.announced(publisher, writer_id);
        let writers = self.writers + usize::from(old.is_none());
        let total = self.weight + weight(&dataset.fields)
            - old.map_or(0, |old| weight(&old.dataset.fields));
        if writers > MAX_WRITERS || total > MAX_WEIGHT {
            return Err("there is no room for more metadata");
        }
        (self.writers, self.weight) = (writers, total);
        let known = Known::new(dataset, quirks);
        let all = self.learnt.entry(publisher.clone()).or_default();
        all.insert(writer_id, Arc::clone(&known));
        Ok(known)
    }

    pub(crate) fn announced(&self, by: &Option<PublisherId>, writer: u16) -> Option<&Arc<Known>> {
        self.learnt.get(by)?.get(&writer)
    }

    /// Each writer that `publisher` has announced, in ascending order.
    pub(super) fn all_announced(&self, publisher: &Option<PublisherId>) -> Vec<Slot> {
        let writers = self.learnt.get(publisher).into_iter().flatten();
        let slot = |(id, known): (&u16, &Arc<Known>)| Slot {
            writer_id: Some(*id),
            known: Some(Arc::clone(known)),
            ..Slot::default()
        };
        writers.map(slot).collect()
    }

    /// The datasets that a writer in the payload header may have, the likeliest first.
    pub(super) fn named(&self, message: &Message, to: Option<Address>, id: u16) -> Vec<Arc<Known>> {
        let routes = self.routes_of(message, to);
        let configured = |id| {
            let fitting = routes.iter().filter(|route| route.slot.writer_id == id);
            fitting.filter_map(|route| route.slot.known.as_ref()).next()
        };
        let announced = self.announced(&message.publisher_id, id);
        let all = [configured(Some(id)), announced, configured(None)];
        all.into_iter().flatten().cloned().collect()
    }

    /// What the configuration expects in a message with no payload header, in wire order.
    pub(super) fn fixed(&self, message: &Message, to: Option<Address>) -> Vec<Slot> {
        let routes = self.routes_of(message, to);
        let mut slots: Vec<_> = routes.iter().map(|route| route.slot.clone()).collect();
        slots.sort_by_key(|slot| slot.writer_id);
        slots.dedup_by(|b, a| {
            a.writer_id == b.writer_id && (a.offset == b.offset || a.writer_id.is_some())
        });
        if slots.iter().all(|slot| slot.offset.is_some()) {
            slots.sort_by_key(|slot| slot.offset);
        }
        for slot in slots.iter_mut().filter(|slot| slot.known.is_none()) {
            let announced = |id| self.announced(&message.publisher_id, id).cloned();
            slot.known = slot.writer_id.and_then(announced);
        }
        slots
    }

    /// The address only settles a tie, since a file may come from another network, or have none.
    fn routes_of(&self, message: &Message, to: Option<Address>) -> Vec<&Route> {
        let mut routes: Vec<_> = self.routes.iter().filter(|r| r.fits(message)).collect();
        if to.is_some() && routes.iter().any(|route| route.address == to) {
            routes.retain(|route| route.address == to);
        }
        routes
    }
}

impl Route {
    fn fits(&self, message: &Message) -> bool {
        let id = message.publisher_id.as_ref();
        let group = message.group.unwrap_or_default();
        let agree = |a: Option<u16>, b: Option<u16>| a.zip(b).is_none_or(|(a, b)| a == b);
        let publisher = match &self.publisher {
            PublisherFilter::Any => true,
            PublisherFilter::Number(n) => id.and_then(|id| id.as_ref().as_u64()) == Some(*n),
            PublisherFilter::Exact(exact) => id == Some(exact),
        };
        // With a payload header, a group may spill into further NetworkMessages.
        let numbered =
            message.writer_ids.is_some() || agree(self.number, group.network_message_number);
        publisher && numbered && agree(self.group, group.writer_group_id)
    }
}

/// The destination of what `listen` hears, unless that is any address of the host.
pub(crate) fn heard_at(listen: Listen) -> Option<Address> {
    match listen {
        Listen::Multicast(group) | Listen::Broadcast(group) => Some(Address::Udp(group.into())),
        Listen::Multicast6(group) => Some(Address::Udp(group.into())),
        Listen::Ethernet { mac, .. } => Some(Address::Ethernet(mac)),
        Listen::Unicast { .. } | Listen::Unicast6 { .. } => None,
    }
}

pub(crate) fn sent_to(destination: Destination) -> Address {
    match destination {
        Destination::Udp(address) => Address::Udp(address.into()),
        Destination::Udp6(address) => Address::Udp(address.into()),
        Destination::Ethernet { mac, .. } => Address::Ethernet(mac),
    }
}

/// Resolving metadata has bounded the expanded size of its types, and so the time that this takes.
fn weight(fields: &[Field]) -> usize {
    let of_field = |field: &Field| {
        let inner = match &field.data_type {
            DataType::Builtin(_) => 0,
            DataType::Structure(structure) => weight(&structure.fields),
            DataType::Enumeration(all) => all.values.iter().map(|(name, _)| 32 + name.len()).sum(),
            DataType::OptionSet(all) => all.bits.iter().map(|(name, _)| 32 + name.len()).sum(),
        };
        size_of::<Field>() + field.name.len() + field.data_type.name().len() + inner
    };
    fields.iter().map(of_field).sum()
}
