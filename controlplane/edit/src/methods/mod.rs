//! The methods of clause 9 that change the configuration, each as a change to a [`Tree`].

mod components;
mod datasets;
mod events;
pub(crate) mod folders;
pub(crate) mod priorities;
mod targets;

use opcua_types::{self as ua, NodeId, StatusCode, Variant};

pub(crate) use self::components::{add, check_name};
pub(crate) use self::datasets::check_variable;
pub(crate) use self::targets::holder;
use crate::arguments::{Argument, arguments};
use crate::ids::Ids;
use crate::item::Part;
use crate::refusal::{Refusal, Result};
use crate::tree::Tree;
use crate::{Element, Nodes};

/// The most fields of a dataset, and the most targets of one.
const MAX_FIELDS: usize = 4096;

type Outputs = Result<Vec<Variant>>;

/// One call of a method. After an error, the tree is not to be used.
pub(crate) struct Call<'a> {
    pub(crate) tree: &'a mut Tree,
    pub(crate) nodes: &'a dyn Nodes,
    pub(crate) ids: Ids,
    /// As a VersionTime.
    pub(crate) now: u32,
    pub(crate) object: &'a Element,
    pub(crate) inputs: &'a [Variant],
}

impl Call<'_> {
    pub(crate) fn run(mut self, method: &str) -> Outputs {
        use Element as E;
        match (self.object, method) {
            (_, "Enable") => self.enable(true),
            (_, "Disable") => self.enable(false),
            (E::Root, "AddConnection") => self.add::<ua::PubSubConnectionDataType>(),
            (E::Root, "RemoveConnection") => self.remove(|it| matches!(it, E::Connection(_))),
            (E::Connection(_), "AddWriterGroup") => self.add::<ua::WriterGroupDataType>(),
            (E::Connection(_), "AddReaderGroup") => self.add::<ua::ReaderGroupDataType>(),
            (E::Connection(_), "RemoveGroup") => {
                self.remove(|it| matches!(it, E::WriterGroup(..) | E::ReaderGroup(..)))
            }
            (E::WriterGroup(..), "AddDataSetWriter") => self.add::<ua::DataSetWriterDataType>(),
            (E::WriterGroup(..), "RemoveDataSetWriter") => {
                self.remove(|it| matches!(it, E::Writer(..)))
            }
            (E::ReaderGroup(..), "AddDataSetReader") => self.add::<ua::DataSetReaderDataType>(),
            (E::ReaderGroup(..), "RemoveDataSetReader") => {
                self.remove(|it| matches!(it, E::Reader(..)))
            }
            (E::PublishedFolder(_), "AddPublishedDataItems") => self.add_data_items(),
            (E::PublishedFolder(_), "AddPublishedDataItemsTemplate") => self.add_items_template(),
            (E::PublishedFolder(_), "AddPublishedEvents") => self.add_events(),
            (E::PublishedFolder(_), "AddPublishedEventsTemplate") => self.add_events_template(),
            (E::PublishedFolder(_), "RemovePublishedDataSet") => {
                self.remove_dataset(|it| matches!(it, E::PublishedDataSet(_)))
            }
            (E::SubscribedFolder(_), "AddSubscribedDataSet") => self.add_subscribed(),
            (E::SubscribedFolder(_), "RemoveSubscribedDataSet") => {
                self.remove_dataset(|it| matches!(it, E::SubscribedDataSet(_)))
            }
            (E::PublishedFolder(_) | E::SubscribedFolder(_), "AddDataSetFolder") => {
                self.add_folder()
            }
            (E::PublishedFolder(_) | E::SubscribedFolder(_), "RemoveDataSetFolder") => {
                self.remove_folder()
            }
            (E::PublishedDataSet(_), "AddVariables") => self.add_variables(),
            (E::PublishedDataSet(_), "RemoveVariables") => self.remove_variables(),
            (E::PublishedDataSet(_), "ModifyFieldSelection") => self.modify_field_selection(),
            (E::PublishedDataSet(_), "AddExtensionField") => self.add_extension_field(),
            (E::PublishedDataSet(_), "RemoveExtensionField") => self.remove_extension_field(),
            (E::Reader(..), "CreateTargetVariables") => self.add_targets(true),
            (E::Reader(..), "CreateDataSetMirror") => self.create_mirror(),
            (E::Reader(..) | E::SubscribedDataSet(_), "AddTargetVariables") => {
                self.add_targets(false)
            }
            (E::Reader(..) | E::SubscribedDataSet(_), "RemoveTargetVariables") => {
                self.remove_targets()
            }
            (E::PriorityTable(interface), "AddPriorityMappingEntry") => {
                self.add_priority(interface)
            }
            (E::PriorityTable(interface), "DeletePriorityMappingEntry") => {
                self.delete_priority(interface)
            }
            _ => Err(StatusCode::BadMethodInvalid.into()),
        }
    }

    fn enable(&mut self, enable: bool) -> Outputs {
        let () = arguments(self.inputs)?;
        let enabled = self.tree.item_mut(self.object)?.enabled_mut();
        match enabled.ok_or(StatusCode::BadMethodInvalid)? {
            true if enable => Err(Refusal::state("it is not disabled")),
            false if !enable => Err(Refusal::state("it is disabled already")),
            enabled => {
                *enabled = enable;
                Ok(vec![])
            }
        }
    }

    fn add<T: Part + Argument>(&mut self) -> Outputs {
        let (part,): (T,) = arguments(self.inputs)?;
        let added = add(self.tree, &mut self.ids, self.object, part.into())?;
        Ok(vec![self.nodes.node_id(&added).into()])
    }

    fn remove(&mut self, is_of_kind: fn(&Element) -> bool) -> Outputs {
        let child = self.named(is_of_kind)?;
        if child.parent().as_ref() != Some(self.object) {
            return Err(self.elsewhere(&child));
        }
        self.tree.remove(&child).map(|()| vec![])
    }

    /// The element whose NodeId is the only argument.
    fn named(&self, is_of_kind: fn(&Element) -> bool) -> Result<Element> {
        let (id,): (NodeId,) = arguments(self.inputs)?;
        match self.nodes.element(&id) {
            Some(element) if is_of_kind(&element) => Ok(element),
            Some(element) => Err(Refusal::new(
                StatusCode::BadNodeIdInvalid,
                format!("{element} is of another kind"),
            )),
            None => Err(StatusCode::BadNodeIdUnknown.into()),
        }
    }

    fn elsewhere(&self, element: &Element) -> Refusal {
        let reason = format!("{} has no {element}", self.object);
        Refusal::new(StatusCode::BadNodeIdUnknown, reason)
    }
}

fn require_version(
    meta: &ua::DataSetMetaDataType,
    given: &ua::ConfigurationVersionDataType,
) -> Result<()> {
    let current = &meta.configuration_version;
    match current == given {
        true => Ok(()),
        false => Err(Refusal::state(format!(
            "the ConfigurationVersion is {}.{}",
            current.major_version, current.minor_version
        ))),
    }
}

fn require_some<T>(list: &[T]) -> Result<()> {
    match list {
        [] => Err(StatusCode::BadNothingToDo.into()),
        _ => Ok(()),
    }
}

fn status<T>(outcome: Result<T, StatusCode>) -> StatusCode {
    outcome.err().unwrap_or(StatusCode::Good)
}

/// Marks the places that `indices` name among `len`, and gives the result for each index.
fn select(indices: &[u32], len: usize) -> (Vec<bool>, Vec<StatusCode>) {
    let mut selected = vec![false; len];
    let results = indices.iter().map(|&index| {
        let place = selected.get_mut(index as usize).filter(|it| !**it);
        status(
            place
                .map(|it| *it = true)
                .ok_or(StatusCode::BadInvalidArgument),
        )
    });
    let results = results.collect();
    (selected, results)
}

fn remove_selected<T>(list: &mut Option<Vec<T>>, selected: &[bool]) {
    let mut selected = selected.iter();
    (list.get_or_insert_default()).retain(|_| selected.next() != Some(&true));
}
