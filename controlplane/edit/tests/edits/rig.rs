//! An editor, a client of it, and an address space with a few variables.

use std::sync::Mutex;

use opcua_types::{self as ua, ExtensionObject, NodeId, StatusCode, Variant};
use taktgate_edit::{Caller, Document, Editor, Element, Nodes, Session};

pub(crate) const UDP: &str = "http://opcfoundation.org/UA-Profile/Transport/pubsub-udp-uadp";

/// Input arguments.
macro_rules! inputs {
    ($($value:expr),* $(,)?) => { &[$(opcua_types::Variant::from($value)),*] };
}
pub(crate) use inputs;

/// An element's node is its place in the list. Nodes of namespace 5 below 100 are Doubles.
#[derive(Default)]
pub(crate) struct Space(Mutex<Vec<Element>>);

fn double(node: &NodeId) -> Result<ua::FieldMetaData, StatusCode> {
    match (node.namespace, node.as_u32()) {
        (5, Some(..100)) => Ok(ua::FieldMetaData {
            built_in_type: 11,
            value_rank: -1,
            ..Default::default()
        }),
        _ => Err(StatusCode::BadNodeIdUnknown),
    }
}

impl Nodes for Space {
    fn node_id(&self, element: &Element) -> NodeId {
        let mut known = self.0.lock().unwrap();
        known.push(element.clone());
        let first = known.iter().position(|it| it == element).unwrap();
        NodeId::new(3, u32::try_from(first).unwrap())
    }

    fn element(&self, id: &NodeId) -> Option<Element> {
        self.0.lock().unwrap().get(id.as_u32()? as usize).cloned()
    }

    fn namespaces(&self) -> Vec<String> {
        (0..6).map(|index| format!("urn:{index}")).collect()
    }

    fn describe_variable(
        &self,
        variable: &ua::PublishedVariableDataType,
        _: &mut ua::DataSetMetaDataType,
    ) -> Result<ua::FieldMetaData, StatusCode> {
        double(&variable.published_variable)
    }

    fn check_events(&self, notifier: &NodeId, _: &ua::ContentFilter) -> Result<(), StatusCode> {
        double(notifier).map(drop)
    }

    fn describe_event_field(
        &self,
        field: &ua::SimpleAttributeOperand,
        _: &mut ua::DataSetMetaDataType,
    ) -> Result<ua::FieldMetaData, StatusCode> {
        double(&field.type_definition_id)
    }

    fn check_target(
        &self,
        target: &ua::FieldTargetDataType,
        _: &ua::DataSetMetaDataType,
    ) -> Result<(), StatusCode> {
        double(&target.target_node_id).map(drop)
    }

    fn permits(&self, _: &Document, new: &Document) -> Result<(), StatusCode> {
        match format!("{new:?}").contains("forbidden") {
            true => Err(StatusCode::BadUserAccessDenied),
            false => Ok(()),
        }
    }
}

pub(crate) struct Client {
    pub(crate) editor: Editor,
    pub(crate) space: Space,
    pub(crate) caller: Caller,
}

impl Client {
    pub(crate) fn of(editor: &Editor) -> Self {
        Self {
            editor: editor.clone(),
            space: Space::default(),
            caller: Caller {
                session: Session::default(),
                security_key_admin: false,
            },
        }
    }

    pub(crate) async fn call(
        &self,
        object: &Element,
        method: &str,
        inputs: &[Variant],
    ) -> Result<Vec<Variant>, StatusCode> {
        let outcome = self
            .editor
            .call(&self.caller, &self.space, object, method, inputs);
        outcome.await.map_err(|refusal| refusal.status)
    }

    pub(crate) async fn ok(
        &self,
        object: &Element,
        method: &str,
        inputs: &[Variant],
    ) -> Vec<Variant> {
        let outcome = self
            .editor
            .call(&self.caller, &self.space, object, method, inputs);
        sendable(outcome).await.unwrap()
    }

    /// The status of a call that must fail and change nothing.
    pub(crate) async fn refused(
        &self,
        object: &Element,
        method: &str,
        inputs: &[Variant],
    ) -> StatusCode {
        let before = self.editor.document();
        let status = self.call(object, method, inputs).await.unwrap_err();
        assert_eq!(self.editor.document(), before);
        status
    }

    pub(crate) async fn write(
        &self,
        element: &Element,
        path: &str,
        value: impl Into<Variant>,
    ) -> StatusCode {
        let path: Vec<_> = path.split_terminator('/').collect();
        let outcome = self
            .editor
            .write(&self.space, element, &path, &value.into())
            .await;
        outcome.map_or_else(|refusal| refusal.status, |()| StatusCode::Good)
    }

    pub(crate) fn id(&self, element: &Element) -> NodeId {
        self.space.node_id(element)
    }
}

/// The server runs calls on several threads.
fn sendable<F: Future + Send>(future: F) -> F {
    future
}

pub(crate) fn all<T>(list: &Option<Vec<T>>) -> &[T] {
    taktgate_part14::items(list)
}

pub(crate) fn connection(name: &str) -> ua::PubSubConnectionDataType {
    ua::PubSubConnectionDataType {
        name: name.into(),
        enabled: true,
        transport_profile_uri: UDP.into(),
        ..Default::default()
    }
}

pub(crate) fn group(name: &str, writer_group_id: u16) -> ua::WriterGroupDataType {
    ua::WriterGroupDataType {
        name: name.into(),
        enabled: true,
        writer_group_id,
        publishing_interval: 10.0,
        message_settings: ExtensionObject::new(ua::UadpWriterGroupMessageDataType::default()),
        ..Default::default()
    }
}

pub(crate) fn writer(
    name: &str,
    data_set_writer_id: u16,
    dataset: &str,
) -> ua::DataSetWriterDataType {
    ua::DataSetWriterDataType {
        name: name.into(),
        enabled: true,
        data_set_writer_id,
        data_set_name: dataset.into(),
        ..Default::default()
    }
}

/// The connection `cell`, whose group `motion` has the writer `axis` of the dataset `Axis`.
pub(crate) fn cell() -> Document {
    let motion = ua::WriterGroupDataType {
        data_set_writers: Some(vec![writer("axis", 1, "Axis")]),
        ..group("motion", 0x8000)
    };
    Document {
        enabled: true,
        published_data_sets: Some(vec![ua::PublishedDataSetDataType {
            name: "Axis".into(),
            data_set_source: ExtensionObject::new(ua::PublishedDataItemsDataType::default()),
            ..Default::default()
        }]),
        connections: Some(vec![ua::PubSubConnectionDataType {
            publisher_id: 7_u16.into(),
            writer_groups: Some(vec![motion]),
            ..connection("cell")
        }]),
        ..Document::default()
    }
}

pub(crate) fn motion(document: &Document) -> &ua::WriterGroupDataType {
    let cell = all(&document.connections)
        .iter()
        .find(|it| it.name == "cell");
    let mut groups = all(&cell.unwrap().writer_groups).iter();
    groups.find(|it| it.name == "motion").unwrap()
}
