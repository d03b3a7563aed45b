//! Datasets that come from the server's address space, or go into it (Part 14, 6.2.3 and 6.2.10).

use taktgate_control_plan::Node;
use taktgate_control_plan::subscription::{EventField, Operand};

use super::choice::choices;
use super::component::{Folder, Kept, Prose, UaValue};
use super::duration::HOUR;
use super::keys::RolePermission;
use super::setting::tables;
use super::subscription::{Attribute, Deadband, DeadbandType, IndexRange, MAX_SELECTED};
use super::{Choice, Entry, List, Locate, Name, Period, Setting, U32};
use crate::source::Origin;

tables! {
    /// One that the configuration declares.
    Variable {
        data_type: Setting<Name>,
        array_dimensions: Setting<List<U32, 32>>,
        max_string_length: Setting<U32>,
        value: Setting<UaValue>,
        writable: Setting<bool>,
        eu_range: Setting<UaValue>,
        description: Setting<Prose>,
    }

    /// What fills a dataset.
    Source {
        variables: Setting<Vec<Entry<PublishedVariable>>>,
        events: Option<Entry<Events>>,
    }

    /// One with no `field` is for the field at its own position.
    PublishedVariable {
        field: Setting<Name>,
        node: Setting<Node>,
        attribute: Setting<Attribute>,
        sampling_interval: Setting<Period<0, { 24 * HOUR }>>,
        deadband_type: Setting<DeadbandType>,
        deadband_value: Setting<Deadband>,
        index_range: Setting<IndexRange>,
        substitute_value: Setting<UaValue>,
        metadata_properties: Setting<List<Name, 256>>,
        extension_field: Setting<Name>,
    }

    Events {
        notifier: Setting<Node>,
        select: Setting<List<EventField, MAX_SELECTED>>,
        condition: Setting<Operand>,
    }

    /// Where a received dataset goes.
    Sink {
        target_variables: Setting<Vec<Entry<TargetVariable>>>,
        mirror: Option<Entry<Mirror>>,
    }

    /// One with no `field` is for the field at its own position.
    TargetVariable {
        field: Setting<Name>,
        node: Setting<Node>,
        attribute: Setting<Attribute>,
        receiver_index_range: Setting<IndexRange>,
        write_index_range: Setting<IndexRange>,
        override_value_handling: Setting<OverrideHandling>,
        override_value: Setting<UaValue>,
    }

    Mirror {
        parent_node_name: Setting<Name>,
        role_permissions: Setting<Vec<Entry<RolePermission>>>,
    }

    /// A standalone SubscribedDataSet.
    SubscribedDataSet {
        dataset: Setting<Name>,
        folder: Setting<Folder>,
        sink: Sink,
        kept: Setting<Kept>,
    }
}

/// OverrideValueHandling (6.2.10.2.4), with its numbers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum OverrideHandling {
    Disabled,
    LastUsableValue,
    OverrideValue,
}

choices! {
    OverrideHandling, "override value handling" {
        "disabled" => Self::Disabled,
        "last_usable_value" => Self::LastUsableValue,
        "override_value" => Self::OverrideValue,
    }
}
