//! The fields of each structure that a configuration is made of, by their names in XML.

use std::collections::HashMap;
use std::sync::LazyLock;

use opcua_types::{self as ua, BinaryDecodable, MessageInfo, UaEnum};
use taktgate_uadp::BuiltinType;

/// A generated type whose encoding is known here.
pub trait Described: ua::BinaryEncodable + BinaryDecodable {
    /// Its name in the standard.
    const NAME: &str;
}

impl Described for ua::Variant {
    const NAME: &str = "Variant";
}

impl Described for ua::ExtensionObject {
    const NAME: &str = "ExtensionObject";
}

#[derive(Clone, Copy)]
pub(crate) enum Type {
    Builtin(BuiltinType),
    Enumeration(&'static Enumeration),
    Structure(&'static Structure),
}

pub(crate) struct Enumeration {
    /// As in `Sign_2`.
    pub(crate) label: fn(i32) -> Option<&'static str>,
}

type Decode = fn(&[u8], &ua::Context<'_>) -> ua::EncodingResult<Box<dyn ua::DynEncodable>>;

pub(crate) struct Structure {
    pub(crate) name: &'static str,
    /// Pairs of `Name:Type`, with `[]` after the type of an array.
    fields: &'static [&'static str],
    /// The ids of its binary and of its XML encoding.
    pub(crate) ids: fn() -> (ua::NodeId, ua::NodeId),
    pub(crate) decode: Decode,
}

pub(crate) struct Field {
    pub(crate) name: &'static str,
    pub(crate) type_name: &'static str,
    pub(crate) ty: Type,
    pub(crate) is_array: bool,
}

impl Structure {
    pub(crate) fn fields(&self) -> &'static [Field] {
        static FIELDS: LazyLock<HashMap<&str, Vec<Field>>> = LazyLock::new(|| {
            let parse = |structure: &Structure| {
                let words = structure.fields.iter().flat_map(|it| it.split_whitespace());
                (structure.name, words.filter_map(field).collect())
            };
            STRUCTURES.iter().map(parse).collect()
        });
        FIELDS.get(self.name).map_or(&[], Vec::as_slice)
    }
}

fn field(word: &'static str) -> Option<Field> {
    let (name, ty) = word.split_once(':')?;
    let type_name = ty.trim_end_matches("[]");
    Some(Field {
        name,
        type_name,
        ty: named(type_name)?,
        is_array: type_name != ty,
    })
}

pub(crate) fn named(name: &str) -> Option<Type> {
    static TYPES: LazyLock<HashMap<&str, Type>> = LazyLock::new(|| {
        let builtin = BuiltinType::ALL.map(|it| (it.name(), Type::Builtin(it)));
        let enumerations = (ENUMERATIONS.iter()).map(|(name, it)| (*name, Type::Enumeration(it)));
        let structures = STRUCTURES.iter().map(|it| (it.name, Type::Structure(it)));
        enumerations.chain(structures).chain(builtin).collect()
    });
    TYPES.get(name).copied()
}

pub(crate) fn structure(name: &str) -> Option<&'static Structure> {
    match named(name)? {
        Type::Structure(structure) => Some(structure),
        _ => None,
    }
}

/// The element that holds an array of a built-in type in a Variant.
pub(crate) fn list_of(builtin: &str) -> &'static str {
    static NAMES: LazyLock<HashMap<&str, String>> = LazyLock::new(|| {
        let names = BuiltinType::ALL.map(BuiltinType::name);
        names.map(|name| (name, format!("ListOf{name}"))).into()
    });
    NAMES.get(builtin).map_or("", String::as_str)
}

/// The structure whose binary encoding has this id.
pub(crate) fn encoded_as(id: &ua::NodeId) -> Option<&'static Structure> {
    static IDS: LazyLock<HashMap<ua::NodeId, &Structure>> =
        LazyLock::new(|| STRUCTURES.iter().map(|it| ((it.ids)().0, it)).collect());
    IDS.get(id).copied()
}

macro_rules! enumerations {
    ($($name:ident),+) => {
        static ENUMERATIONS: &[(&str, Enumeration)] = &[$((stringify!($name), Enumeration {
            label: |number| ua::$name::from_repr(number).ok().map(|it| it.as_str()),
        })),+];
    };
}

enumerations! {
    ApplicationType, BrokerTransportQualityOfService, DataSetOrderingType, FilterOperator,
    MessageSecurityMode, OverrideValueHandling, StructureType, UserTokenType
}

macro_rules! structures {
    ($($name:ident: $($fields:expr),+;)+) => {
        $(impl Described for ua::$name {
            const NAME: &str = stringify!($name);
        })+

        static STRUCTURES: &[Structure] = &[$(Structure {
            name: stringify!($name),
            fields: &[$($fields),+],
            ids: || {
                let value = ua::$name::default();
                (MessageInfo::type_id(&value).into(), MessageInfo::xml_type_id(&value).into())
            },
            decode: |mut body, context| Ok(Box::new(ua::$name::decode(&mut body, context)?)),
        }),+];

        /// Each structure's default value, in OPC UA Binary.
        #[cfg(test)]
        fn defaults() -> Vec<Vec<u8>> {
            vec![$(crate::binary::encode(&ua::$name::default()).unwrap()),+]
        }
    };
}

const SCHEMA_HEADER: &str = "Namespaces:String[] StructureDataTypes:StructureDescription[]
    EnumDataTypes:EnumDescription[] SimpleDataTypes:SimpleTypeDescription[]";
const CONFIGURATION: &str = "PublishedDataSets:PublishedDataSetDataType[]
    Connections:PubSubConnectionDataType[] Enabled:Boolean";
const SECURITY: &str = "SecurityMode:MessageSecurityMode SecurityGroupId:String
    SecurityKeyServices:EndpointDescription[]";
const COMPONENT: &str = "Name:String Enabled:Boolean";
const GROUP: &str = "MaxNetworkMessageSize:UInt32 GroupProperties:KeyValuePair[]";
const SETTINGS: &str = "TransportSettings:ExtensionObject MessageSettings:ExtensionObject";
const DATASET: &str = "Name:String DataSetFolder:String[] DataSetMetaData:DataSetMetaDataType";
const DESCRIPTION: &str = "DataTypeId:NodeId Name:QualifiedName";
const SHAPE: &str = "DataType:NodeId ValueRank:Int32 ArrayDimensions:UInt32[]
    MaxStringLength:UInt32";
const QOS: &str = "QosCategory:String DatagramQos:ExtensionObject[]";
const REPEAT: &str = "MessageRepeatCount:Byte MessageRepeatDelay:Double";
const QUEUE: &str = "QueueName:String ResourceUri:String AuthenticationProfileUri:String
    RequestedDeliveryGuarantee:BrokerTransportQualityOfService";
const ACTION: &str = "RequestDataSetMetaData:DataSetMetaDataType
    ActionTargets:ActionTargetDataType[]";

structures! {
    UABinaryFileDataType: SCHEMA_HEADER,
        "SchemaLocation:String FileHeader:KeyValuePair[] Body:Variant";
    PubSubConfigurationDataType: CONFIGURATION;
    PubSubConfiguration2DataType: CONFIGURATION,
        "SubscribedDataSets:StandaloneSubscribedDataSetDataType[]
        DataSetClasses:DataSetMetaDataType[] DefaultSecurityKeyServices:EndpointDescription[]
        SecurityGroups:SecurityGroupDataType[] PubSubKeyPushTargets:PubSubKeyPushTargetDataType[]
        ConfigurationVersion:UInt32 ConfigurationProperties:KeyValuePair[]";
    KeyValuePair: "Key:QualifiedName Value:Variant";

    PubSubConnectionDataType: COMPONENT,
        "PublisherId:Variant TransportProfileUri:String Address:ExtensionObject
        ConnectionProperties:KeyValuePair[] TransportSettings:ExtensionObject
        WriterGroups:WriterGroupDataType[] ReaderGroups:ReaderGroupDataType[]";
    WriterGroupDataType: COMPONENT, SECURITY, GROUP,
        "WriterGroupId:UInt16 PublishingInterval:Double KeepAliveTime:Double Priority:Byte
        LocaleIds:String[] HeaderLayoutUri:String", SETTINGS,
        "DataSetWriters:DataSetWriterDataType[]";
    ReaderGroupDataType: COMPONENT, SECURITY, GROUP, SETTINGS,
        "DataSetReaders:DataSetReaderDataType[]";
    DataSetWriterDataType: COMPONENT,
        "DataSetWriterId:UInt16 DataSetFieldContentMask:UInt32 KeyFrameCount:UInt32
        DataSetName:String DataSetWriterProperties:KeyValuePair[]", SETTINGS;
    DataSetReaderDataType: COMPONENT,
        "PublisherId:Variant WriterGroupId:UInt16 DataSetWriterId:UInt16
        DataSetMetaData:DataSetMetaDataType DataSetFieldContentMask:UInt32
        MessageReceiveTimeout:Double KeyFrameCount:UInt32 HeaderLayoutUri:String", SECURITY,
        "DataSetReaderProperties:KeyValuePair[]", SETTINGS, "SubscribedDataSet:ExtensionObject";

    DataSetMetaDataType: SCHEMA_HEADER,
        "Name:String Description:LocalizedText Fields:FieldMetaData[] DataSetClassId:Guid
        ConfigurationVersion:ConfigurationVersionDataType";
    ConfigurationVersionDataType: "MajorVersion:UInt32 MinorVersion:UInt32";
    FieldMetaData: "Name:String Description:LocalizedText FieldFlags:UInt16 BuiltInType:Byte",
        SHAPE, "DataSetFieldId:Guid Properties:KeyValuePair[]";
    StructureDescription: DESCRIPTION, "StructureDefinition:StructureDefinition";
    StructureDefinition: "DefaultEncodingId:NodeId BaseDataType:NodeId
        StructureType:StructureType Fields:StructureField[]";
    StructureField: "Name:String Description:LocalizedText", SHAPE, "IsOptional:Boolean";
    EnumDescription: DESCRIPTION, "EnumDefinition:EnumDefinition BuiltInType:Byte";
    EnumDefinition: "Fields:EnumField[]";
    EnumField: "Value:Int64 DisplayName:LocalizedText Description:LocalizedText Name:String";
    SimpleTypeDescription: DESCRIPTION, "BaseDataType:NodeId BuiltInType:Byte";
    EUInformation: "NamespaceUri:String UnitId:Int32 DisplayName:LocalizedText
        Description:LocalizedText";
    Range: "Low:Double High:Double";

    PublishedDataSetDataType: DATASET,
        "ExtensionFields:KeyValuePair[] DataSetSource:ExtensionObject";
    PublishedDataItemsDataType: "PublishedData:PublishedVariableDataType[]";
    PublishedVariableDataType: "PublishedVariable:NodeId AttributeId:UInt32
        SamplingIntervalHint:Double DeadbandType:UInt32 DeadbandValue:Double IndexRange:String
        SubstituteValue:Variant MetaDataProperties:QualifiedName[]";
    PublishedEventsDataType: "EventNotifier:NodeId SelectedFields:SimpleAttributeOperand[]
        Filter:ContentFilter";
    PublishedDataSetCustomSourceDataType: "CyclicDataSet:Boolean";
    PublishedActionDataType: ACTION;
    PublishedActionMethodDataType: ACTION, "ActionMethods:ActionMethodDataType[]";
    ActionTargetDataType: "ActionTargetId:UInt16 Name:String Description:LocalizedText";
    ActionMethodDataType: "ObjectId:NodeId MethodId:NodeId";
    ContentFilter: "Elements:ContentFilterElement[]";
    ContentFilterElement: "FilterOperator:FilterOperator FilterOperands:ExtensionObject[]";
    ElementOperand: "Index:UInt32";
    LiteralOperand: "Value:Variant";
    SimpleAttributeOperand: "TypeDefinitionId:NodeId BrowsePath:QualifiedName[]
        AttributeId:UInt32 IndexRange:String";

    StandaloneSubscribedDataSetDataType: DATASET, "SubscribedDataSet:ExtensionObject";
    StandaloneSubscribedDataSetRefDataType: "DataSetName:String";
    TargetVariablesDataType: "TargetVariables:FieldTargetDataType[]";
    FieldTargetDataType: "DataSetFieldId:Guid ReceiverIndexRange:String TargetNodeId:NodeId
        AttributeId:UInt32 WriteIndexRange:String OverrideValueHandling:OverrideValueHandling
        OverrideValue:Variant";
    SubscribedDataSetMirrorDataType: "ParentNodeName:String RolePermissions:RolePermissionType[]";
    RolePermissionType: "RoleId:NodeId Permissions:UInt32";

    UadpWriterGroupMessageDataType: "GroupVersion:UInt32 DataSetOrdering:DataSetOrderingType
        NetworkMessageContentMask:UInt32 SamplingOffset:Double PublishingOffset:Double[]";
    UadpDataSetWriterMessageDataType: "DataSetMessageContentMask:UInt32 ConfiguredSize:UInt16
        NetworkMessageNumber:UInt16 DataSetOffset:UInt16";
    UadpDataSetReaderMessageDataType: "GroupVersion:UInt32 NetworkMessageNumber:UInt16
        DataSetOffset:UInt16 DataSetClassId:Guid NetworkMessageContentMask:UInt32
        DataSetMessageContentMask:UInt32 PublishingInterval:Double ReceiveOffset:Double
        ProcessingOffset:Double";
    JsonWriterGroupMessageDataType: "NetworkMessageContentMask:UInt32";
    JsonDataSetWriterMessageDataType: "DataSetMessageContentMask:UInt32";
    JsonDataSetReaderMessageDataType:
        "NetworkMessageContentMask:UInt32 DataSetMessageContentMask:UInt32";

    NetworkAddressUrlDataType: "NetworkInterface:String Url:String";
    DatagramConnectionTransportDataType: "DiscoveryAddress:ExtensionObject";
    DatagramConnectionTransport2DataType: "DiscoveryAddress:ExtensionObject
        DiscoveryAnnounceRate:UInt32 DiscoveryMaxMessageSize:UInt32", QOS;
    DatagramWriterGroupTransportDataType: REPEAT;
    DatagramWriterGroupTransport2DataType: REPEAT, "Address:ExtensionObject", QOS,
        "DiscoveryAnnounceRate:UInt32 Topic:String";
    DatagramDataSetReaderTransportDataType: "Address:ExtensionObject", QOS, "Topic:String";
    TransmitQosPriorityDataType: "PriorityLabel:String";
    ReceiveQosPriorityDataType: "PriorityLabel:String";
    PriorityMappingEntryType: "MappingUri:String PriorityLabel:String PriorityValue_PCP:Byte
        PriorityValue_DSCP:UInt32";
    DtlsPubSubConnectionDataType: "ClientCipherSuite:String ServerCipherSuites:String[]
        ZeroRTT:Boolean CertificateGroupId:NodeId VerifyClientCertificate:Boolean";
    BrokerConnectionTransportDataType: "ResourceUri:String AuthenticationProfileUri:String";
    BrokerWriterGroupTransportDataType: QUEUE;
    BrokerDataSetWriterTransportDataType: QUEUE,
        "MetaDataQueueName:String MetaDataUpdateTime:Double";
    BrokerDataSetReaderTransportDataType: QUEUE, "MetaDataQueueName:String";

    SecurityGroupDataType: "Name:String SecurityGroupFolder:String[] KeyLifetime:Double
        SecurityPolicyUri:String MaxFutureKeyCount:UInt32 MaxPastKeyCount:UInt32
        SecurityGroupId:String RolePermissions:RolePermissionType[] GroupProperties:KeyValuePair[]";
    PubSubKeyPushTargetDataType: "ApplicationUri:String PushTargetFolder:String[]
        EndpointUrl:String SecurityPolicyUri:String UserTokenType:UserTokenPolicy
        RequestedKeyCount:UInt16 RetryInterval:Double PushTargetProperties:KeyValuePair[]
        SecurityGroups:String[]";
    EndpointDescription: "EndpointUrl:String Server:ApplicationDescription
        ServerCertificate:ByteString SecurityMode:MessageSecurityMode SecurityPolicyUri:String
        UserIdentityTokens:UserTokenPolicy[] TransportProfileUri:String SecurityLevel:Byte";
    ApplicationDescription: "ApplicationUri:String ProductUri:String ApplicationName:LocalizedText
        ApplicationType:ApplicationType GatewayServerUri:String DiscoveryProfileUri:String
        DiscoveryUrls:String[]";
    UserTokenPolicy: "PolicyId:String TokenType:UserTokenType IssuedTokenType:String
        IssuerEndpointUrl:String SecurityPolicyUri:String";
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_structure_has_the_layout_of_the_generated_one() {
        for (structure, bytes) in STRUCTURES.iter().zip(defaults()) {
            let words = structure.fields.iter().flat_map(|it| it.split_whitespace());
            assert_eq!(
                words.count(),
                structure.fields().len(),
                "{}",
                structure.name
            );
            let checked = crate::to_xml::check(Type::Structure(structure), &bytes);
            assert_eq!(checked, Ok(()), "{}", structure.name);
        }
    }
}
