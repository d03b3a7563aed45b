//! The layouts of the standard's structures that discovery messages hold.
//!
//! `async-opcua` generates these structures, but neither their definitions nor the JSON of 1.05. With
//! the layouts, they cross between its binary codec and ours for JSON.

use std::sync::{Arc, LazyLock};

use opcua_types::{self as ua, ExpandedMessageInfo};
use taktgate_pubsub::node_id_from;
use taktgate_uadp::{BuiltinType, DataType, Enumeration, Field, NodeId, Structure, StructureKind};

/// A structure and the ids by which JSON may name it.
pub(crate) struct Standard {
    pub(crate) definition: Arc<Structure>,
    pub(crate) data_type_id: NodeId,
}

/// A member is `Name:Type`, or `Name:[Type` for an array. A type is built in or stands further up.
macro_rules! layouts {
    ($($type:ident: $members:expr;)+) => {{
        let mut all = Vec::new();
        $(all.push(standard(&all, stringify!($type), &ua::$type::default(), $members));)+
        all
    }};
}

static ALL: LazyLock<Vec<Standard>> = LazyLock::new(|| {
    let group = "Name:String Enabled:Boolean SecurityMode:Enum SecurityGroupId:String \
        SecurityKeyServices:[EndpointDescription MaxNetworkMessageSize:UInt32 \
        GroupProperties:[KeyValuePair";
    let settings = "TransportSettings:ExtensionObject MessageSettings:ExtensionObject";
    let queue = "QueueName:String ResourceUri:String AuthenticationProfileUri:String \
        RequestedDeliveryGuarantee:Enum";
    let named = "DataTypeId:NodeId Name:QualifiedName";
    let shape = "DataType:NodeId ValueRank:Int32 ArrayDimensions:[UInt32 MaxStringLength:UInt32";
    layouts! {
        KeyValuePair: "Key:QualifiedName Value:Variant";
        Range: "Low:Double High:Double";
        EUInformation:
            "NamespaceUri:String UnitId:Int32 DisplayName:LocalizedText Description:LocalizedText";

        StructureField:
            &format!("Name:String Description:LocalizedText {shape} IsOptional:Boolean");
        StructureDefinition: "DefaultEncodingId:NodeId BaseDataType:NodeId StructureType:Enum \
            Fields:[StructureField";
        StructureDescription: &format!("{named} StructureDefinition:StructureDefinition");
        EnumField: "Value:Int64 DisplayName:LocalizedText Description:LocalizedText Name:String";
        EnumDefinition: "Fields:[EnumField";
        EnumDescription: &format!("{named} EnumDefinition:EnumDefinition BuiltInType:Byte");
        SimpleTypeDescription: &format!("{named} BaseDataType:NodeId BuiltInType:Byte");
        FieldMetaData: &format!("Name:String Description:LocalizedText FieldFlags:UInt16 \
            BuiltInType:Byte {shape} DataSetFieldId:Guid Properties:[KeyValuePair");
        ConfigurationVersionDataType: "MajorVersion:UInt32 MinorVersion:UInt32";
        DataSetMetaDataType: "Namespaces:[String StructureDataTypes:[StructureDescription \
            EnumDataTypes:[EnumDescription SimpleDataTypes:[SimpleTypeDescription Name:String \
            Description:LocalizedText Fields:[FieldMetaData DataSetClassId:Guid \
            ConfigurationVersion:ConfigurationVersionDataType";

        ApplicationDescription: "ApplicationUri:String ProductUri:String \
            ApplicationName:LocalizedText ApplicationType:Enum GatewayServerUri:String \
            DiscoveryProfileUri:String DiscoveryUrls:[String";
        UserTokenPolicy: "PolicyId:String TokenType:Enum IssuedTokenType:String \
            IssuerEndpointUrl:String SecurityPolicyUri:String";
        EndpointDescription: "EndpointUrl:String Server:ApplicationDescription \
            ServerCertificate:ByteString SecurityMode:Enum SecurityPolicyUri:String \
            UserIdentityTokens:[UserTokenPolicy TransportProfileUri:String SecurityLevel:Byte";

        DataSetWriterDataType: &format!("Name:String Enabled:Boolean DataSetWriterId:UInt16 \
            DataSetFieldContentMask:UInt32 KeyFrameCount:UInt32 DataSetName:String \
            DataSetWriterProperties:[KeyValuePair {settings}");
        WriterGroupDataType: &format!("{group} WriterGroupId:UInt16 PublishingInterval:Double \
            KeepAliveTime:Double Priority:Byte LocaleIds:[String HeaderLayoutUri:String {settings} \
            DataSetWriters:[DataSetWriterDataType");
        DataSetReaderDataType: &format!("Name:String Enabled:Boolean PublisherId:Variant \
            WriterGroupId:UInt16 DataSetWriterId:UInt16 DataSetMetaData:DataSetMetaDataType \
            DataSetFieldContentMask:UInt32 MessageReceiveTimeout:Double KeyFrameCount:UInt32 \
            HeaderLayoutUri:String SecurityMode:Enum SecurityGroupId:String \
            SecurityKeyServices:[EndpointDescription DataSetReaderProperties:[KeyValuePair \
            {settings} SubscribedDataSet:ExtensionObject");
        ReaderGroupDataType: &format!("{group} {settings} DataSetReaders:[DataSetReaderDataType");
        PubSubConnectionDataType: "Name:String Enabled:Boolean PublisherId:Variant \
            TransportProfileUri:String Address:ExtensionObject ConnectionProperties:[KeyValuePair \
            TransportSettings:ExtensionObject WriterGroups:[WriterGroupDataType \
            ReaderGroups:[ReaderGroupDataType";
        NetworkAddressUrlDataType: "NetworkInterface:String Url:String";
        JsonWriterGroupMessageDataType: "NetworkMessageContentMask:UInt32";
        JsonDataSetWriterMessageDataType: "DataSetMessageContentMask:UInt32";
        UadpWriterGroupMessageDataType: "GroupVersion:UInt32 DataSetOrdering:Enum \
            NetworkMessageContentMask:UInt32 SamplingOffset:Double PublishingOffset:[Double";
        UadpDataSetWriterMessageDataType: "DataSetMessageContentMask:UInt32 ConfiguredSize:UInt16 \
            NetworkMessageNumber:UInt16 DataSetOffset:UInt16";
        BrokerConnectionTransportDataType: "ResourceUri:String AuthenticationProfileUri:String";
        BrokerWriterGroupTransportDataType: queue;
        BrokerDataSetWriterTransportDataType:
            &format!("{queue} MetaDataQueueName:String MetaDataUpdateTime:Double");

        ActionTargetDataType: "ActionTargetId:UInt16 Name:String Description:LocalizedText";
        ActionMethodDataType: "ObjectId:NodeId MethodId:NodeId";
    }
});

fn standard(
    earlier: &[Standard],
    name: &str,
    ids: &dyn ExpandedMessageInfo,
    members: &str,
) -> Standard {
    let field = |member: &str| {
        let (name, ty) = member.split_once(':')?;
        let (ty, rank) = ty.strip_prefix('[').map_or((ty, 0), |element| (element, 1));
        let data_type = match (ty, earlier.iter().find(|it| it.definition.name == ty)) {
            // The number is all that is written, and all that counts in `Name_5`.
            ("Enum", _) => DataType::from(Enumeration {
                name: name.into(),
                values: Vec::new(),
            }),
            (_, Some(it)) => DataType::Structure(it.definition.clone()),
            (_, None) => BuiltinType::from_name(ty)?.into(),
        };
        Some(Field {
            array_dimensions: vec![0; rank],
            ..Field::new(name, data_type)
        })
    };
    let fields: Option<_> = members.split_whitespace().map(field).collect();
    Standard {
        definition: Arc::new(Structure {
            name: name.into(),
            kind: StructureKind::Plain,
            fields: fields.expect("each layout names only types that it can know"),
            encoding_id: Some(node_id_from(&ids.full_type_id().node_id)),
        }),
        data_type_id: node_id_from(&ids.full_data_type_id().node_id),
    }
}

/// The structure that has this DataType or encoding.
pub(crate) fn find(id: &NodeId) -> Option<&'static Standard> {
    ALL.iter()
        .find(|it| it.data_type_id == *id || it.definition.encoding_id.as_ref() == Some(id))
}
