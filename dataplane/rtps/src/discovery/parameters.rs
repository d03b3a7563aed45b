//! The parameter lists in which discovery data is serialized (RTPS 2.3, 9.6.2.2).

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use super::limits::MAX_LOCATORS;
use crate::wire::{Cursor, PID_SENTINEL, VENDOR, VERSION};
use crate::{Fault, Guid, Time, WireError};

pub(super) mod pid {
    pub(crate) const PARTICIPANT_LEASE_DURATION: u16 = 0x0002;
    pub(crate) const TOPIC_NAME: u16 = 0x0005;
    pub(crate) const OWNERSHIP_STRENGTH: u16 = 0x0006;
    pub(crate) const TYPE_NAME: u16 = 0x0007;
    pub(crate) const DOMAIN_ID: u16 = 0x000f;
    pub(crate) const PROTOCOL_VERSION: u16 = 0x0015;
    pub(crate) const VENDOR_ID: u16 = 0x0016;
    pub(crate) const RELIABILITY: u16 = 0x001a;
    pub(crate) const LIVELINESS: u16 = 0x001b;
    pub(crate) const DURABILITY: u16 = 0x001d;
    pub(crate) const OWNERSHIP: u16 = 0x001f;
    pub(crate) const PRESENTATION: u16 = 0x0021;
    pub(crate) const DEADLINE: u16 = 0x0023;
    pub(crate) const DESTINATION_ORDER: u16 = 0x0025;
    pub(crate) const LATENCY_BUDGET: u16 = 0x0027;
    pub(crate) const PARTITION: u16 = 0x0029;
    pub(crate) const LIFESPAN: u16 = 0x002b;
    pub(crate) const UNICAST_LOCATOR: u16 = 0x002f;
    pub(crate) const MULTICAST_LOCATOR: u16 = 0x0030;
    pub(crate) const DEFAULT_UNICAST_LOCATOR: u16 = 0x0031;
    pub(crate) const METATRAFFIC_UNICAST_LOCATOR: u16 = 0x0032;
    pub(crate) const METATRAFFIC_MULTICAST_LOCATOR: u16 = 0x0033;
    pub(crate) const HISTORY: u16 = 0x0040;
    pub(crate) const DEFAULT_MULTICAST_LOCATOR: u16 = 0x0048;
    pub(crate) const PARTICIPANT_GUID: u16 = 0x0050;
    pub(crate) const BUILTIN_ENDPOINT_SET: u16 = 0x0058;
    pub(crate) const ENDPOINT_GUID: u16 = 0x005a;
    pub(crate) const ENTITY_NAME: u16 = 0x0062;
    pub(crate) const DATA_REPRESENTATION: u16 = 0x0073;
    pub(crate) const TYPE_CONSISTENCY: u16 = 0x0074;
    pub(crate) const TYPE_INFORMATION: u16 = 0x0075;
    pub(crate) const DOMAIN_TAG: u16 = 0x4014;
    pub(crate) const CYCLONE_VERSION: u16 = 0x8007;
}

const VENDOR_SPECIFIC: u16 = 0x8000;
const MUST_UNDERSTAND: u16 = 0x4000;
const PL_CDR_BE: u16 = 0x0002;
const PL_CDR_LE: u16 = 0x0003;
const LOCATOR_KIND_UDP_V4: u32 = 1;
/// A duration with this many seconds is infinite.
const INFINITE_SECONDS: u32 = 0x7fff_ffff;

/// The parameters of a serialized payload.
pub(super) struct Parameters<'a>(Cursor<'a>);

/// One parameter, whose value is read piece by piece.
pub(super) struct Parameter<'a> {
    pub(super) id: u16,
    pub(super) value: Cursor<'a>,
}

impl<'a> Parameters<'a> {
    pub(super) fn parse(payload: &'a [u8]) -> Result<Self, WireError> {
        let mut header = Cursor::new(payload, 0, false);
        let (encapsulation, _options) = (header.u16()?, header.u16()?);
        if ![PL_CDR_BE, PL_CDR_LE].contains(&encapsulation) {
            return Err(Fault::Encapsulation(encapsulation).at(0));
        }
        Ok(Self(Cursor::new(
            header.rest(),
            header.offset(),
            encapsulation == PL_CDR_LE,
        )))
    }

    pub(super) fn next(&mut self) -> Result<Option<Parameter<'a>>, WireError> {
        Ok(self
            .0
            .parameter()?
            .map(|(id, value)| Parameter { id, value }))
    }

    /// The value of a parameter that had to be among those read.
    pub(super) fn require<T>(&self, id: u16, value: Option<T>) -> Result<T, WireError> {
        value.ok_or(Fault::MissingParameter(id).at(self.0.offset()))
    }

    /// The GUID in the parameter `id`.
    pub(super) fn find_guid(mut self, id: u16) -> Result<Guid, WireError> {
        while let Some(mut parameter) = self.next()? {
            if parameter.id == id {
                return parameter.guid();
            }
        }
        self.require(id, None)
    }
}

impl Parameter<'_> {
    pub(super) fn invalid(&self) -> WireError {
        Fault::InvalidParameter(self.id).at(self.value.offset())
    }

    /// Passes over a parameter that we have no use for, unless its sender forbids that.
    pub(super) fn ignore(&self) -> Result<(), WireError> {
        if self.id & (VENDOR_SPECIFIC | MUST_UNDERSTAND) == MUST_UNDERSTAND {
            return Err(Fault::UnknownParameter(self.id).at(self.value.offset()));
        }
        Ok(())
    }

    pub(super) fn guid(&mut self) -> Result<Guid, WireError> {
        self.value.array().map(Guid::from_bytes)
    }

    /// The one of `kinds` whose index is on the wire.
    pub(super) fn kind<T: Copy>(&mut self, kinds: &[T]) -> Result<T, WireError> {
        let invalid = self.invalid();
        kinds
            .get(self.value.u32()? as usize)
            .copied()
            .ok_or(invalid)
    }

    /// Infinity is `Duration::MAX`.
    pub(super) fn duration(&mut self) -> Result<Duration, WireError> {
        let invalid = self.invalid();
        let time = self.value.time()?;
        match time.seconds {
            INFINITE_SECONDS => Ok(Duration::MAX),
            ..INFINITE_SECONDS => Ok(Duration::from_nanos(time.to_unix_nanos().unsigned_abs())),
            _ => Err(invalid),
        }
    }

    pub(super) fn string(&mut self) -> Result<String, WireError> {
        self.value.take(self.value.offset().wrapping_neg() % 4)?;
        let len = self.value.u32()?;
        let bytes = self.value.take(len as usize)?;
        Ok(String::from_utf8_lossy(bytes.strip_suffix(&[0]).unwrap_or(bytes)).into_owned())
    }

    /// A sequence. Each element takes some bytes, so the parameter's length bounds the count.
    pub(super) fn sequence<T>(
        &mut self,
        element: impl Fn(&mut Self) -> Result<T, WireError>,
    ) -> Result<Vec<T>, WireError> {
        (0..self.value.u32()?).map(|_| element(self)).collect()
    }

    /// Adds a locator to `list`, if it is one that UDP over IPv4 can reach.
    pub(super) fn locator(&mut self, list: &mut Vec<SocketAddrV4>) -> Result<(), WireError> {
        let (kind, port) = (self.value.u32()?, self.value.u32()?);
        let [.., a, b, c, d] = self.value.array::<16>()?;
        let ip = Ipv4Addr::new(a, b, c, d);
        if let Ok(port @ 1..) = u16::try_from(port)
            && kind == LOCATOR_KIND_UDP_V4
            && !ip.is_unspecified()
            && !ip.is_broadcast()
        {
            list.push(SocketAddrV4::new(ip, port));
        }
        Ok(())
    }
}

/// Where a peer or one of its endpoints can be reached.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Locators {
    pub(super) unicast: Vec<SocketAddrV4>,
    pub(super) multicast: Vec<SocketAddrV4>,
}

impl Locators {
    /// Drops what is in the wrong list or past the limit, and puts the likeliest to work first:
    /// those on `source`, where the peer's announcements come from, and loopback ones last.
    pub(super) fn rank(&mut self, source: Ipv4Addr) {
        self.unicast.retain(|locator| !locator.ip().is_multicast());
        self.unicast
            .sort_by_key(|locator| (*locator.ip() != source, locator.ip().is_loopback()));
        self.multicast.retain(|locator| locator.ip().is_multicast());
        for list in [&mut self.unicast, &mut self.multicast] {
            list.dedup();
            list.truncate(MAX_LOCATORS);
            list.shrink_to_fit();
        }
    }
}

/// Builds a little-endian parameter list. The limits keep every value far below 64 KiB.
pub(super) struct Builder(Vec<u8>);

/// The value of the parameter that is being added.
pub(super) struct Value<'a>(&'a mut Vec<u8>);

impl Builder {
    /// Starts with the key of the instance: the GUID in the parameter `id`.
    pub(super) fn new(id: u16, key: Guid) -> Self {
        let mut builder = Self([PL_CDR_LE.to_be_bytes(), [0; 2]].concat());
        builder.add(id, |value| value.bytes(&key.to_bytes()));
        builder
    }

    pub(super) fn add(&mut self, id: u16, write: impl FnOnce(Value<'_>) -> Value<'_>) {
        self.0.extend(id.to_le_bytes());
        self.0.extend([0; 2]);
        let start = self.0.len();
        write(Value(&mut self.0)).align();
        let len = u16::try_from(self.0.len() - start).unwrap_or(u16::MAX);
        self.0[start - 2..start].copy_from_slice(&len.to_le_bytes());
    }

    pub(super) fn add_version_and_vendor(&mut self) {
        self.add(pid::PROTOCOL_VERSION, |value| value.bytes(&VERSION));
        self.add(pid::VENDOR_ID, |value| value.bytes(&VENDOR));
    }

    pub(super) fn add_locator(&mut self, id: u16, locator: SocketAddrV4) {
        self.add(id, |value| {
            value
                .u32(LOCATOR_KIND_UDP_V4)
                .u32(locator.port().into())
                .bytes(&[0; 12])
                .bytes(&locator.ip().octets())
        });
    }

    pub(super) fn finish(mut self) -> Vec<u8> {
        self.add(PID_SENTINEL, |value| value);
        self.0
    }
}

impl Value<'_> {
    pub(super) fn bytes(self, bytes: &[u8]) -> Self {
        self.0.extend_from_slice(bytes);
        self
    }

    pub(super) fn u32(self, value: u32) -> Self {
        self.align().bytes(&value.to_le_bytes())
    }

    pub(super) fn length(self, len: usize) -> Self {
        self.u32(u32::try_from(len).unwrap_or(u32::MAX))
    }

    pub(super) fn string(self, string: &str) -> Self {
        self.length(string.len() + 1)
            .bytes(string.as_bytes())
            .bytes(&[0])
    }

    pub(super) fn duration(self, duration: Duration) -> Self {
        let time = Time::from_unix_nanos(i64::try_from(duration.as_nanos()).unwrap_or(i64::MAX));
        if time.seconds < INFINITE_SECONDS {
            self.u32(time.seconds).u32(time.fraction)
        } else {
            self.u32(INFINITE_SECONDS).u32(u32::MAX)
        }
    }

    fn align(self) -> Self {
        self.0.resize(self.0.len().next_multiple_of(4), 0);
        self
    }
}
