//! PublishedDataItems (9.1.4.3, 9.1.4.5) and extension fields (9.1.4.2).

use opcua_types::{
    self as ua, ConfigurationVersionDataType as Version, DataSetFieldFlags as Flags,
    DataSetMetaDataType as MetaData, ExtensionObject, NodeId, PublishedDataItemsDataType as Items,
    PublishedDataSetDataType as DataSet, PublishedVariableDataType as Variable, QualifiedName,
    StatusCode, UAString, Variant,
};

use super::{
    Call, MAX_FIELDS, Outputs, check_name, remove_selected, require_some, require_version, select,
    status,
};
use crate::arguments::arguments;
use crate::item::{items, set_value, value_of};
use crate::refusal::{Refusal, Result};
use crate::{Element, Nodes, versions};

impl Call<'_> {
    pub(super) fn add_data_items(&mut self) -> Outputs {
        let (name, aliases, flags, variables) = arguments(self.inputs)?;
        let mut dataset = self.new_dataset(name);
        let mut source = Items::default();
        let fields = fields(aliases, flags, variables)?;
        let results = append(self.nodes, &mut dataset, &mut source, fields);
        dataset.data_set_source = ExtensionObject::new(source);
        let version = dataset.data_set_meta_data.configuration_version.clone();
        let id = self.add_dataset(dataset)?;
        Ok(vec![id.into(), version.into(), results.into()])
    }

    pub(super) fn add_items_template(&mut self) -> Outputs {
        let (name, meta, mut variables): (_, _, Vec<Variable>) = arguments(self.inputs)?;
        let mut dataset = template(name, meta, variables.len())?;
        let meta = &dataset.data_set_meta_data;
        let mut results = Vec::new();
        for (variable, field) in variables.iter_mut().zip(items(&meta.fields)) {
            let result = status(check_variable(self.nodes, variable, field));
            if result.is_bad() {
                variable.published_variable = NodeId::null();
            }
            results.push(result);
        }
        dataset.data_set_source = ExtensionObject::new(Items {
            published_data: Some(variables),
        });
        Ok(vec![self.add_dataset(dataset)?.into(), results.into()])
    }

    pub(super) fn add_variables(&mut self) -> Outputs {
        let (version, aliases, promoted, variables) = arguments(self.inputs)?;
        let fields = fields(aliases, flags(promoted), variables)?;
        require_some(&fields)?;
        let nodes = self.nodes;
        let change = |dataset: &mut _, source: &mut _| Ok(append(nodes, dataset, source, fields));
        let (version, results) = self.modify_dataset(&version, change)?;
        Ok(vec![version.into(), results.into()])
    }

    pub(super) fn remove_variables(&mut self) -> Outputs {
        let (version, indices): (_, Vec<u32>) = arguments(self.inputs)?;
        require_some(&indices)?;
        let (version, results) = self.modify_dataset(&version, |dataset, source: &mut Items| {
            let (selected, results) = select(&indices, items(&source.published_data).len());
            remove_selected(&mut source.published_data, &selected);
            remove_selected(&mut dataset.data_set_meta_data.fields, &selected);
            Ok(results)
        })?;
        Ok(vec![version.into(), results.into()])
    }

    pub(super) fn add_extension_field(&mut self) -> Outputs {
        let (key, value): (QualifiedName, Variant) = arguments(self.inputs)?;
        check_name(key.name.as_ref())?;
        let dataset: &mut DataSet = self.tree.get_mut(self.object)?;
        if value_of(items(&dataset.extension_fields), &key).is_some() {
            return Err(StatusCode::BadNodeIdExists.into());
        }
        set_value(&mut dataset.extension_fields, &key, Some(value));
        let name = dataset.name.as_ref().into();
        let field = Element::ExtensionField(name, key.namespace_index, key.name.into());
        Ok(vec![self.nodes.node_id(&field).into()])
    }

    pub(super) fn remove_extension_field(&mut self) -> Outputs {
        let field = self.named(|it| matches!(it, Element::ExtensionField(..)))?;
        let elsewhere = self.elsewhere(&field);
        let dataset: &mut DataSet = self.tree.get_mut(self.object)?;
        match field {
            Element::ExtensionField(owner, namespace, name) if dataset.name == owner => {
                let key = QualifiedName::new(namespace, name);
                value_of(items(&dataset.extension_fields), &key).ok_or(elsewhere)?;
                set_value(&mut dataset.extension_fields, &key, None);
                Ok(vec![])
            }
            _ => Err(elsewhere),
        }
    }

    /// One with no field yet.
    pub(super) fn new_dataset(&self, name: UAString) -> DataSet {
        DataSet {
            data_set_meta_data: MetaData {
                name: name.clone(),
                configuration_version: Version {
                    major_version: self.now,
                    minor_version: self.now,
                },
                ..MetaData::default()
            },
            name,
            ..DataSet::default()
        }
    }

    /// Changes a dataset whose source is an `S` and which has `version`, and gives its new one.
    pub(super) fn modify_dataset<S: ua::DynEncodable + Clone, T>(
        &mut self,
        version: &Version,
        change: impl FnOnce(&mut DataSet, &mut S) -> Result<T>,
    ) -> Result<(Version, T)> {
        let dataset: &mut DataSet = self.tree.get_mut(self.object)?;
        let source = dataset.data_set_source.inner_as::<S>();
        let mut source = source.ok_or(StatusCode::BadMethodInvalid)?.clone();
        let old = dataset.data_set_meta_data.clone();
        require_version(&old, version)?;
        let outcome = change(dataset, &mut source)?;
        dataset.data_set_source = ExtensionObject::new(source);
        let meta = &mut dataset.data_set_meta_data;
        versions::follow(&old, meta, self.now)?;
        Ok((meta.configuration_version.clone(), outcome))
    }
}

/// A dataset with the caller's metadata, for `sources` fields.
pub(super) fn template(name: UAString, meta: MetaData, sources: usize) -> Result<DataSet> {
    if sources != items(&meta.fields).len() {
        return Err(Refusal::invalid(
            "the DataSetMetaData has another number of fields",
        ));
    }
    if sources > MAX_FIELDS {
        return Err(StatusCode::BadTooManyMonitoredItems.into());
    }
    Ok(DataSet {
        name: if name.is_empty() {
            meta.name.clone()
        } else {
            name
        },
        data_set_meta_data: meta,
        ..DataSet::default()
    })
}

/// Whether `variable` can be the source of `field`. One with no NodeId sends its substitute.
pub(crate) fn check_variable(
    nodes: &dyn Nodes,
    variable: &Variable,
    field: &ua::FieldMetaData,
) -> Result<(), StatusCode> {
    if variable.published_variable.is_null() {
        return Ok(());
    }
    let actual = nodes.describe_variable(variable, &mut MetaData::default())?;
    let any = ua::VariantScalarTypeId::Variant as u8;
    match [actual.built_in_type, field.built_in_type] {
        [a, b] if a == b || a == any || b == any => Ok(()),
        _ => Err(StatusCode::BadTypeMismatch),
    }
}

pub(super) fn flags(promoted: Vec<bool>) -> Vec<Flags> {
    let flags = |promoted| Flags::from_bits_truncate(i16::from(promoted));
    promoted.into_iter().map(flags).collect()
}

/// Pairs each source with its name and flags.
pub(super) fn fields<T>(
    aliases: Vec<UAString>,
    flags: Vec<Flags>,
    sources: Vec<T>,
) -> Result<Vec<((UAString, Flags), T)>> {
    if aliases.len() != sources.len() || flags.len() != sources.len() {
        return Err(Refusal::invalid("the arrays differ in length"));
    }
    Ok(aliases.into_iter().zip(flags).zip(sources).collect())
}

/// Adds a field of the type that `describe` finds. `meta` stays as it is on an error.
pub(super) fn push_field(
    meta: &mut MetaData,
    (name, field_flags): (UAString, Flags),
    describe: impl FnOnce(&mut MetaData) -> Result<ua::FieldMetaData, StatusCode>,
) -> Result<(), StatusCode> {
    check_name(name.as_ref()).map_err(|refusal| refusal.status)?;
    // The specification's Bad_DuplicateName and Bad_TooManyVariables have no number.
    if items(&meta.fields).iter().any(|it| it.name == name) {
        return Err(StatusCode::BadBrowseNameDuplicated);
    }
    if items(&meta.fields).len() >= MAX_FIELDS {
        return Err(StatusCode::BadTooManyMonitoredItems);
    }
    let field = ua::FieldMetaData {
        name,
        field_flags,
        data_set_field_id: ua::Guid::new(),
        ..describe(meta)?
    };
    meta.fields.get_or_insert_default().push(field);
    Ok(())
}

fn append(
    nodes: &dyn Nodes,
    dataset: &mut DataSet,
    source: &mut Items,
    fields: Vec<((UAString, Flags), Variable)>,
) -> Vec<StatusCode> {
    let add = |(label, variable): (_, Variable)| {
        let describe = |meta: &mut _| match &variable.substitute_value {
            Variant::QualifiedName(key) if variable.published_variable.is_null() => {
                describe_extension(items(&dataset.extension_fields), key)
            }
            _ => nodes.describe_variable(&variable, meta),
        };
        push_field(&mut dataset.data_set_meta_data, label, describe)?;
        source.published_data.get_or_insert_default().push(variable);
        Ok(())
    };
    fields.into_iter().map(add).map(status).collect()
}

/// The type of an extension field: that of Table 222, or else that of its value.
pub(super) fn describe_extension(
    extension_fields: &[ua::KeyValuePair],
    key: &QualifiedName,
) -> Result<ua::FieldMetaData, StatusCode> {
    use ua::VariantScalarTypeId as Type;
    let value = value_of(extension_fields, key).ok_or(StatusCode::BadNodeIdUnknown)?;
    let (scalar, array) = match (key.namespace_index, key.name.as_ref()) {
        (0, "PublisherId" | "DataSetWriterId") => (Type::Variant, false),
        (0, "DataSetName" | "QueueName" | "MetaDataQueueName") => (Type::String, false),
        (0, "DataSetClassId") => (Type::Guid, false),
        (0, "MajorVersion" | "MinorVersion") => (Type::UInt32, false),
        (0, "MessageSequenceNumber") => (Type::UInt16, false),
        _ => (
            value.scalar_type_id().unwrap_or(Type::Variant),
            value.is_array(),
        ),
    };
    Ok(ua::FieldMetaData {
        built_in_type: scalar as u8,
        data_type: NodeId::new(0, scalar as u32),
        value_rank: if array { 1 } else { -1 },
        ..ua::FieldMetaData::default()
    })
}
