//! PublishedEvents (9.1.4.4, 9.1.4.5).

use opcua_types::{
    ContentFilter, DataSetFieldFlags, DataSetMetaDataType, ExtensionObject, NodeId, ObjectTypeId,
    PublishedDataSetDataType as DataSet, PublishedEventsDataType as Events,
    SimpleAttributeOperand as Operand, StatusCode, UAString,
};

use super::datasets::{describe_extension, fields, flags, push_field, template};
use super::{Call, Outputs};
use crate::Nodes;
use crate::arguments::arguments;
use crate::item::items;
use crate::refusal::{Refusal, Result};

impl Call<'_> {
    pub(super) fn add_events(&mut self) -> Outputs {
        let (name, notifier, aliases, flags, operands, filter) = arguments(self.inputs)?;
        let mut dataset = self.new_dataset(name);
        let operands = select(self.nodes, &mut dataset, fields(aliases, flags, operands)?)?;
        let version = dataset.data_set_meta_data.configuration_version.clone();
        let id = self.add_event_source(dataset, notifier, operands, filter)?;
        Ok(vec![version.into(), id.into()])
    }

    pub(super) fn add_events_template(&mut self) -> Outputs {
        let (name, meta, notifier, operands, filter): (_, _, _, Vec<Operand>, _) =
            arguments(self.inputs)?;
        let dataset = template(name, meta, operands.len())?;
        // A field with no path has no source.
        for operand in operands
            .iter()
            .filter(|it| !items(&it.browse_path).is_empty())
        {
            let meta = &mut DataSetMetaDataType::default();
            (self.nodes.describe_event_field(operand, meta)).map_err(bad_selection)?;
        }
        let id = self.add_event_source(dataset, notifier, operands, filter)?;
        Ok(vec![id.into()])
    }

    pub(super) fn modify_field_selection(&mut self) -> Outputs {
        let (version, aliases, promoted, operands) = arguments(self.inputs)?;
        let (fields, nodes) = (fields(aliases, flags(promoted), operands)?, self.nodes);
        let (version, ()) = self.modify_dataset(&version, |dataset, source: &mut Events| {
            let old = dataset.data_set_meta_data.fields.take();
            source.selected_fields = Some(select(nodes, dataset, fields)?);
            // A field that stays keeps its id, so subscribers' targets still find it.
            for field in dataset.data_set_meta_data.fields.iter_mut().flatten() {
                if let Some(was) = items(&old).iter().find(|it| it.name == field.name) {
                    field.data_set_field_id = was.data_set_field_id.clone();
                }
            }
            Ok(())
        })?;
        Ok(vec![version.into()])
    }

    fn add_event_source(
        &mut self,
        mut dataset: DataSet,
        event_notifier: NodeId,
        operands: Vec<Operand>,
        filter: Option<ContentFilter>,
    ) -> Result<NodeId> {
        let filter = filter.unwrap_or_default();
        self.nodes.check_events(&event_notifier, &filter)?;
        dataset.data_set_source = ExtensionObject::new(Events {
            event_notifier,
            selected_fields: Some(operands),
            filter,
        });
        let exists = |it: Refusal| {
            it.replace(
                StatusCode::BadBrowseNameDuplicated,
                StatusCode::BadNodeIdExists,
            )
        };
        self.add_dataset(dataset).map_err(exists)
    }
}

/// Adds a field for each operand, or fails as a whole.
fn select(
    nodes: &dyn Nodes,
    dataset: &mut DataSet,
    fields: Vec<((UAString, DataSetFieldFlags), Operand)>,
) -> Result<Vec<Operand>> {
    let add = |(label, operand): (_, Operand)| {
        let describe = |meta: &mut _| match items(&operand.browse_path) {
            [.., key] if operand.type_definition_id == ObjectTypeId::PublishedEventsType => {
                describe_extension(items(&dataset.extension_fields), key)
            }
            _ => nodes.describe_event_field(&operand, meta),
        };
        push_field(&mut dataset.data_set_meta_data, label, describe).map_err(bad_selection)?;
        Ok(operand)
    };
    fields.into_iter().map(add).collect()
}

fn bad_selection(status: StatusCode) -> Refusal {
    let reason = format!("a field cannot be selected ({status})");
    Refusal::new(StatusCode::BadEventFilterInvalid, reason)
}
