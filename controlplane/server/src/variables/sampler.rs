//! PublishedDataItems: the variables of a dataset, sampled for one writer (Part 14, 6.2.3.7).

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use opcua::types::{
    self as ua, AttributeId, DeadbandType, NodeId, PublishedVariableDataType, StatusCode,
    TimestampsToReturn, Variant,
};
use taktgate_uadp::plain::DataValue;
use taktgate_uadp::{BuiltinType, Field};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

use super::bells::Cord;
use super::describe::attribute_id;
use super::directory::{Directory, group};
use super::publication::{Publication, bad};
use crate::items::fault;
use crate::space::trim;

/// How often a node is looked up anew. No bell rings when a whole topic or server comes or goes.
const REVIEW: Duration = Duration::from_millis(250);
/// The shortest interval for a variable that does not tell of its changes.
const MIN_POLL: Duration = Duration::from_millis(10);
const MAX_INTERVAL: Duration = Duration::from_secs(24 * 3_600);

/// The items of one interval. They are sampled together, so that what changed together stays so.
struct Batch<'a> {
    interval: Duration,
    items: Vec<Item<'a>>,
    /// `None` before the first sample.
    times: Option<Times>,
    /// Whether a bell has rung since it was sampled.
    is_stale: bool,
}

#[derive(Clone, Copy)]
struct Times {
    sampled: Instant,
    looked_up: Instant,
    changed: Instant,
}

/// One field, and the variable that fills it.
struct Item<'a> {
    position: usize,
    field: &'a Field,
    settings: &'a PublishedVariableDataType,
    place: Result<Place, StatusCode>,
    /// What the dataset has of it.
    reported: Option<ua::DataValue>,
}

struct Place {
    node: NodeId,
    attribute: AttributeId,
    deadband: Option<f64>,
    cord: Option<Cord>,
}

/// The most that the value of `node` may move without counting as changed.
pub(super) fn deadband(
    directory: &Directory,
    node: &NodeId,
    settings: &PublishedVariableDataType,
) -> Result<Option<f64>, StatusCode> {
    const INVALID: StatusCode = StatusCode::BadDeadbandFilterInvalid;
    let kind = i32::try_from(settings.deadband_type).ok();
    let width = settings.deadband_value;
    let eu_range = || {
        let property = directory.child(node, Some(0), "EURange")?;
        let Ok(Variant::ExtensionObject(range)) =
            directory.attribute(&property, AttributeId::Value)
        else {
            return None;
        };
        range.inner_as().map(|it: &ua::Range| it.high - it.low)
    };
    match kind.and_then(|it| DeadbandType::try_from(it).ok()) {
        Some(DeadbandType::None) => Ok(None),
        Some(DeadbandType::Absolute) if width >= 0.0 => Ok(Some(width)),
        Some(DeadbandType::Percent) if (0.0..=100.0).contains(&width) => {
            Ok(Some(width / 100.0 * eu_range().ok_or(INVALID)?))
        }
        _ => Err(INVALID),
    }
}

/// A Duration of the standard, unless it is negative or no number.
pub(super) fn interval(milliseconds: f64) -> Option<Duration> {
    let seconds = (milliseconds / 1e3).min(MAX_INTERVAL.as_secs_f64());
    (milliseconds >= 0.0).then(|| Duration::from_secs_f64(seconds.abs()))
}

/// An array has moved if any element has (Part 4, 7.22.2). So has whatever becomes NaN or ends to be.
fn has_moved(old: &Variant, new: &Variant, deadband: f64) -> bool {
    match (old, new, old.as_f64().zip(new.as_f64())) {
        (.., Some((old, new))) => (new - old).abs() > deadband || old.is_nan() != new.is_nan(),
        (Variant::Array(old), Variant::Array(new), _)
            if old.values.len() == new.values.len() && old.dimensions == new.dimensions =>
        {
            (old.values.iter().zip(&new.values)).any(|(old, new)| has_moved(old, new, deadband))
        }
        _ => old != new,
    }
}

/// Gives the writer a sample whenever a field has changed, until it is dropped.
pub(super) async fn run(
    directory: Arc<Directory>,
    publication: Arc<Publication>,
    variables: Vec<PublishedVariableDataType>,
) {
    let (mut fields, mut batches) = (Vec::new(), BTreeMap::new());
    for (position, field) in publication.dataset.fields.iter().enumerate() {
        let first = match variables.get(position) {
            Some(it) if !it.published_variable.is_null() => {
                let hint = interval(it.sampling_interval_hint);
                let interval = hint.unwrap_or(publication.settings.publishing_interval);
                let batch = batches
                    .entry(interval)
                    .or_insert_with(|| Batch::new(interval));
                batch.items.push(Item {
                    position,
                    field,
                    settings: it,
                    place: Err(StatusCode::BadWaitingForInitialData),
                    reported: None,
                });
                Err(StatusCode::BadWaitingForInitialData)
            }
            Some(PublishedVariableDataType {
                substitute_value: Variant::QualifiedName(name),
                ..
            }) => publication.extension(name, field),
            Some(it) if !it.substitute_value.is_empty() => {
                fields.push(substitute(
                    &publication,
                    field,
                    it,
                    StatusCode::BadNodeIdInvalid,
                ));
                continue;
            }
            _ => Err(StatusCode::BadNodeIdInvalid),
        };
        publication.note(field, first.as_ref().err().copied());
        fields.push(first.unwrap_or_else(bad));
    }
    let (bell, mut has_changed) = (Arc::new(Notify::new()), true);
    loop {
        let now = Instant::now();
        for batch in batches
            .values_mut()
            .filter(|it| it.due().is_none_or(|at| at <= now))
        {
            has_changed |= batch.sample(now, (&directory, &bell), &publication, &mut fields);
        }
        if std::mem::take(&mut has_changed) {
            publication.send(fields.clone(), false);
        }
        let Some(next) = batches.values().filter_map(Batch::due).min() else {
            return;
        };
        tokio::select! {
            () = sleep_until(next) => {}
            () = bell.notified(), if batches.values().any(|it| !it.is_stale) => {
                batches.values_mut().for_each(|it| it.is_stale = true);
            }
        }
    }
}

/// What stands for a variable whose value has the Bad `status` (Table 78).
fn substitute(
    publication: &Publication,
    field: &Field,
    settings: &PublishedVariableDataType,
    status: StatusCode,
) -> DataValue {
    let given = Some(&settings.substitute_value).filter(|it| !it.is_empty());
    match given.map(|it| publication.constant(it, field)) {
        Some(Ok(value)) => DataValue {
            status: Some(StatusCode::UncertainSubstituteValue.bits()),
            ..value
        },
        Some(Err(status)) => bad(status),
        None => bad(status),
    }
}

impl Batch<'_> {
    fn new(interval: Duration) -> Self {
        Self {
            interval,
            items: Vec::new(),
            times: None,
            is_stale: true,
        }
    }

    /// When it is next to be sampled. `None` before the first time.
    fn due(&self) -> Option<Instant> {
        let Times {
            sampled, changed, ..
        } = self.times?;
        let is_polled = |item: &Item<'_>| item.place.as_ref().is_ok_and(|it| it.cord.is_none());
        let pause = if self.is_stale {
            // A look that found nothing new does not hold up the next change for long.
            self.interval / 8
        } else if self.items.iter().any(is_polled) {
            self.interval.max(MIN_POLL)
        } else {
            REVIEW
        };
        Some((changed + self.interval).max(sampled + pause))
    }

    /// Says whether any of `fields` has changed.
    fn sample(
        &mut self,
        now: Instant,
        (directory, bell): (&Directory, &Arc<Notify>),
        publication: &Publication,
        fields: &mut [DataValue],
    ) -> bool {
        let looked_up = self
            .times
            .map(|it| it.looked_up)
            .filter(|&at| now < at + REVIEW);
        if looked_up.is_none() {
            self.items
                .iter_mut()
                .for_each(|item| item.look_up(directory, bell));
        }
        let places = self
            .items
            .iter()
            .filter_map(|item| item.place.as_ref().ok());
        let wanted: Vec<_> = places.map(|it| (&it.node, it.attribute)).collect();
        let (mut values, mut has_changed) = (directory.read(&wanted).into_iter(), false);
        for item in &mut self.items {
            let value = (item.place.as_ref().map_err(|status| *status))
                .and_then(|_| values.next().unwrap_or(Err(StatusCode::BadInternalError)));
            if let Some(value) = item.take(value, publication) {
                (fields[item.position], has_changed) = (value, true);
            }
        }
        self.is_stale = false;
        self.times = Some(Times {
            sampled: now,
            looked_up: looked_up.unwrap_or(now),
            changed: self
                .times
                .filter(|_| !has_changed)
                .map_or(now, |it| it.changed),
        });
        has_changed
    }
}

impl Item<'_> {
    fn look_up(&mut self, directory: &Directory, bell: &Arc<Notify>) {
        self.place = directory
            .resolve(&self.settings.published_variable)
            .and_then(|node| {
                Ok(Place {
                    attribute: attribute_id(self.settings.attribute_id)?,
                    deadband: deadband(directory, &node, self.settings)?,
                    cord: group(&node).map(|group| directory.bells.tie(group, bell)),
                    node,
                })
            });
    }

    /// The field's new value, if `value` counts as a change.
    fn take(
        &mut self,
        value: Result<ua::DataValue, StatusCode>,
        publication: &Publication,
    ) -> Option<DataValue> {
        let value = match value {
            Ok(value) => trim(value, &self.settings.index_range, TimestampsToReturn::Both),
            Err(status) => fault(status),
        };
        let deadband = self.place.as_ref().ok().and_then(|it| it.deadband);
        let differs = |old: &ua::DataValue| match (&old.value, &value.value, deadband) {
            _ if old.status() != value.status() => true,
            (Some(old), Some(new), Some(deadband)) => has_moved(old, new, deadband),
            (old, new, _) => old != new,
        };
        if !self.reported.as_ref().is_none_or(differs) {
            return None;
        }
        self.reported = Some(value.clone());
        let is_null = !value.status().is_bad() && value.value.iter().all(Variant::is_empty);
        let converted = match is_null && self.field.data_type != BuiltinType::Variant {
            true => Err(StatusCode::BadNoData),
            false => publication.convert(value, self.field),
        };
        publication.note(self.field, converted.as_ref().err().copied());
        Some(
            converted.unwrap_or_else(|status| {
                substitute(publication, self.field, self.settings, status)
            }),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_deadband_hides_small_moves_and_no_nan() {
        let moved = |old: f64, new: f64| has_moved(&old.into(), &new.into(), 0.5);
        assert!(!moved(1.0, 1.5) && moved(1.0, 1.6) && moved(1.0, 0.4));
        assert!(moved(1.0, f64::NAN) && moved(f64::NAN, 1.0) && !moved(f64::NAN, f64::NAN));
        let moved = |new: Vec<i32>| has_moved(&vec![0, 10].into(), &new.into(), 1.0);
        assert!(!moved(vec![1, 9]) && moved(vec![0, 12]) && moved(vec![0]));
        assert!(has_moved(&"a".into(), &"b".into(), 1.0));
    }
}
