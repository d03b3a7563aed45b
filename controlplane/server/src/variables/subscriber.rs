//! The target variables or the mirror of one reader, by the rules of Part 14, Table 79.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use opcua::server::node_manager::ParsedWriteValue;
use opcua::types::{
    AttributeId, DataSetMetaDataType, DataValue, FieldTargetDataType, NodeId,
    OverrideValueHandling as Handling, StatusCode, SubscribedDataSetMirrorDataType, Variant,
};
use taktgate_control_plan::status::Subscribed;
use taktgate_ports::{Sample, Sink, count};
use taktgate_pubsub::values::{data_value_into, time_into};
use taktgate_pubsub::{from_dataset, node_id_from, to_dataset};
use taktgate_uadp::DataSet;

use super::directory::Directory;
use super::link::{Link, source, takes_status};
use super::mirror::Model;
use super::namespaces::Translation;
use crate::lock;

/// The status of the targets of a reader that is Disabled or Paused.
pub(super) const OUT_OF_SERVICE: StatusCode = StatusCode::BadOutOfService;
/// That for a reader in Error.
const NO_COMMUNICATION: StatusCode = StatusCode::BadNoCommunication;

/// How long a target that is of no use is left alone.
const RETRY: Duration = Duration::from_millis(250);

#[derive(PartialEq)]
pub(super) struct Settings {
    /// It has no fields if the reader learns its dataset.
    pub(super) meta: DataSetMetaDataType,
    pub(super) kind: Kind,
}

#[derive(PartialEq)]
pub(super) enum Kind {
    Targets(Vec<FieldTargetDataType>),
    Mirror(SubscribedDataSetMirrorDataType),
}

pub(super) struct Subscriber(Mutex<State>);

struct State {
    directory: Arc<Directory>,
    /// The SubscribedDataSet object.
    holder: NodeId,
    settings: Settings,
    /// The configured metadata, or the learnt.
    meta: DataSetMetaDataType,
    namespaces: Translation,
    targets: Vec<Target>,
    /// That of the last sample.
    dataset: Option<Arc<DataSet>>,
    /// Why there is no mirror.
    refusal: Option<String>,
    /// The state for which the targets have been overridden, while that lasts.
    outage: Option<StatusCode>,
    /// When the error in `status` was last found.
    failed_at: Option<Instant>,
    status: Subscribed,
}

struct Target {
    settings: FieldTargetDataType,
    /// That of its field.
    name: String,
    /// The place of its field in the last sample.
    position: Option<usize>,
    link: Option<Link>,
    /// A mirror's variable comes and goes with its target.
    is_mirrored: bool,
    /// The last usable value, as it was written.
    last: Option<Variant>,
}

impl Subscriber {
    pub(super) fn new(directory: &Arc<Directory>, holder: NodeId) -> Self {
        Self(Mutex::new(State {
            directory: Arc::clone(directory),
            holder,
            settings: Settings::default(),
            meta: DataSetMetaDataType::default(),
            namespaces: Translation::default(),
            targets: Vec::new(),
            dataset: None,
            refusal: None,
            outage: None,
            failed_at: None,
            status: Subscribed::default(),
        }))
    }

    /// The targets that stay keep their values, and those that go are put out of service.
    pub(super) fn configure(&self, settings: Settings) {
        let state = &mut *lock(&self.0);
        if state.settings != settings || state.refusal.is_some() {
            (state.meta, state.settings) = (settings.meta.clone(), settings);
            state.arrange();
        }
    }

    /// Overrides the targets for a reader that no longer receives, unless that has been done.
    pub(super) fn interrupt(&self, status: StatusCode) {
        lock(&self.0).interrupt(status);
    }

    pub(super) fn status(&self) -> Subscribed {
        let state = &mut *lock(&self.0);
        state.verify();
        state.status.clone()
    }
}

impl Sink for Subscriber {
    fn take(&self, samples: &[Arc<Sample>]) {
        let state = &mut *lock(&self.0);
        samples.iter().for_each(|sample| state.take(sample));
    }

    fn lose(&self, _: u32) {
        self.interrupt(NO_COMMUNICATION);
    }

    fn fault(&self) -> Option<String> {
        self.status().error
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            meta: DataSetMetaDataType::default(),
            kind: Kind::Targets(Vec::new()),
        }
    }
}

impl State {
    /// Makes the targets anew, from the settings and the metadata.
    fn arrange(&mut self) {
        self.namespaces = lock(&self.directory.namespaces).inward(&self.meta);
        let made = match &self.settings.kind {
            Kind::Mirror(mirror) => self.mirror(mirror),
            Kind::Targets(targets) => {
                self.directory.store().hide_mirror(&self.holder);
                let name = |it| source(it, &self.meta).map(|field| field.name.to_string());
                Ok((targets
                    .iter()
                    .map(|it| Target::new(it.clone(), name(it).unwrap_or_default())))
                .collect())
            }
        };
        self.refusal = made.as_ref().err().cloned();
        let old = std::mem::replace(&mut self.targets, made.unwrap_or_default());
        let mut old: HashMap<_, _> = old.into_iter().map(|it| (it.place(), it)).collect();
        for target in &mut self.targets {
            let same = old.remove(&target.place());
            target.last = same
                .filter(|it| it.name == target.name)
                .and_then(|it| it.last);
        }
        let mut gone: Vec<_> = old.into_values().collect();
        gone.retain(|it| !it.is_mirrored && self.outage.is_none());
        write(&self.directory, &mut gone, &mut self.status, |_| {
            Err(OUT_OF_SERVICE)
        });
        (self.dataset, self.failed_at) = (None, None);
        if let Some(status) = self.outage.take() {
            self.interrupt(status);
        }
    }

    /// A mirror's variables are targets with no override.
    fn mirror(&self, settings: &SubscribedDataSetMirrorDataType) -> Result<Vec<Target>, String> {
        let refused = |why: &dyn std::fmt::Display| {
            format!(
                "the mirror {:?} cannot be made: {why}",
                settings.parent_node_name.as_ref()
            )
        };
        let mut store = self.directory.store();
        store.hide_mirror(&self.holder);
        let fields = to_dataset(&self.meta)
            .map_err(|error| refused(&error))?
            .fields;
        let model = Model {
            settings,
            meta: &self.meta,
            fields: &fields,
            namespaces: &self.namespaces,
        };
        let variables = store
            .show_mirror(&self.holder, &model)
            .map_err(|status| refused(&status))?;
        let targets = variables
            .into_iter()
            .zip(fields)
            .map(|((node, encoding), field)| {
                let settings = FieldTargetDataType {
                    target_node_id: node.clone(),
                    ..Default::default()
                };
                let name = field.name.clone();
                let link = Link {
                    node,
                    field,
                    encoding,
                    override_value: Variant::Empty,
                };
                Target {
                    link: Some(link),
                    is_mirrored: true,
                    ..Target::new(settings, name)
                }
            });
        Ok(targets.collect())
    }

    /// Links the targets that are not linked, and notes the first that cannot be. One in DDS may be
    /// absent, since instances come and go.
    fn verify(&mut self) {
        if self.failed_at.is_some_and(|at| at.elapsed() < RETRY) {
            return;
        }
        let mut error = self.refusal.clone();
        for target in self.targets.iter_mut().filter(|it| it.link.is_none()) {
            let (id, handling) = (
                &target.settings.target_node_id,
                target.settings.override_value_handling,
            );
            let node = self.directory.resolve(id);
            let why = match self.directory.link(&target.settings, &self.meta) {
                _ if handling == Handling::Disabled
                    && node.as_ref().is_ok_and(|it| !takes_status(it)) =>
                {
                    "takes no status, so its override value handling cannot be Disabled".into()
                }
                Ok(link) => {
                    target.link = Some(link);
                    continue;
                }
                Err(StatusCode::BadNodeIdUnknown) if !node.as_ref().is_ok_and(takes_status) => {
                    continue;
                }
                Err(status) => format!("gives {status}"),
            };
            let shown = node_id_from(node.as_ref().unwrap_or(id)).to_string();
            error.get_or_insert_with(|| {
                format!("the target {shown:?} of the field {:?} {why}", target.name)
            });
        }
        self.failed_at = error.is_some().then(Instant::now);
        self.status.error = error;
    }

    fn interrupt(&mut self, status: StatusCode) {
        if self.outage.replace(status) != Some(status) {
            self.verify();
            write(&self.directory, &mut self.targets, &mut self.status, |_| {
                Err(status)
            });
        }
    }

    fn take(&mut self, sample: &Sample) {
        if !self
            .dataset
            .as_ref()
            .is_some_and(|it| Arc::ptr_eq(it, &sample.dataset))
        {
            self.follow(&sample.dataset);
        }
        self.verify();
        if self.status.error.is_some() {
            return self.interrupt(NO_COMMUNICATION);
        }
        self.outage = None;
        let received = |target: &Target| {
            let field = target.position.and_then(|at| sample.fields.get(at));
            let whole = StatusCode::from(sample.status);
            let mut field = match field {
                _ if whole.is_bad() => return Err(whole),
                field => field.ok_or(StatusCode::BadNoData)?.clone(),
            };
            field
                .value
                .iter_mut()
                .for_each(|it| self.namespaces.apply(it));
            let mut value = data_value_into(&field)?;
            if value
                .status
                .is_none_or(|own| own.is_good() && !whole.is_good())
            {
                value.status = Some(whole);
            }
            value
                .source_timestamp
                .get_or_insert(time_into(sample.timestamp));
            Ok(value)
        };
        write(
            &self.directory,
            &mut self.targets,
            &mut self.status,
            received,
        );
    }

    /// The fields of a learnt dataset may come in any order, and change at any time.
    fn follow(&mut self, dataset: &Arc<DataSet>) {
        if self.settings.meta.fields.iter().all(Vec::is_empty) {
            let learnt = from_dataset(dataset);
            if learnt != self.meta {
                self.meta = learnt;
                self.arrange();
            }
        }
        let places = dataset.fields.iter().enumerate();
        let places: HashMap<_, _> = places.map(|(at, field)| (&field.name, at)).collect();
        for target in &mut self.targets {
            target.position = places.get(&target.name).copied();
        }
        self.dataset = Some(Arc::clone(dataset));
    }
}

/// Gives each target what `received` has for it, or what stands in for that.
fn write(
    directory: &Directory,
    targets: &mut [Target],
    status: &mut Subscribed,
    received: impl Fn(&Target) -> Result<DataValue, StatusCode>,
) {
    let (mut writes, mut written) = (Vec::new(), Vec::new());
    let mut drop = |fault: StatusCode| count(&mut status.dropped, fault.sub_code().name(), 1);
    for target in targets {
        match target.outcome(received(target)) {
            Ok((write, is_override)) => {
                writes.push(write);
                written.push((target, is_override));
            }
            Err(fault) => drop(fault),
        }
    }
    let results = directory.write(&writes).into_iter().zip(writes);
    for ((result, write), (target, is_override)) in results.zip(written) {
        if result.is_bad() {
            drop(result);
            // The variable may have gone, or have another type by now.
            target.link.take_if(|_| !target.is_mirrored);
            continue;
        }
        status.written += 1;
        status.overridden += u64::from(is_override);
        if let Some(value) = write
            .value
            .value
            .filter(|it| !is_override && !it.is_empty())
        {
            target.last = Some(value);
        }
    }
}

impl Target {
    fn new(settings: FieldTargetDataType, name: String) -> Self {
        Self {
            settings,
            name,
            position: None,
            link: None,
            is_mirrored: false,
            last: None,
        }
    }

    fn place(&self) -> (NodeId, String) {
        let FieldTargetDataType {
            target_node_id,
            write_index_range,
            ..
        } = &self.settings;
        (target_node_id.clone(), write_index_range.to_string())
    }

    /// What to write, and whether that is an override. A value of no use counts as a Bad one.
    fn outcome(
        &self,
        received: Result<DataValue, StatusCode>,
    ) -> Result<(ParsedWriteValue, bool), StatusCode> {
        let link = self.link.as_ref().ok_or(StatusCode::BadNodeIdUnknown)?;
        let (taken, put) = (
            &self.settings.receiver_index_range,
            &self.settings.write_index_range,
        );
        let usable = received.and_then(|mut value| match value.status() {
            status if status.is_bad() => Err(status),
            _ => {
                value.value = Some(link.adapt(value.value.unwrap_or_default(), taken, put)?);
                Ok(value)
            }
        });
        let handling = self.settings.override_value_handling;
        let is_override = usable.is_err() && handling != Handling::Disabled;
        let with = |value, status| DataValue {
            value,
            status: Some(status),
            ..Default::default()
        };
        let mut value = match (usable, handling) {
            (Ok(value), _) => value,
            (Err(status), Handling::Disabled) => with(None, status),
            (Err(_), Handling::OverrideValue) => with(
                Some(link.override_value.clone()),
                StatusCode::GoodLocalOverride,
            ),
            (Err(_), Handling::LastUsableValue) => {
                let last = self.last.clone().map_or_else(|| link.default_value(), Ok)?;
                with(Some(last), StatusCode::UncertainLastUsableValue)
            }
        };
        if !takes_status(&link.node) {
            value = with(value.value, StatusCode::Good);
        }
        let write = ParsedWriteValue {
            node_id: link.node.clone(),
            attribute_id: AttributeId::Value,
            index_range: put.clone(),
            value,
        };
        Ok((write, is_override))
    }
}
