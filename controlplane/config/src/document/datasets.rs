//! Published and standalone subscribed datasets, apart from their metadata (Part 14, 6.2.3 and
//! 6.2.10).

use opcua_types::{self as ua, ExtensionObject, UaEnum, Variant};
use taktgate_part14::items;

use super::element::Element;
use super::keys::{Keys, name_text, qualified_name};
use super::metadata::{FieldIds, MetaData};
use super::tree::Tree;
use crate::model::subscription::{Attribute, Deadband, DeadbandType};
use crate::model::variables::OverrideHandling;

const VALUE: u32 = ua::AttributeId::Value as u32;

impl Element for ua::PublishedDataSetDataType {
    /// Its fields, and the request of an Action.
    type Context<'a> = (&'a FieldIds, &'a MetaData);

    fn to_keys(&self, (fields, _): Self::Context<'_>) -> Result<Keys, String> {
        let (mut keys, source) = (Keys::default(), &self.data_set_source);
        keys.set_folder(&self.data_set_folder);
        keys.set_pairs("extension_fields", items(&self.extension_fields))?;
        if let Some(data) = source.inner_as::<ua::PublishedDataItemsDataType>() {
            let variables = items(&data.published_data).iter().enumerate();
            let variables =
                variables.map(|(index, it)| variable_keys(it, fields.fields.get(index)));
            keys.set("variables", variables.collect::<Result<Tree, _>>()?);
        } else if let Some(events) = source.inner_as() {
            keys.set("events", super::events::events_keys(events)?);
        } else if let Some(it) = source.inner_as::<ua::PublishedActionDataType>() {
            keys.set("action", action_keys(items(&it.action_targets), &[]));
        } else if let Some(it) = source.inner_as::<ua::PublishedActionMethodDataType>() {
            let methods = items(&it.action_methods);
            keys.set("action", action_keys(items(&it.action_targets), methods));
        }
        Ok(keys)
    }

    fn from_keys(keys: &mut Keys, (fields, request): Self::Context<'_>) -> Self {
        let source = (keys.has("variables").then(|| data_items(keys, fields)))
            .or_else(|| keys.within("events", super::events::take_events))
            .or_else(|| keys.within("action", |keys| action(keys, request)));
        // Any other is fed from DDS or from a reader, and a heartbeat has no source (6.2.3.5).
        let custom = (!fields.fields.is_empty()).then(|| {
            ExtensionObject::new(ua::PublishedDataSetCustomSourceDataType {
                cyclic_data_set: true,
            })
        });
        Self {
            data_set_folder: keys.folder(),
            extension_fields: Some(keys.pairs("extension_fields")),
            data_set_source: source.or(custom).unwrap_or_default(),
            ..Self::default()
        }
    }

    fn properties(&mut self) -> Option<&mut Option<Vec<ua::KeyValuePair>>> {
        None
    }
}

/// The metadata of the request, if this is the source of an Action.
pub(super) fn request_of(source: &ExtensionObject) -> Option<&MetaData> {
    let method = source.inner_as::<ua::PublishedActionMethodDataType>();
    let plain = source.inner_as::<ua::PublishedActionDataType>();
    (method.map(|it| &it.request_data_set_meta_data))
        .or(plain.map(|it| &it.request_data_set_meta_data))
}

fn variable_keys(
    variable: &ua::PublishedVariableDataType,
    field: Option<&(String, ua::Guid)>,
) -> Result<Keys, String> {
    let mut keys = Keys::default();
    keys.set_some("field", field.map(|(name, _)| name.as_str()));
    match &variable.substitute_value {
        // 6.2.3.7.1.
        Variant::QualifiedName(name) if variable.published_variable.is_null() => {
            keys.set("extension_field", name_text(name));
        }
        substitute => {
            keys.set_node("node", &variable.published_variable);
            keys.set_value("substitute_value", substitute)?;
        }
    }
    keys.set_attribute(variable.attribute_id);
    keys.set_offset("sampling_interval", variable.sampling_interval_hint);
    if variable.deadband_type != 0 {
        let number = variable.deadband_type.cast_signed();
        keys.set_choice("deadband_type", number, |it: DeadbandType| it.0.into());
        keys.set("deadband_value", Tree::float(variable.deadband_value));
    }
    keys.set_text("index_range", variable.index_range.to_string());
    let properties = items(&variable.meta_data_properties).iter();
    keys.set_list("metadata_properties", properties.map(name_text));
    Ok(keys)
}

fn data_items(keys: &mut Keys, fields: &FieldIds) -> ExtensionObject {
    let variable = |keys: &mut Keys| {
        let extension = keys
            .text("extension_field")
            .map(|name| qualified_name(&name));
        let properties = keys.list("metadata_properties");
        let properties = properties.iter().filter_map(Tree::text);
        ua::PublishedVariableDataType {
            published_variable: keys.node("node"),
            attribute_id: keys.attribute(),
            sampling_interval_hint: keys.offset("sampling_interval"),
            deadband_type: (keys.take("deadband_type")).map_or(0, |it: DeadbandType| it.0.into()),
            deadband_value: (keys.take("deadband_value")).map_or(0.0, |it: Deadband| it.0),
            index_range: keys.range("index_range"),
            substitute_value: extension.map_or_else(|| keys.value("substitute_value"), Into::into),
            meta_data_properties: Some(properties.map(qualified_name).collect()),
        }
    };
    let given = keys.each("variables", |index, keys| {
        let named = keys.text("field").and_then(|name| fields.named(&name));
        (named.unwrap_or(index), variable(keys))
    });
    let count = given.iter().map(|(index, _)| index + 1).max().unwrap_or(0);
    let mut all = vec![variable(&mut Keys::default()); count.max(fields.fields.len())];
    for (index, variable) in given {
        all[index] = variable;
    }
    let published_data = Some(all);
    ExtensionObject::new(ua::PublishedDataItemsDataType { published_data })
}

fn action_keys(targets: &[ua::ActionTargetDataType], methods: &[ua::ActionMethodDataType]) -> Keys {
    let targets = targets.iter().enumerate().map(|(index, target)| {
        let mut keys = Keys::default();
        keys.set("id", Tree::Integer(target.action_target_id.into()));
        keys.set_text("name", &target.name);
        keys.set_text("description", &target.description.text);
        if let Some(method) = methods.get(index) {
            keys.set_node("object_id", &method.object_id);
            keys.set_node("method_id", &method.method_id);
        }
        keys
    });
    let mut keys = Keys::default();
    keys.set("targets", Tree::from_iter(targets));
    keys
}

fn action(keys: &mut Keys, request: &MetaData) -> ExtensionObject {
    keys.0.shift_remove("request");
    let both = keys.each("targets", |_, keys| {
        let target = ua::ActionTargetDataType {
            action_target_id: keys.number("id"),
            name: keys.string("name"),
            description: ua::LocalizedText {
                locale: ua::UAString::null(),
                text: keys.string("description"),
            },
        };
        let method = ua::ActionMethodDataType {
            object_id: keys.node("object_id"),
            method_id: keys.node("method_id"),
        };
        (target, method)
    });
    let (targets, methods): (Vec<_>, Vec<_>) = both.into_iter().unzip();
    let (request_data_set_meta_data, action_targets) = (request.clone(), Some(targets));
    match methods.iter().all(|method| method.method_id.is_null()) {
        true => ExtensionObject::new(ua::PublishedActionDataType {
            request_data_set_meta_data,
            action_targets,
        }),
        false => ExtensionObject::new(ua::PublishedActionMethodDataType {
            request_data_set_meta_data,
            action_targets,
            action_methods: Some(methods),
        }),
    }
}

impl Keys {
    pub(super) fn set_attribute(&mut self, id: u32) {
        if id != VALUE {
            self.set_choice("attribute", id.cast_signed(), |it: Attribute| {
                it.0.cast_signed()
            });
        }
    }

    fn attribute(&mut self) -> u32 {
        self.take("attribute").map_or(VALUE, |it: Attribute| it.0)
    }

    fn range(&mut self, key: &str) -> ua::NumericRange {
        (self.text(key).and_then(|text| text.parse().ok())).unwrap_or_default()
    }

    /// TargetVariables or a mirror.
    pub(super) fn set_sink(
        &mut self,
        sink: &ExtensionObject,
        fields: &FieldIds,
    ) -> Result<(), String> {
        if let Some(mirror) = sink.inner_as::<ua::SubscribedDataSetMirrorDataType>() {
            let mut keys = Self::default();
            keys.set_text("parent_node_name", &mirror.parent_node_name);
            keys.set_role_permissions(&mirror.role_permissions);
            self.set("mirror", keys);
        } else if let Some(targets) = sink.inner_as::<ua::TargetVariablesDataType>() {
            let targets = items(&targets.target_variables).iter();
            let targets = targets.map(|target| target_keys(target, fields));
            self.set("target_variables", targets.collect::<Result<Tree, _>>()?);
        }
        Ok(())
    }

    pub(super) fn sink(&mut self, fields: &FieldIds) -> ExtensionObject {
        if !self.has("target_variables") {
            let mirror = self.within("mirror", |keys| ua::SubscribedDataSetMirrorDataType {
                parent_node_name: keys.string("parent_node_name"),
                role_permissions: keys.role_permissions(),
            });
            return mirror.map(ExtensionObject::new).unwrap_or_default();
        }
        let targets = self.each("target_variables", |position, keys| {
            let name = keys.0.get("field").and_then(Tree::text);
            let index = name.map_or(Some(position), |name| fields.named(name));
            let id = index.and_then(|index| fields.fields.get(index));
            let id = id.map(|it| it.1.clone()).unwrap_or_default();
            // Where no id tells the field, its position must.
            if id != ua::Guid::null() || index == Some(position) {
                keys.0.shift_remove("field");
            }
            let handling = keys.take::<OverrideHandling>("override_value_handling");
            let handling = handling.and_then(|it| UaEnum::from_repr(it as i32).ok());
            ua::FieldTargetDataType {
                data_set_field_id: id,
                receiver_index_range: keys.range("receiver_index_range"),
                target_node_id: keys.node("node"),
                attribute_id: keys.attribute(),
                write_index_range: keys.range("write_index_range"),
                override_value_handling: handling.unwrap_or_default(),
                override_value: keys.value("override_value"),
            }
        });
        let target_variables = Some(targets);
        ExtensionObject::new(ua::TargetVariablesDataType { target_variables })
    }
}

/// A null DataSetFieldId, as open62541 writes it, is taken to mean the field at the same position.
fn target_keys(target: &ua::FieldTargetDataType, fields: &FieldIds) -> Result<Keys, String> {
    let (mut keys, id) = (Keys::default(), &target.data_set_field_id);
    if *id != ua::Guid::null() {
        let unknown = || format!("a target variable has the id {id}, which no field has");
        keys.set("field", fields.name_of(id).ok_or_else(unknown)?);
    }
    keys.set_node("node", &target.target_node_id);
    keys.set_attribute(target.attribute_id);
    keys.set_text(
        "receiver_index_range",
        target.receiver_index_range.to_string(),
    );
    keys.set_text("write_index_range", target.write_index_range.to_string());
    if target.override_value_handling != ua::OverrideValueHandling::Disabled {
        let number = target.override_value_handling as i32;
        keys.set_choice("override_value_handling", number, |it: OverrideHandling| {
            it as i32
        });
    }
    if target.override_value_handling == ua::OverrideValueHandling::OverrideValue {
        keys.set_value("override_value", &target.override_value)?;
    }
    Ok(keys)
}

impl Element for ua::StandaloneSubscribedDataSetDataType {
    type Context<'a> = &'a FieldIds;

    fn to_keys(&self, fields: &FieldIds) -> Result<Keys, String> {
        let mut keys = Keys::default();
        keys.set_folder(&self.data_set_folder);
        keys.set_sink(&self.subscribed_data_set, fields)?;
        Ok(keys)
    }

    fn from_keys(keys: &mut Keys, fields: &FieldIds) -> Self {
        Self {
            data_set_folder: keys.folder(),
            subscribed_data_set: keys.sink(fields),
            ..Self::default()
        }
    }

    fn properties(&mut self) -> Option<&mut Option<Vec<ua::KeyValuePair>>> {
        None
    }
}
