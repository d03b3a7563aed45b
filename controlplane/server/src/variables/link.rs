//! From one field of a received dataset to its target variable (Part 14, 6.2.10.2.3).

use opcua::nodes::AccessLevel;
use opcua::types::type_loader::ByteStringBody;
use opcua::types::{
    AttributeId, DataSetMetaDataType, DataValue, ExtensionObject, FieldMetaData,
    FieldTargetDataType, NodeId, NumericRange, OverrideValueHandling, StatusCode,
    TimestampsToReturn, Variant,
};
use taktgate_control_plan::variables::NAMESPACE;
use taktgate_pubsub::to_dataset;
use taktgate_pubsub::values::{constant, default_value, fit, variant_into};
use taktgate_uadp::{BuiltinType, DataType, Field};

use super::Variables;
use super::describe::{attribute_id, cut, span};
use super::directory::Directory;
use crate::mapping;
use crate::space::trim;

const MISMATCH: StatusCode = StatusCode::BadTypeMismatch;
/// The most values in the default of a type.
const MAX_DEFAULT: usize = 1 << 20;

/// A target that has been found fit for its field.
pub(super) struct Link {
    pub(super) node: NodeId,
    /// What the variable takes, or its part in the WriteIndexRange.
    pub(super) field: Field,
    /// That of the variable's type, if that is a structure.
    pub(super) encoding: Option<NodeId>,
    /// Null unless the handling is OverrideValue.
    pub(super) override_value: Variant,
}

impl Variables {
    /// Whether a client may make `target` a target of a dataset with this metadata.
    pub(crate) fn check_target(
        &self,
        target: &FieldTargetDataType,
        meta: &DataSetMetaDataType,
    ) -> Result<(), StatusCode> {
        let directory = &self.0.directory;
        let link = directory.link(target, meta)?;
        let is_reserved = directory.store().is_writable(&link.node) == Some(false);
        (!is_reserved)
            .then_some(())
            .ok_or(StatusCode::BadNotWritable)
    }
}

/// Whether the variable can be given a status and times. DDS has no place for them.
pub(super) fn takes_status(node: &NodeId) -> bool {
    node.namespace != mapping::NAMESPACE
}

/// The field of `meta` that `target` is for.
pub(super) fn source<'a>(
    target: &FieldTargetDataType,
    meta: &'a DataSetMetaDataType,
) -> Result<&'a FieldMetaData, StatusCode> {
    let mut fields = meta.fields.iter().flatten();
    (fields.find(|it| it.data_set_field_id == target.data_set_field_id))
        .ok_or(StatusCode::BadNoMatch)
}

/// The part of `field` in `range`, with the types of `meta` written out.
fn resolved(
    mut field: FieldMetaData,
    range: &NumericRange,
    meta: &DataSetMetaDataType,
) -> Result<Field, StatusCode> {
    cut(&mut field, range)?;
    let alone = DataSetMetaDataType {
        fields: Some(vec![field]),
        structure_data_types: meta.structure_data_types.clone(),
        enum_data_types: meta.enum_data_types.clone(),
        simple_data_types: meta.simple_data_types.clone(),
        ..Default::default()
    };
    to_dataset(&alone)
        .ok()
        .and_then(|mut it| it.fields.pop())
        .ok_or(MISMATCH)
}

impl Directory {
    pub(super) fn link(
        &self,
        target: &FieldTargetDataType,
        meta: &DataSetMetaDataType,
    ) -> Result<Link, StatusCode> {
        if target.target_node_id.is_null() {
            return Err(StatusCode::BadNodeIdInvalid);
        }
        let (node, attribute) = (
            self.resolve(&target.target_node_id)?,
            attribute_id(target.attribute_id)?,
        );
        let (mut own, ranges) = (
            DataSetMetaDataType::default(),
            [&target.receiver_index_range, &target.write_index_range],
        );
        let described = self.describe(&node, &mut own)?;
        let given = source(target, meta)?;
        let is_writable = match (
            node.namespace,
            self.attribute(&node, AttributeId::AccessLevel)?,
        ) {
            (NAMESPACE, _) => self.store().is_writable(&node).is_some(),
            (mapping::NAMESPACE, Variant::Byte(bits)) => {
                bits & AccessLevel::CURRENT_WRITE.bits() != 0
            }
            _ => false,
        };
        if !is_writable || attribute != AttributeId::Value {
            return Err(StatusCode::BadNotWritable);
        }
        match (span(ranges[0])?, span(ranges[1])?) {
            (Some((_, taken)), Some((_, put))) if taken != put => {
                return Err(StatusCode::BadIndexRangeInvalid);
            }
            (_, Some(_)) if described.value_rank != 1 => {
                return Err(StatusCode::BadIndexRangeNoData);
            }
            _ => {}
        }
        let mut structures = own.structure_data_types.iter().flatten();
        let encoding = (structures.find(|it| it.data_type_id == described.data_type))
            .map(|it| it.structure_definition.default_encoding_id.clone());
        let field = resolved(described, ranges[1], &own)?;
        if !suits(&resolved(given.clone(), ranges[0], meta)?, &field) {
            return Err(MISMATCH);
        }
        let mut link = Link {
            node,
            field,
            encoding,
            override_value: Variant::Empty,
        };
        if target.override_value_handling == OverrideValueHandling::OverrideValue {
            let value = constant(&target.override_value, &link.field).or(Err(MISMATCH))?;
            link.override_value = link
                .adapt(value, &NumericRange::None, ranges[1])
                .or(Err(MISMATCH))?;
        }
        Ok(link)
    }
}

/// Whether each value of `given` is one of `target`, as far as their bounds tell (6.2.9.4).
fn suits(given: &Field, target: &Field) -> bool {
    let within = |given: u32, bound: u32| bound == 0 || given <= bound;
    let (from, to) = (&given.array_dimensions[..], &target.array_dimensions[..]);
    let has_shape = match (from, to) {
        ([], [_])
            if given.data_type == BuiltinType::ByteString
                && target.data_type == BuiltinType::Byte =>
        {
            return true;
        }
        (_, []) if target.data_type == BuiltinType::Variant => true,
        ([1], []) | ([], [1]) => true,
        _ => from.len() == to.len() && from.iter().zip(to).all(|(from, to)| within(*from, *to)),
    };
    let has_type = matches!(target.data_type, DataType::Builtin(builtin)
        if builtin == BuiltinType::Variant || builtin == given.data_type.builtin());
    has_shape
        && within(given.max_string_length, target.max_string_length)
        && (has_type || have_one_layout(&given.data_type, &target.data_type))
}

/// Whether the values of two types are encoded alike, whatever the types and members are called.
fn have_one_layout(a: &DataType, b: &DataType) -> bool {
    let members = |ty: &DataType| match ty {
        DataType::Structure(structure) => Some(structure.clone()),
        DataType::OptionSet(set) if set.base == BuiltinType::ExtensionObject => {
            Some(set.structure().into())
        }
        _ => None,
    };
    let alike = |(a, b): (&Field, &Field)| {
        (a.optional, a.array_dimensions.len()) == (b.optional, b.array_dimensions.len())
            && have_one_layout(&a.data_type, &b.data_type)
    };
    match (members(a), members(b)) {
        (Some(a), Some(b)) => {
            (a.kind, a.fields.len()) == (b.kind, b.fields.len())
                && a.fields.iter().zip(&b.fields).all(alike)
        }
        (None, None) => a.builtin() == b.builtin(),
        _ => false,
    }
}

/// How many values the default of `field` holds. It saturates.
fn default_size(field: &Field) -> usize {
    let each = match &field.data_type {
        DataType::Structure(it) => it
            .fields
            .iter()
            .map(default_size)
            .fold(1, usize::saturating_add),
        _ => 1,
    };
    let count = field
        .array_dimensions
        .iter()
        .map(|&bound| bound.max(1) as usize);
    count.fold(each, usize::saturating_mul)
}

impl Link {
    /// The part of `value` in `taken`, as the variable wants it for `put`.
    pub(super) fn adapt(
        &self,
        value: Variant,
        taken: &NumericRange,
        put: &NumericRange,
    ) -> Result<Variant, StatusCode> {
        if value.is_empty() {
            return Ok(value);
        }
        let part = trim(
            DataValue::value_only(value),
            taken,
            TimestampsToReturn::Neither,
        );
        let mut value = fit(
            part.value.ok_or(StatusCode::BadIndexRangeNoData)?,
            &self.field,
        )?;
        let elements = match &mut value {
            Variant::Array(array) => &mut array.values[..],
            one => std::slice::from_mut(one),
        };
        if span(put)?.is_some_and(|(_, count)| count as usize != elements.len()) {
            return Err(StatusCode::BadIndexRangeDataMismatch);
        }
        for element in elements {
            if let (Some(encoding), Variant::ExtensionObject(object)) = (&self.encoding, element)
                && let Some(body) = object.inner_as::<ByteStringBody>()
            {
                let body = ByteStringBody::new(body.raw_body().clone(), encoding.clone());
                *object = ExtensionObject::from_message(body);
            }
        }
        Ok(value)
    }

    /// That of the variable's type, for when no value has ever come.
    pub(super) fn default_value(&self) -> Result<Variant, StatusCode> {
        if default_size(&self.field) > MAX_DEFAULT {
            return Err(StatusCode::BadOutOfRange);
        }
        let whole = &NumericRange::None;
        self.adapt(variant_into(&default_value(&self.field))?, whole, whole)
    }
}
