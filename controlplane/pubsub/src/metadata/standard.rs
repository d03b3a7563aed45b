//! The types of namespace 0 that publishers use without describing them.

use std::fmt::Debug;
use std::sync::LazyLock;

use opcua_types::{self as ua, DataTypeId as Id, ObjectId};
use taktgate_uadp::BuiltinType;

/// The built-in type that carries a simple, abstract or integer option set type.
pub(super) fn builtin(id: &ua::NodeId) -> Option<BuiltinType> {
    let id = id.as_data_type_id().ok()?;
    Some(match id {
        Id::Number | Id::Integer | Id::UInteger => BuiltinType::Variant,
        Id::Enumeration => BuiltinType::Int32,
        Id::Union | Id::Decimal => BuiltinType::ExtensionObject,
        Id::Duration => BuiltinType::Double,
        Id::UtcTime => BuiltinType::DateTime,
        Id::SessionAuthenticationToken => BuiltinType::NodeId,
        Id::AccessLevelType | Id::EventNotifierType => BuiltinType::Byte,
        Id::AccessRestrictionType | Id::AlarmMask | Id::DataSetFieldFlags => BuiltinType::UInt16,
        Id::BitFieldMaskDataType => BuiltinType::UInt64,
        Id::IntegerId
        | Id::Counter
        | Id::Index
        | Id::VersionTime
        | Id::Handle
        | Id::PermissionType
        | Id::AttributeWriteMask
        | Id::AccessLevelExType => BuiltinType::UInt32,
        Id::NumericRange
        | Id::LocaleId
        | Id::NormalizedString
        | Id::DecimalString
        | Id::DurationString
        | Id::TimeString
        | Id::DateString
        | Id::UriString
        | Id::SemanticVersionString
        | Id::TrimmedString => BuiltinType::String,
        Id::Image
        | Id::ImageBMP
        | Id::ImageGIF
        | Id::ImageJPG
        | Id::ImagePNG
        | Id::AudioDataType
        | Id::ContinuationPoint
        | Id::ApplicationInstanceCertificate => BuiltinType::ByteString,
        // Structure and BaseDataType have the numbers of ExtensionObject and Variant.
        _ => BuiltinType::from_id(u8::try_from(id as u32).ok()?)?,
    })
}

macro_rules! enumerations {
    ($($type:ident)+) => {
        vec![$(enumeration::<ua::$type>(Id::$type)),+]
    };
}

pub(super) static ENUMERATIONS: LazyLock<Vec<ua::EnumDescription>> = LazyLock::new(|| {
    enumerations!(ApplicationType AxisScaleEnumeration BrokerTransportQualityOfService
        BrowseDirection DataChangeTrigger DataSetOrderingType DeadbandType DiagnosticsLevel Duplex
        ExceptionDeviationFormat IdType InterfaceAdminStatus InterfaceOperStatus
        MessageSecurityMode MonitoringMode NamingRuleType NegotiationStatus NodeClass
        OverrideValueHandling PubSubState RedundancySupport ServerState StructureType
        TimestampsToReturn TsnFailureCode TsnListenerStatus TsnStreamState TsnTalkerStatus
        UserTokenType)
});

/// Reads the names off the generated type, all of whose values fit a byte.
fn enumeration<T: TryFrom<i32> + Debug>(id: Id) -> ua::EnumDescription {
    let field = |value: i32| {
        Some(ua::EnumField {
            value: value.into(),
            name: format!("{:?}", T::try_from(value).ok()?).into(),
            ..Default::default()
        })
    };
    ua::EnumDescription {
        data_type_id: id.into(),
        name: format!("{id:?}").into(),
        enum_definition: ua::EnumDefinition {
            fields: Some((0..=255).filter_map(field).collect()),
        },
        built_in_type: BuiltinType::Int32.id(),
    }
}

macro_rules! structures {
    ($($type:ident $encoding:ident { $($field:ident: $of:ident $([$rank:literal])?),+ })+) => {
        vec![$(structure(
            Id::$type,
            ObjectId::$encoding,
            &[$((stringify!($field), Id::$of, None$(.or(Some($rank)))?)),+],
        )),+]
    };
}

/// The generated types keep no definition of themselves, so the commonest are described here.
pub(super) static STRUCTURES: LazyLock<Vec<ua::StructureDescription>> = LazyLock::new(|| {
    structures! {
        Range Range_Encoding_DefaultBinary { Low: Double, High: Double }
        EUInformation EUInformation_Encoding_DefaultBinary {
            NamespaceUri: String, UnitId: Int32, DisplayName: LocalizedText,
            Description: LocalizedText
        }
        AxisInformation AxisInformation_Encoding_DefaultBinary {
            EngineeringUnits: EUInformation, EURange: Range, Title: LocalizedText,
            AxisScaleType: AxisScaleEnumeration, AxisSteps: Double[1]
        }
        ComplexNumberType ComplexNumberType_Encoding_DefaultBinary { Real: Float, Imaginary: Float }
        DoubleComplexNumberType DoubleComplexNumberType_Encoding_DefaultBinary {
            Real: Double, Imaginary: Double
        }
        XVType XVType_Encoding_DefaultBinary { X: Double, Value: Float }
        RationalNumber RationalNumber_Encoding_DefaultBinary {
            Numerator: Int32, Denominator: UInt32
        }
        ThreeDVector ThreeDVector_Encoding_DefaultBinary { X: Double, Y: Double, Z: Double }
        ThreeDCartesianCoordinates ThreeDCartesianCoordinates_Encoding_DefaultBinary {
            X: Double, Y: Double, Z: Double
        }
        ThreeDOrientation ThreeDOrientation_Encoding_DefaultBinary {
            A: Double, B: Double, C: Double
        }
        ThreeDFrame ThreeDFrame_Encoding_DefaultBinary {
            CartesianCoordinates: ThreeDCartesianCoordinates, Orientation: ThreeDOrientation
        }
        TimeZoneDataType TimeZoneDataType_Encoding_DefaultBinary {
            Offset: Int16, DaylightSavingInOffset: Boolean
        }
        EnumValueType EnumValueType_Encoding_DefaultBinary {
            Value: Int64, DisplayName: LocalizedText, Description: LocalizedText
        }
        OptionSet OptionSet_Encoding_DefaultBinary { Value: ByteString, ValidBits: ByteString }
        KeyValuePair KeyValuePair_Encoding_DefaultBinary { Key: QualifiedName, Value: BaseDataType }
        CurrencyUnitType CurrencyUnitType_Encoding_DefaultBinary {
            NumericCode: Int16, Exponent: SByte, AlphabeticCode: String, Currency: LocalizedText
        }
        BuildInfo BuildInfo_Encoding_DefaultBinary {
            ProductUri: String, ManufacturerName: String, ProductName: String,
            SoftwareVersion: String, BuildNumber: String, BuildDate: UtcTime
        }
        ServerStatusDataType ServerStatusDataType_Encoding_DefaultBinary {
            StartTime: UtcTime, CurrentTime: UtcTime, State: ServerState, BuildInfo: BuildInfo,
            SecondsTillShutdown: UInt32, ShutdownReason: LocalizedText
        }
    }
});

fn structure(
    id: Id,
    encoding: ObjectId,
    fields: &[(&str, Id, Option<i32>)],
) -> ua::StructureDescription {
    let field = |&(name, data_type, rank): &(&str, Id, Option<i32>)| ua::StructureField {
        name: name.into(),
        data_type: data_type.into(),
        value_rank: rank.unwrap_or(-1),
        ..Default::default()
    };
    ua::StructureDescription {
        data_type_id: id.into(),
        name: format!("{id:?}").into(),
        structure_definition: ua::StructureDefinition {
            default_encoding_id: encoding.into(),
            base_data_type: Id::Structure.into(),
            structure_type: ua::StructureType::Structure,
            fields: Some(fields.iter().map(field).collect()),
        },
    }
}
