//! What clients send to DDS: Write, and the methods of a topic (9.3.4.5 to 9.3.4.7).

use std::collections::HashMap;
use std::sync::Arc;

use opcua::server::node_manager::{MethodCall, ParsedWriteValue};
use opcua::types::{AttributeId, NodeClass, NumericRange, StatusCode, Variant};
use taktgate_dds::{Error, InstanceHandle, InstanceState};
use taktgate_xtypes::Value;

use super::id;
use super::instances::Changed;
use super::place::{Place, part_mut};
use super::topic::{Topic, utc};
use super::view::Nodes;
use crate::mapping::{from_variant, is_object};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Method {
    Register,
    Unregister,
    Dispose,
}

impl Method {
    pub(super) const ALL: [(&str, Self); 3] = [
        ("RegisterInstance", Self::Register),
        ("UnregisterInstance", Self::Unregister),
        ("DisposeInstance", Self::Dispose),
    ];
}

impl Nodes {
    /// The values of one request that go to one instance make one sample.
    pub(super) fn write(
        &mut self,
        writes: &[&ParsedWriteValue],
        changed: &mut Changed,
    ) -> Vec<StatusCode> {
        let mut results = vec![StatusCode::Good; writes.len()];
        let mut places = HashMap::new();
        let mut instances: Vec<(&str, Vec<usize>)> = Vec::new();
        for (at, write) in writes.iter().enumerate() {
            let path = id::path(&write.node_id).unwrap_or_default();
            let (instance, way) = id::instance(path);
            let is_data = self.locate(path).is_some() && !way.is_some_and(|it| it.starts_with('@'));
            if write.attribute_id == AttributeId::Value && is_data {
                let place = *places.entry(instance).or_insert_with(|| {
                    instances.push((instance, Vec::new()));
                    instances.len() - 1
                });
                instances[place].1.push(at);
            } else {
                let node = self
                    .node(&write.node_id)
                    .ok_or(StatusCode::BadNodeIdUnknown);
                let attribute = node.and_then(|node| node.attribute(write.attribute_id, true));
                results[at] = attribute.err().unwrap_or(StatusCode::BadNotWritable);
            }
        }
        for (instance, own) in instances {
            let writes: Vec<_> = own.iter().map(|&at| writes[at]).collect();
            if let Some(topic) = self.topics.get_mut(id::topic(instance)) {
                let outcomes = topic.write(instance, &writes, changed);
                for (at, outcome) in own.into_iter().zip(outcomes) {
                    results[at] = outcome.err().unwrap_or(StatusCode::Good);
                }
            }
        }
        results
    }

    pub(super) fn call(
        &mut self,
        call: &mut MethodCall,
        changed: &mut Changed,
    ) -> Result<(), StatusCode> {
        self.node(call.object_id())
            .ok_or(StatusCode::BadNodeIdUnknown)?;
        let node = self
            .node(call.method_id())
            .filter(|it| it.class == NodeClass::Method);
        let path = node.ok_or(StatusCode::BadMethodInvalid)?.path().to_owned();
        let method = Method::ALL.into_iter().find(|it| it.0 == id::last(&path));
        let topic = self.topics.get_mut(id::topic(&path));
        let topic = topic.filter(|topic| id::path(call.object_id()) == Some(&topic.id));
        let (topic, (_, method)) = topic.zip(method).ok_or(StatusCode::BadMethodInvalid)?;
        topic.writer.as_ref().ok_or(StatusCode::BadNotExecutable)?;
        let mut sample = topic
            .ty
            .default_value()
            .ok_or(StatusCode::BadInternalError)?;
        let results = topic
            .key
            .fill(&topic.names, call.arguments(), &mut sample)?;
        if results.iter().any(StatusCode::is_bad) {
            call.set_argument_error(results);
            return Err(StatusCode::BadInvalidArgument);
        }
        topic.call(method, sample, changed)
    }
}

impl Topic {
    fn write(
        &mut self,
        path: &str,
        writes: &[&ParsedWriteValue],
        changed: &mut Changed,
    ) -> Vec<Result<(), StatusCode>> {
        let instance = self.instances.at(path);
        let Some((handle, sample)) =
            instance.and_then(|it| Some((it.handle, self.decode(&it.now.data)?)))
        else {
            return vec![Err(StatusCode::BadNodeIdUnknown); writes.len()];
        };
        let mut sample = Arc::unwrap_or_clone(sample);
        let edit = |write: &&ParsedWriteValue| self.edit(handle, &mut sample, write);
        let outcomes: Vec<_> = writes.iter().map(edit).collect();
        if outcomes.iter().all(Result::is_err) {
            return outcomes;
        }
        let sent = self.publish(handle, &sample, changed);
        outcomes.into_iter().map(|it| it.and(sent)).collect()
    }

    /// Leaves `sample` as it was unless the write is good.
    fn edit(
        &self,
        handle: InstanceHandle,
        sample: &mut Value,
        write: &ParsedWriteValue,
    ) -> Result<(), StatusCode> {
        let (instance, way) = id::instance(id::path(&write.node_id).unwrap_or_default());
        let place = Place::root(&self.ty, sample, instance).find(way);
        let place = place.ok_or(StatusCode::BadNodeIdUnknown)?;
        if is_object(place.ty) {
            return Err(StatusCode::BadAttributeIdInvalid);
        } else if self.writer.is_none() || place.is_key() {
            return Err(StatusCode::BadNotWritable);
        } else if !write.value.status().is_good() {
            // DDS has no way to say that a value is not good.
            return Err(StatusCode::BadWriteNotSupported);
        }
        let convert = |variant: &Variant| from_variant(&self.names, place.ty, variant, place.value);
        let new = match (
            &write.index_range,
            write.value.value.as_ref().unwrap_or(&Variant::Empty),
        ) {
            (NumericRange::None, Variant::Empty) if place.optional => Value::Absent,
            (NumericRange::None, given) => convert(given)?,
            (range, given) => convert(&splice(
                self.names.variant(place.ty, place.value),
                range,
                given,
            )?)?,
        };
        let path = place.path;
        let swap =
            |sample: &mut Value, new| part_mut(sample, &path).map(|it| std::mem::replace(it, new));
        let old = swap(sample, new).ok_or(StatusCode::BadInternalError)?;
        let fault = match self.identify(sample) {
            Ok((same, _)) if same == handle => return Ok(()),
            Ok(_) => StatusCode::BadUserAccessDenied,
            Err(_) => StatusCode::BadOutOfRange,
        };
        swap(sample, old);
        Err(fault)
    }

    fn publish(
        &mut self,
        handle: InstanceHandle,
        sample: &Value,
        changed: &mut Changed,
    ) -> Result<(), StatusCode> {
        let writer = self.writer.as_ref().ok_or(StatusCode::BadNotWritable)?;
        let (data, time) = (writer.serialize(sample).map_err(status)?, utc());
        writer.write_serialized(&data, Some(time)).map_err(status)?;
        self.written += 1;
        if !self.contested {
            self.show(
                handle,
                Some(data.into()),
                InstanceState::Alive,
                time,
                changed,
            );
        }
        Ok(())
    }

    /// Applies a client's change at once, so that its next Read or Write builds on it.
    fn show(
        &mut self,
        handle: InstanceHandle,
        data: Option<Arc<[u8]>>,
        state: InstanceState,
        time: i64,
        changed: &mut Changed,
    ) {
        if let Some(instance) = self.instances.get_mut(handle) {
            instance.changed_at = time;
            let now = instance.now.next(data, state, time);
            self.instances.set(handle, now, changed);
            self.instances.record(handle);
        }
    }

    fn call(
        &mut self,
        method: Method,
        mut sample: Value,
        changed: &mut Changed,
    ) -> Result<(), StatusCode> {
        let (handle, data) = self
            .identify(&sample)
            .or(Err(StatusCode::BadInvalidArgument))?;
        let known = self
            .instances
            .get_mut(handle)
            .map(|it| (it.now.state, it.now.has_value));
        let (writer, time) = (
            self.writer.as_ref().ok_or(StatusCode::BadNotExecutable)?,
            utc(),
        );
        match (method, known) {
            (Method::Register, Some(_)) => return Err(StatusCode::BadNodeIdExists),
            (Method::Register, None) => {
                if !self.instances.make_room(changed) {
                    return Err(StatusCode::BadResourceUnavailable);
                }
                changed.push(Arc::clone(&self.add(handle, &mut sample, data).path));
            }
            (_, None) => return Err(StatusCode::BadInvalidArgument),
            (Method::Dispose, Some(_)) => {
                writer.dispose(&sample, Some(time)).map_err(status)?;
                if !self.contested {
                    self.show(handle, None, InstanceState::Disposed, time, changed);
                }
            }
            (Method::Unregister, Some((state, has_value))) => {
                writer.unregister(&sample, Some(time)).map_err(status)?;
                // Otherwise only the reader knows whether another writer keeps it alive.
                let is_unheard = (self.reader.as_ref()).is_none_or(|_| !has_value);
                if is_unheard && state != InstanceState::Disposed {
                    self.show(handle, None, InstanceState::NoWriters, time, changed);
                }
            }
        }
        Ok(())
    }
}

/// `whole`, with `part` in place of the elements in `range`. The two must be equally long.
pub(crate) fn splice(
    mut whole: Variant,
    range: &NumericRange,
    part: &Variant,
) -> Result<Variant, StatusCode> {
    let range = match *range {
        NumericRange::Index(at) => at as usize..=at as usize,
        NumericRange::Range(first, last) => first as usize..=last as usize,
        _ => return Err(StatusCode::BadWriteNotSupported),
    };
    let (Variant::Array(array), Some(part)) = (&mut whole, part.as_array()) else {
        return Err(StatusCode::BadWriteNotSupported);
    };
    if array.dimensions.is_some() {
        return Err(StatusCode::BadWriteNotSupported);
    }
    match array.values.get_mut(range) {
        Some(place) if place.len() == part.len() => place.clone_from_slice(part),
        Some(_) => return Err(StatusCode::BadIndexRangeDataMismatch),
        None => return Err(StatusCode::BadIndexRangeNoData),
    }
    Ok(whole)
}

fn status(error: Error) -> StatusCode {
    match error {
        Error::Sample(_) | Error::Oversized { .. } => StatusCode::BadOutOfRange,
        Error::Full | Error::TooManyInstances => StatusCode::BadResourceUnavailable,
        Error::Unsupported(_) => StatusCode::BadNotSupported,
        Error::Join(_) | Error::Endpoint { .. } => StatusCode::BadCommunicationError,
    }
}
