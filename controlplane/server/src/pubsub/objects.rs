//! The type and the members of each object (9.1.3 to 9.1.9).

use opcua::types::{self as ua, ExtensionObject, ObjectTypeId as Type};
use taktgate_edit::{Document, Element};

use super::index::{Entry, Place, list};
use super::member::{Member, Members, fields, methods};
use super::settings::{address, message, selection, transport};
use super::view::View;
use super::{capabilities, diagnostics, properties};

const FOLDERS: [&str; 2] = ["AddDataSetFolder", "RemoveDataSetFolder"];

impl<'a> View<'a> {
    fn document(self) -> &'a Document {
        &self.model.index.document
    }

    /// The node at `path`, which is that of `entry`.
    pub(super) fn object(self, path: &'a str, entry: &'a Entry) -> Member<'a> {
        let document = self.document();
        let published = |at: usize| &list(&document.published_data_sets)[at];
        let ty = match entry.place {
            Place::ExtensionField(at, field) => {
                return Member::field("", &list(&published(at).extension_fields)[field].value);
            }
            Place::Class(at) => return Member::field("", &list(&document.data_set_classes)[at]),
            Place::Property(at) => {
                return Member::variable("", move || properties::ALL[at].default_value());
            }
            Place::Root => Type::PublishSubscribeType,
            Place::File => Type::PubSubConfigurationType,
            Place::Connection(..) => Type::PubSubConnectionType,
            Place::WriterGroup(..) => Type::WriterGroupType,
            Place::Writer(..) => Type::DataSetWriterType,
            Place::ReaderGroup(..) => Type::ReaderGroupType,
            Place::Reader(..) => Type::DataSetReaderType,
            Place::PublishedFolder => Type::DataSetFolderType,
            Place::Published(at) => source(&published(at).data_set_source).0,
            Place::SubscribedFolder => Type::SubscribedDataSetFolderType,
            Place::Subscribed(_) => Type::StandaloneSubscribedDataSetType,
            Place::Tables => Type::FolderType,
            Place::Table => Type::PriorityMappingTableType,
        };
        let members = move || {
            let mut members = self.own_members(path, entry);
            members.extend(
                entry
                    .component
                    .into_iter()
                    .flat_map(|at| diagnostics::members(self, at)),
            );
            members
        };
        Member::object("", members).of_type(ty)
    }

    pub(super) fn connection(self, c: usize) -> &'a ua::PubSubConnectionDataType {
        &list(&self.document().connections)[c]
    }

    fn writer_group(self, c: usize, g: usize) -> &'a ua::WriterGroupDataType {
        &list(&self.connection(c).writer_groups)[g]
    }

    fn writer(self, c: usize, g: usize, w: usize) -> &'a ua::DataSetWriterDataType {
        &list(&self.writer_group(c, g).data_set_writers)[w]
    }

    fn reader_group(self, c: usize, g: usize) -> &'a ua::ReaderGroupDataType {
        &list(&self.connection(c).reader_groups)[g]
    }

    fn reader(self, c: usize, g: usize, r: usize) -> &'a ua::DataSetReaderDataType {
        &list(&self.reader_group(c, g).data_set_readers)[r]
    }

    /// That of a reader or a writer, given as its position among the components.
    pub(super) fn meta_data(self, at: usize) -> Option<&'a ua::DataSetMetaDataType> {
        let (index, document) = (&self.model.index, self.document());
        let component = &index.components[at];
        let shared = index.links(&component.path).iter().find_map(|(link, _)| {
            match index.entries.get(super::id::split(&link.target).0)?.place {
                Place::Published(at) => {
                    Some(&list(&document.published_data_sets)[at].data_set_meta_data)
                }
                Place::Subscribed(at) => {
                    Some(&list(&document.subscribed_data_sets)[at].data_set_meta_data)
                }
                _ => None,
            }
        });
        shared.or_else(|| match component.place {
            Place::Reader(c, g, r) => {
                let learnt = self.model.learnt(&component.path);
                Some(learnt.unwrap_or(&self.reader(c, g, r).data_set_meta_data))
            }
            _ => None,
        })
    }

    fn own_members(self, path: &'a str, entry: &'a Entry) -> Members<'a> {
        let document = self.document();
        match entry.place {
            Place::Root => self.root(),
            Place::File => self.file(),
            Place::Connection(c) => connection(self.connection(c)),
            Place::WriterGroup(c, g) => writer_group(self.writer_group(c, g)),
            Place::Writer(c, g, w) => writer(self.writer(c, g, w)),
            Place::ReaderGroup(c, g) => reader_group(self.reader_group(c, g)),
            Place::Reader(c, g, r) => {
                let meta_data = move || self.meta_data(entry.component?).cloned();
                reader(self.reader(c, g, r), meta_data)
            }
            Place::PublishedFolder => {
                let own = [
                    "AddPublishedDataItems",
                    "AddPublishedEvents",
                    "AddPublishedDataItemsTemplate",
                    "AddPublishedEventsTemplate",
                    "RemovePublishedDataSet",
                ];
                methods(&[&own[..], &FOLDERS].concat())
            }
            Place::Published(at) => published(&list(&document.published_data_sets)[at]),
            Place::SubscribedFolder => {
                methods(&[["AddSubscribedDataSet", "RemoveSubscribedDataSet"], FOLDERS].concat())
            }
            Place::Subscribed(at) => {
                let it = &list(&document.subscribed_data_sets)[at];
                let readers = self.model.index.links(&format!("{path}.SubscribedDataSet"));
                vec![
                    subscribed(&it.subscribed_data_set),
                    Member::field("DataSetMetaData", &it.data_set_meta_data),
                    Member::variable("IsConnected", move || !readers.is_empty()),
                ]
            }
            Place::Table => {
                let mut members =
                    methods(&["AddPriorityMappingEntry", "DeletePriorityMappingEntry"]);
                if let Some(Element::PriorityTable(interface)) = &entry.element {
                    let entries = move || taktgate_edit::priority_table(document, interface);
                    // The standard's own spelling.
                    members.push(Member::variable("PriorityMapppingEntries", entries));
                }
                members
            }
            Place::ExtensionField(..) | Place::Class(_) | Place::Property(_) | Place::Tables => {
                Vec::new()
            }
        }
    }

    fn root(self) -> Members<'a> {
        let mut members = fields!(self.document(); ConfigurationVersion: configuration_version;
            DefaultSecurityKeyServices: default_security_key_services,
            ConfigurationProperties: configuration_properties);
        members.extend(methods(&["AddConnection", "RemoveConnection"]));
        members.extend([
            Member::variable(
                "SupportedTransportProfiles",
                capabilities::transport_profiles,
            ),
            Member::variable("DefaultDatagramPublisherId", move || {
                self.editor.default_publisher_id()
            }),
            // The standard's own spelling.
            Member::object("PubSubCapablities", capabilities::members),
            Member::declared("DataSetClasses"),
        ]);
        members
    }

    fn file(self) -> Members<'a> {
        let mut members = methods(&[
            "Open",
            "Close",
            "Read",
            "Write",
            "GetPosition",
            "SetPosition",
            "ReserveIds",
            "CloseAndUpdate",
        ]);
        members.extend([
            Member::variable("Size", move || self.editor.file_size(self.nodes)),
            Member::variable("Writable", || true),
            Member::variable("UserWritable", move || self.configures),
            Member::variable("OpenCount", move || self.editor.open_count()),
        ]);
        members
    }
}

fn connection(it: &ua::PubSubConnectionDataType) -> Members<'_> {
    let mut members =
        fields!(it; PublisherId: publisher_id; ConnectionProperties: connection_properties);
    members.extend([
        selection(
            "TransportProfileUri",
            &it.transport_profile_uri,
            (capabilities::transport_profiles, true),
        ),
        address("Address", &it.address),
    ]);
    members.extend(transport(&it.transport_settings));
    members.extend(methods(&[
        "AddWriterGroup",
        "AddReaderGroup",
        "RemoveGroup",
    ]));
    members
}

fn mappings<'a>(
    mut members: Members<'a>,
    (transports, messages): (&'a ExtensionObject, &'a ExtensionObject),
    names: &[&'static str],
) -> Members<'a> {
    members.extend(transport(transports).into_iter().chain(message(messages)));
    members.extend(methods(names));
    members
}

fn writer_group(it: &ua::WriterGroupDataType) -> Members<'_> {
    let members = fields!(it; SecurityMode: security_mode, SecurityGroupId: security_group_id,
        MaxNetworkMessageSize: max_network_message_size, WriterGroupId: writer_group_id,
        PublishingInterval: publishing_interval, KeepAliveTime: keep_alive_time,
        Priority: priority, HeaderLayoutUri: header_layout_uri;
        SecurityKeyServices: security_key_services, GroupProperties: group_properties,
        LocaleIds: locale_ids);
    let settings = (&it.transport_settings, &it.message_settings);
    mappings(
        members,
        settings,
        &["AddDataSetWriter", "RemoveDataSetWriter"],
    )
}

fn writer(it: &ua::DataSetWriterDataType) -> Members<'_> {
    let members = fields!(it; DataSetWriterId: data_set_writer_id,
        DataSetFieldContentMask: data_set_field_content_mask, KeyFrameCount: key_frame_count;
        DataSetWriterProperties: data_set_writer_properties);
    mappings(members, (&it.transport_settings, &it.message_settings), &[])
}

fn reader_group(it: &ua::ReaderGroupDataType) -> Members<'_> {
    let members = fields!(it; SecurityMode: security_mode, SecurityGroupId: security_group_id,
        MaxNetworkMessageSize: max_network_message_size;
        SecurityKeyServices: security_key_services, GroupProperties: group_properties);
    let settings = (&it.transport_settings, &it.message_settings);
    mappings(
        members,
        settings,
        &["AddDataSetReader", "RemoveDataSetReader"],
    )
}

fn reader<'a>(
    it: &'a ua::DataSetReaderDataType,
    meta_data: impl Fn() -> Option<ua::DataSetMetaDataType> + 'a,
) -> Members<'a> {
    let mut members = fields!(it; PublisherId: publisher_id, WriterGroupId: writer_group_id,
        DataSetWriterId: data_set_writer_id, DataSetFieldContentMask: data_set_field_content_mask,
        MessageReceiveTimeout: message_receive_timeout, KeyFrameCount: key_frame_count,
        HeaderLayoutUri: header_layout_uri, SecurityMode: security_mode,
        SecurityGroupId: security_group_id;
        SecurityKeyServices: security_key_services,
        DataSetReaderProperties: data_set_reader_properties);
    if !(it.subscribed_data_set).inner_is::<ua::StandaloneSubscribedDataSetRefDataType>() {
        members.extend([
            Member::variable("DataSetMetaData", meta_data),
            subscribed(&it.subscribed_data_set),
        ]);
    }
    let settings = (&it.transport_settings, &it.message_settings);
    mappings(
        members,
        settings,
        &["CreateTargetVariables", "CreateDataSetMirror"],
    )
}

fn subscribed(settings: &ExtensionObject) -> Member<'_> {
    let object = Member::declared("SubscribedDataSet");
    match settings.inner_as::<ua::TargetVariablesDataType>() {
        Some(it) => object.of_type(Type::TargetVariablesType).with(move || {
            let mut members = methods(&["AddTargetVariables", "RemoveTargetVariables"]);
            members.push(Member::array("TargetVariables", &it.target_variables));
            members
        }),
        None if settings.inner_is::<ua::SubscribedDataSetMirrorDataType>() => {
            object.of_type(Type::SubscribedDataSetMirrorType)
        }
        None => object,
    }
}

/// The type that a dataset has for its source, and the members that come with it.
fn source(source: &ExtensionObject) -> (Type, Members<'_>) {
    let cyclic = |is: bool| Member::variable("CyclicDataSet", move || is);
    if let Some(it) = source.inner_as::<ua::PublishedDataItemsDataType>() {
        let mut members = methods(&["AddVariables", "RemoveVariables"]);
        members.extend([
            Member::array("PublishedData", &it.published_data),
            cyclic(true),
        ]);
        (Type::PublishedDataItemsType, members)
    } else if let Some(it) = source.inner_as::<ua::PublishedEventsDataType>() {
        let mut members = fields!(it; EventNotifier: event_notifier, Filter: filter;
            SelectedFields: selected_fields);
        members.extend([Member::declared("ModifyFieldSelection"), cyclic(false)]);
        (Type::PublishedEventsType, members)
    } else {
        let custom = source.inner_as::<ua::PublishedDataSetCustomSourceDataType>();
        let members = custom.map(|it| cyclic(it.cyclic_data_set));
        (Type::PublishedDataSetType, Vec::from_iter(members))
    }
}

fn published(it: &ua::PublishedDataSetDataType) -> Members<'_> {
    let (meta_data, mut members) = (&it.data_set_meta_data, source(&it.data_set_source).1);
    members.extend([
        Member::field("ConfigurationVersion", &meta_data.configuration_version),
        Member::field("DataSetMetaData", meta_data),
        Member::object("ExtensionFields", || {
            methods(&["AddExtensionField", "RemoveExtensionField"])
        }),
    ]);
    if meta_data.data_set_class_id != ua::Guid::null() {
        members.push(Member::field(
            "DataSetClassId",
            &meta_data.data_set_class_id,
        ));
    }
    members
}
