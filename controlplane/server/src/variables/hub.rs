//! Keeps the sources and sinks in step with the configuration.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};

use opcua::types::{
    Guid, NodeId, PubSubConfiguration2DataType as Document, PublishedDataItemsDataType,
    PublishedEventsDataType, SubscribedDataSetMirrorDataType, TargetVariablesDataType,
};
use taktgate_control_plan::status::{self, Published};
use taktgate_control_plan::variables::Variable;
use taktgate_ports::{Attachment, Exchange, Origin, Source, code};
use taktgate_pubsub::to_dataset;
use tokio::task::JoinSet;

use super::directory::Directory;
use super::events::Listener;
use super::publication::{self, Publication};
use super::routes::{self, Subscribing};
use super::subscriber::{self, OUT_OF_SERVICE, Subscriber};
use super::{Bells, sampler};
use crate::lock;

/// The datasets that come from the address space or go into it, and the variables that all
/// servers share. Clones are the same.
#[derive(Clone, Default)]
pub struct Hub {
    pub(super) directory: Arc<Directory>,
    running: Arc<Mutex<Running>>,
}

#[derive(Default)]
struct Running {
    /// By the name of the writer.
    published: BTreeMap<String, Feeder>,
    /// By the SubscribedDataSet object.
    subscribed: HashMap<NodeId, Receiver>,
}

struct Feeder {
    publication: Arc<Publication>,
    _sampler: JoinSet<()>,
    _listener: Option<Arc<Listener>>,
}

impl Drop for Feeder {
    fn drop(&mut self) {
        lock(&self.publication.source).take();
    }
}

struct Receiver {
    subscriber: Arc<Subscriber>,
    /// The name of its reader, while that runs.
    attached: Option<(String, Attachment)>,
}

/// The names that the writers and readers which run have in the plan, by their paths in the Document.
#[derive(Default)]
pub struct Tables<'a> {
    /// Those of the DataSetWriters.
    pub writers: HashMap<&'a [String], &'a String>,
    /// Those of the DataSetReaders.
    pub readers: HashMap<&'a [String], &'a String>,
}

impl Hub {
    /// Makes this what runs, inside a tokio runtime. What has not changed goes on.
    pub fn apply(
        &self,
        declared: &BTreeMap<String, Variable>,
        document: &Document,
        tables: &Tables<'_>,
        exchange: &Exchange,
    ) {
        let running = &mut *lock(&self.running);
        self.directory.store().declare(declared);
        self.subscribe(running, document, tables, exchange);
        self.publish(running, document, tables, exchange);
    }

    fn subscribe(
        &self,
        running: &mut Running,
        document: &Document,
        tables: &Tables<'_>,
        exchange: &Exchange,
    ) {
        let wanted: Vec<_> = routes::subscribing(document)
            .into_iter()
            .map(|it| (holder(&it), it))
            .collect();
        let mut old = std::mem::take(&mut running.subscribed);
        let kept = wanted
            .iter()
            .filter_map(|(holder, _)| old.remove_entry(holder));
        running.subscribed.extend(kept.collect::<Vec<_>>());
        for Receiver {
            subscriber,
            attached,
        } in old.into_values()
        {
            drop(attached);
            subscriber.configure(subscriber::Settings::default());
        }
        for (holder, route) in wanted {
            let receiver = running
                .subscribed
                .entry(holder)
                .or_insert_with_key(|holder| Receiver {
                    subscriber: Arc::new(Subscriber::new(&self.directory, holder.clone())),
                    attached: None,
                });
            let reader = route
                .reading
                .and_then(|it| tables.readers.get(&it.path()[..]).copied());
            receiver.attached.take_if(|it| Some(&it.0) != reader);
            receiver.subscriber.configure(settings(&route));
            match reader {
                None => receiver.subscriber.interrupt(OUT_OF_SERVICE),
                Some(name) if receiver.attached.is_none() => {
                    let source = exchange.source(&Origin::Reader(name.clone()));
                    receiver.attached =
                        Some((name.clone(), source.subscribe(receiver.subscriber.clone())));
                }
                Some(_) => {}
            }
        }
    }

    fn publish(
        &self,
        running: &mut Running,
        document: &Document,
        tables: &Tables<'_>,
        exchange: &Exchange,
    ) {
        let mut datasets = HashMap::new();
        let mut old = std::mem::take(&mut running.published);
        for route in routes::publishing(document) {
            let Some(name) = tables
                .writers
                .get(&route.path()[..])
                .map(|it| (*it).clone())
            else {
                continue;
            };
            let dataset = datasets.entry(route.dataset.name.as_ref());
            let settings = publication::Settings {
                dataset: Arc::clone(dataset.or_insert_with(|| Arc::new(route.dataset.clone()))),
                publisher_id: route.connection.publisher_id.clone(),
                dataset_writer_id: route.writer.data_set_writer_id,
                publishing_interval: sampler::interval(route.group.publishing_interval)
                    .unwrap_or_default(),
            };
            let kept = old
                .remove(&name)
                .filter(|it| it.publication.settings == settings);
            let source = || exchange.source(&Origin::DataSet(name.clone()));
            let feeder = kept.unwrap_or_else(|| self.start(settings, source()));
            running.published.insert(name, feeder);
        }
        for feeder in old.into_values() {
            if let Some(source) = lock(&feeder.publication.source).take() {
                source.lose(code::BAD_NO_COMMUNICATION);
            }
        }
    }

    fn start(&self, settings: publication::Settings, source: Source) -> Feeder {
        let (dataset, directory) = (Arc::clone(&settings.dataset), &self.directory);
        let described = to_dataset(&dataset.data_set_meta_data);
        let publication = Arc::new(Publication {
            status: Mutex::new(Published {
                error: described.as_ref().err().map(ToString::to_string),
                ..Default::default()
            }),
            dataset: described.unwrap_or_default().into(),
            namespaces: lock(&directory.namespaces).outward(&dataset.data_set_meta_data),
            settings,
            source: Mutex::new(Some(source)),
        });
        let (mut sampler, mut listener) = (JoinSet::new(), None);
        if let Some(items) = dataset
            .data_set_source
            .inner_as::<PublishedDataItemsDataType>()
        {
            let variables = items.published_data.clone().unwrap_or_default();
            sampler.spawn(sampler::run(
                Arc::clone(directory),
                Arc::clone(&publication),
                variables,
            ));
        } else if let Some(events) = dataset.data_set_source.inner_as() {
            match directory.listen(&publication, events) {
                Ok(it) => listener = Some(it),
                Err(status) => {
                    lock(&publication.status).error = Some(format!("its filter gives {status}"))
                }
            }
        }
        Feeder {
            publication,
            _sampler: sampler,
            _listener: listener,
        }
    }

    /// How each writer and reader that runs is served.
    pub fn status(&self) -> status::Variables {
        let running = lock(&self.running);
        let published = running
            .published
            .iter()
            .map(|(name, Feeder { publication, .. })| {
                let mut status = lock(&publication.status).clone();
                let events = publication.settings.dataset.data_set_source.inner_as();
                if let Some(PublishedEventsDataType { event_notifier, .. }) = events
                    && self.directory.check_notifier(event_notifier).is_err()
                {
                    status.error = Some(
                        "its notifier is neither the Server object nor a topic that is there"
                            .into(),
                    );
                }
                (name.clone(), status)
            });
        let subscribed = (running.subscribed.values())
            .filter_map(|it| Some((it.attached.as_ref()?.0.clone(), it.subscriber.status())));
        status::Variables {
            published: published.collect(),
            subscribed: subscribed.collect(),
        }
    }

    pub(crate) fn bells(&self) -> Arc<Bells> {
        Arc::clone(&self.directory.bells)
    }
}

fn holder(route: &Subscribing<'_>) -> NodeId {
    crate::pubsub::subscribed_data_set_id(&route.path())
}

fn settings(route: &Subscribing<'_>) -> subscriber::Settings {
    let mut meta = route.meta.clone();
    if let Some(mirror) = route.sink.inner_as::<SubscribedDataSetMirrorDataType>() {
        let mut mirror = mirror.clone();
        if mirror.parent_node_name.is_empty() {
            mirror.parent_node_name = route.path().pop().into();
        }
        let kind = subscriber::Kind::Mirror(mirror);
        return subscriber::Settings { meta, kind };
    }
    let targets = route.sink.inner_as::<TargetVariablesDataType>();
    let mut targets = (targets.and_then(|it| it.target_variables.clone())).unwrap_or_default();
    // open62541 gives no ids, and means the field at the target's position.
    let fields = meta.fields.iter_mut().flatten().zip(1_u128..);
    for (target, (field, number)) in targets.iter_mut().zip(fields) {
        if field.data_set_field_id == Guid::null() {
            field.data_set_field_id = Guid::from_bytes(number.to_be_bytes());
        }
        if target.data_set_field_id == Guid::null() {
            target.data_set_field_id = field.data_set_field_id.clone();
        }
    }
    let kind = subscriber::Kind::Targets(targets);
    subscriber::Settings { meta, kind }
}
