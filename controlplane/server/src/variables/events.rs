//! PublishedEvents: the events of a notifier, each as one sample (Part 14, 6.2.3.8).

use std::sync::{Arc, Weak};

use opcua::nodes::{Event, EventField, TypeTree};
use opcua::types::{
    AttributeId, ContentFilter, DataValue, DateTime, NodeId, NumericRange, ObjectId, ObjectTypeId,
    PublishedEventsDataType, QualifiedName, SimpleAttributeOperand, StatusCode, TimestampsToReturn,
    Variant,
};

use super::Variables;
use super::directory::Directory;
use super::filter::{Filter, Subject};
use super::publication::{Publication, bad};
use crate::space::trim;
use crate::{lock, mapping};

pub(super) struct Listener {
    publication: Arc<Publication>,
    notifier: NodeId,
    selected: Vec<SimpleAttributeOperand>,
    filter: Filter,
}

/// Applies index ranges for an event, since the library would panic within a character.
pub(crate) struct Uncut<'a>(pub(crate) &'a dyn Event);

struct Heard<'a> {
    event: Uncut<'a>,
    types: &'a dyn TypeTree,
    directory: &'a Directory,
}

impl Variables {
    /// An event of the Server object, for its clients and for datasets. Hold no lock of the nodes.
    pub(crate) fn raise(&self, event: &dyn Event) {
        let server = ObjectId::Server.into();
        let context = lock(&self.0.context).clone();
        if let Some(context) = context {
            let event = Uncut(event);
            (context.subscriptions).notify_events([(&event as &dyn Event, &server)].into_iter());
        }
        self.publish(&server, event);
    }

    /// Once the server has been built, `work` gets its types. That lock comes before those of nodes.
    pub(crate) fn with_types(&self, work: impl FnOnce(&dyn TypeTree)) {
        let types = lock(&self.0.context)
            .as_ref()
            .map(|it| Arc::clone(&it.type_tree));
        if let Some(types) = types {
            work(&*types.read());
        }
    }

    /// Gives datasets an event of `notifier`. Those of the Server object get every one.
    pub(crate) fn publish(&self, notifier: &NodeId, event: &dyn Event) {
        let directory = &*self.0.directory;
        let listeners: Vec<_> = lock(&directory.listeners)
            .iter()
            .filter_map(Weak::upgrade)
            .collect();
        self.with_types(|types| {
            let heard = Heard {
                event: Uncut(event),
                types,
                directory,
            };
            for listener in listeners {
                if let Ok(own) = directory.resolve(&listener.notifier)
                    && (own == *notifier || own == ObjectId::Server)
                    && directory.home(&own).is_some_and(|name| name == self.0.name)
                {
                    listener.hear(&heard);
                }
            }
        });
    }

    /// Whether a dataset can have the events of `notifier` that pass `filter`.
    pub(crate) fn check_events(
        &self,
        notifier: &NodeId,
        filter: &ContentFilter,
    ) -> Result<(), StatusCode> {
        self.0.directory.check_notifier(notifier)?;
        Filter::new(filter, Clone::clone).map(drop)
    }
}

impl Directory {
    /// The first server in which `notifier` is one. Others may raise the same events.
    fn home(&self, notifier: &NodeId) -> Option<String> {
        let mut servers = self.servers().into_iter();
        let home = match notifier.namespace {
            mapping::NAMESPACE => servers.find(|it| it.space.is_topic(notifier)),
            _ => servers.next().filter(|_| *notifier == ObjectId::Server),
        };
        Some(home?.name.clone())
    }

    pub(super) fn check_notifier(&self, notifier: &NodeId) -> Result<(), StatusCode> {
        let home = self.home(&self.resolve(notifier)?);
        home.map(drop).ok_or(StatusCode::BadNodeIdUnknown)
    }

    /// Feeds `publication` for as long as the result is kept.
    pub(super) fn listen(
        &self,
        publication: &Arc<Publication>,
        settings: &PublishedEventsDataType,
    ) -> Result<Arc<Listener>, StatusCode> {
        let resolve = |id: &NodeId| self.resolve(id).unwrap_or_else(|_| id.clone());
        let listener = Arc::new(Listener {
            publication: Arc::clone(publication),
            notifier: settings.event_notifier.clone(),
            selected: settings.selected_fields.clone().unwrap_or_default(),
            filter: Filter::new(&settings.filter, resolve)?,
        });
        let mut all = lock(&self.listeners);
        all.retain(|it| it.strong_count() > 0);
        all.push(Arc::downgrade(&listener));
        Ok(listener)
    }
}

impl Listener {
    fn hear(&self, heard: &Heard<'_>) {
        if !self.filter.passes(heard) {
            return;
        }
        let publication = &self.publication;
        let fields = publication
            .dataset
            .fields
            .iter()
            .enumerate()
            .map(|(at, field)| {
                let value = match self.selected.get(at) {
                    Some(it) if it.type_definition_id == ObjectTypeId::PublishedEventsType => {
                        let name = it.browse_path.iter().flatten().next_back();
                        (name.ok_or(StatusCode::BadNotFound))
                            .and_then(|it| publication.extension(it, field))
                    }
                    Some(it) => publication.convert(DataValue::value_only(heard.field(it)), field),
                    None => Err(StatusCode::BadNoData),
                };
                publication.note(field, value.as_ref().err().copied());
                value.unwrap_or_else(bad)
            });
        publication.send(fields.collect(), true);
    }
}

impl Subject for Heard<'_> {
    fn field(&self, operand: &SimpleAttributeOperand) -> Variant {
        let ty = self.directory.resolve(&operand.type_definition_id).ok();
        let attribute = AttributeId::from_u32(operand.attribute_id).ok();
        let path = operand.browse_path.iter().flatten();
        let path = &Vec::from_iter(path.map(|name| self.directory.resolve_name(name)));
        match ty.filter(|ty| self.is_of(ty)).zip(attribute) {
            Some((ty, attribute)) => {
                self.event
                    .get_field(&ty, attribute, &operand.index_range, path)
            }
            None => Variant::Empty,
        }
    }

    fn is_of(&self, ty: &NodeId) -> bool {
        self.types.is_subtype_of(self.event.event_type_id(), ty)
    }
}

fn part(whole: Variant, range: &NumericRange) -> Variant {
    let part = trim(
        DataValue::value_only(whole),
        range,
        TimestampsToReturn::Neither,
    );
    part.value.unwrap_or_default()
}

impl Event for Uncut<'_> {
    /// An inherited field may be named by any type that has it.
    fn get_field(
        &self,
        ty: &NodeId,
        attribute: AttributeId,
        range: &NumericRange,
        path: &[QualifiedName],
    ) -> Variant {
        match self.0.get_field(ty, attribute, &NumericRange::None, path) {
            Variant::Empty => self.get_value(attribute, range, path),
            whole => part(whole, range),
        }
    }

    fn time(&self) -> &DateTime {
        self.0.time()
    }

    fn event_type_id(&self) -> &NodeId {
        self.0.event_type_id()
    }
}

impl EventField for Uncut<'_> {
    fn get_value(
        &self,
        attribute: AttributeId,
        range: &NumericRange,
        path: &[QualifiedName],
    ) -> Variant {
        part(
            self.0.get_value(attribute, &NumericRange::None, path),
            range,
        )
    }
}
