//! Where the lengths and the nesting are in each structure: all that the guard must know.

use opcua_types as ua;

use self::Shape::{
    Array, Bytes, ExtensionObject, FieldFlags, Fixed, LocalizedText, NodeId, Record, Variant,
};

/// The outline of an encoded value. None is empty, so an array has no more elements than bytes.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Shape {
    /// So many bytes, of one value or of several neighbours.
    Fixed(usize),
    /// A String, ByteString or XmlElement.
    Bytes,
    Array(&'static Shape),
    Record(&'static [Shape]),
    NodeId,
    ExpandedNodeId,
    LocalizedText,
    ExtensionObject,
    DataValue,
    Variant,
    DiagnosticInfo,
    /// DataSetFieldFlags, which has two layouts.
    FieldFlags,
}

/// A type that can be decoded under guard.
pub(crate) trait Shaped: ua::BinaryDecodable {
    const SHAPE: Shape;
}

impl<T: Shaped> Shaped for Option<Vec<T>> {
    const SHAPE: Shape = Array(&T::SHAPE);
}

pub(super) const QUALIFIED_NAME: Shape = Record(&[Fixed(2), Bytes]);
const PROPERTIES: Shape = Array(&Record(&[QUALIFIED_NAME, Variant]));
const DIMENSIONS: Shape = Array(&Fixed(4));
const ENDPOINTS: Shape = Array(&ua::EndpointDescription::SHAPE);
/// The PubSubGroupDataType.
const GROUP: Shape = Record(&[Bytes, Fixed(5), Bytes, ENDPOINTS, Fixed(4), PROPERTIES]);
const SETTINGS: Shape = Record(&[ExtensionObject, ExtensionObject]);

macro_rules! shapes {
    ($($type:ty: $($part:expr),+;)+) => {
        $(impl Shaped for $type {
            const SHAPE: Shape = Record(&[$($part),+]);
        })+
    };
}

shapes! {
    bool: Fixed(1);
    u8: Fixed(1);
    u16: Fixed(2);
    i64: Fixed(8);
    ua::UAString: Bytes;
    ua::StatusCode: Fixed(4);
    ua::PubSubState: Fixed(4);

    ua::StructureField: Bytes, LocalizedText, NodeId, Fixed(4), DIMENSIONS, Fixed(5);
    ua::StructureDescription: NodeId, QUALIFIED_NAME, NodeId, NodeId, Fixed(4),
        Array(&ua::StructureField::SHAPE);
    ua::EnumField: Fixed(8), LocalizedText, LocalizedText, Bytes;
    ua::EnumDescription: NodeId, QUALIFIED_NAME, Array(&ua::EnumField::SHAPE), Fixed(1);
    ua::SimpleTypeDescription: NodeId, QUALIFIED_NAME, NodeId, Fixed(1);
    ua::FieldMetaData: Bytes, LocalizedText, FieldFlags, Fixed(1), NodeId, Fixed(4), DIMENSIONS,
        Fixed(20), PROPERTIES;
    ua::DataSetMetaDataType: Array(&Bytes), Array(&ua::StructureDescription::SHAPE),
        Array(&ua::EnumDescription::SHAPE), Array(&ua::SimpleTypeDescription::SHAPE), Bytes,
        LocalizedText, Array(&ua::FieldMetaData::SHAPE), Fixed(24);

    ua::ApplicationDescription: Bytes, Bytes, LocalizedText, Fixed(4), Bytes, Bytes, Array(&Bytes);
    ua::UserTokenPolicy: Bytes, Fixed(4), Bytes, Bytes, Bytes;
    ua::EndpointDescription: Bytes, ua::ApplicationDescription::SHAPE, Bytes, Fixed(4), Bytes,
        Array(&ua::UserTokenPolicy::SHAPE), Bytes, Fixed(1);

    ua::DataSetWriterDataType: Bytes, Fixed(11), Bytes, PROPERTIES, SETTINGS;
    ua::WriterGroupDataType: GROUP, Fixed(19), Array(&Bytes), Bytes, SETTINGS,
        Array(&ua::DataSetWriterDataType::SHAPE);
    ua::DataSetReaderDataType: Bytes, Fixed(1), Variant, Fixed(4), ua::DataSetMetaDataType::SHAPE,
        Fixed(16), Bytes, Fixed(4), Bytes, ENDPOINTS, PROPERTIES, SETTINGS, ExtensionObject;
    ua::ReaderGroupDataType: GROUP, SETTINGS, Array(&ua::DataSetReaderDataType::SHAPE);
    ua::PubSubConnectionDataType: Bytes, Fixed(1), Variant, Bytes, ExtensionObject, PROPERTIES,
        ExtensionObject, Array(&ua::WriterGroupDataType::SHAPE),
        Array(&ua::ReaderGroupDataType::SHAPE);
    ua::ActionTargetDataType: Fixed(2), Bytes, LocalizedText;
    ua::ActionMethodDataType: NodeId, NodeId;

    ua::NetworkAddressUrlDataType: Bytes, Bytes;
    ua::UadpWriterGroupMessageDataType: Fixed(20), Array(&Fixed(8));
    ua::UadpDataSetWriterMessageDataType: Fixed(10);
    ua::DatagramWriterGroupTransportDataType: Fixed(9);
    ua::DatagramWriterGroupTransport2DataType: Fixed(9), ExtensionObject, Bytes,
        Array(&ExtensionObject), Fixed(4), Bytes;
    ua::EUInformation: Bytes, Fixed(4), LocalizedText, LocalizedText;
    ua::Range: Fixed(16);
}
