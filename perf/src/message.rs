//! The message that everything here sends: 32 fields, all of which follow from one counter.
//!
//! The bytes are written out by hand, so that a fault in the gateway's codecs cannot cancel itself.

use taktgate_uadp::security::{Key, KeyData, Policy, SIGNATURE_LEN};

/// Float, Int32 and Double, repeating. Each is naturally aligned, so RawData and XCDR are the same.
const TYPES: [(&str, u8, usize); 3] = [("Float", 10, 4), ("Int32", 6, 4), ("Double", 11, 8)];
const FIELDS: u16 = 32;
const FIELDS_LEN: usize = 168;
const UADP_HEADER_LEN: usize = 20;
const NETWORK_HEADER_LEN: usize = 15;
const CDR_LE: [u8; 4] = [0, 1, 0, 0];
const CDR2_LE: [u8; 4] = [0, 7, 0, 0];
const PL_CDR2_LE: [u8; 4] = [0, 11, 0, 0];
/// Each field with its EMHEADER.
const MEMBERS_LEN: u32 = 296;

/// The name of the dataset, and of its DDS type.
pub const TYPE_NAME: &str = "Sample";
/// The length of a periodic-fixed NetworkMessage.
pub const UADP_LEN: usize = UADP_HEADER_LEN + FIELDS_LEN;
/// The length of a serialized DDS sample.
pub const CDR_LEN: usize = CDR_LE.len() + FIELDS_LEN;

/// That of a mutable one, which also has a DHEADER.
pub(crate) const MUTABLE_LEN: usize = 8 + MEMBERS_LEN as usize;

/// The dataset as a table of the gateway's configuration.
pub fn dataset() -> String {
    let fields = (0..FIELDS).zip(TYPES.iter().cycle());
    let fields: String = fields
        .map(|(at, (kind, ..))| format!("  {{ name = \"f{at}\", type = \"{kind}\" }},\n"))
        .collect();
    format!("[dataset.{TYPE_NAME}]\nfields = [\n{fields}]\n")
}

/// The IDL of a mutable type with the dataset's fields.
pub(crate) fn mutable_idl() -> String {
    let members = (0..FIELDS).zip(["float", "int32", "double"].iter().cycle());
    let members: String = members
        .map(|(at, kind)| format!("  {kind} f{at};\n"))
        .collect();
    format!("@mutable struct {TYPE_NAME} {{\n{members}}};\n")
}

/// The second field is the counter itself.
#[inline]
fn fields(counter: u32) -> [u8; FIELDS_LEN] {
    let [a, b, ..] = counter.to_le_bytes();
    let low = f32::from(u16::from_le_bytes([a, b]));
    let mut bytes = [0; FIELDS_LEN + 8];
    for (group, slot) in (0u16..).zip(bytes.as_chunks_mut::<16>().0) {
        let integer = counter.wrapping_add(u32::from(group) * 0x0101_0101);
        slot[..4].copy_from_slice(&(low + f32::from(group) * 0.5).to_le_bytes());
        slot[4..8].copy_from_slice(&integer.to_le_bytes());
        slot[8..].copy_from_slice(&(f64::from(counter) - f64::from(group) * 0.25).to_le_bytes());
    }
    let [fields @ .., _, _, _, _, _, _, _, _] = bytes;
    fields
}

/// The counter, if every field has the value that follows from it.
#[inline]
fn verify(bytes: &[u8]) -> Option<u32> {
    let counter = u32::from_le_bytes(*bytes.get(4..)?.first_chunk()?);
    (*bytes == fields(counter)).then_some(counter)
}

/// A periodic-fixed NetworkMessage (Part 14, A.2.1) of publisher 1, with RawData fields.
#[inline]
pub fn uadp(writer_group: u16, sequence: u16, counter: u32) -> [u8; UADP_LEN] {
    let ([g0, g1], [s0, s1]) = (writer_group.to_le_bytes(), sequence.to_le_bytes());
    let mut message = [0; UADP_LEN];
    // Flags, PublisherId, group flags, WriterGroupId, GroupVersion, message and sequence numbers.
    let network = [0xb1, 0x01, 1, 0, 0x0f, g0, g1, 0, 0, 0, 0, 1, 0, s0, s1];
    message[..NETWORK_HEADER_LEN].copy_from_slice(&network);
    // Flags, sequence number and status.
    message[NETWORK_HEADER_LEN..UADP_HEADER_LEN].copy_from_slice(&[0x1b, s0, s1, 0, 0]);
    message[UADP_HEADER_LEN..].copy_from_slice(&fields(counter));
    message
}

/// The same message with Variant fields.
pub fn uadp_variant(writer_group: u16, sequence: u16, counter: u32) -> Vec<u8> {
    let raw = uadp(writer_group, sequence, counter);
    let (header, mut values) = raw.split_at(UADP_HEADER_LEN);
    let mut message = [header, &FIELDS.to_le_bytes()].concat();
    message[NETWORK_HEADER_LEN] = 0x19;
    for &(_, type_id, len) in TYPES.iter().cycle().take(FIELDS.into()) {
        message.push(type_id);
        message.extend(values.split_off(..len).unwrap_or_default());
    }
    message
}

/// The key of the secured message, which protects nothing. `peer/bridge.c` has the same.
pub(crate) const KEY: [u8; 68] = [0x5a; 68];

pub(crate) fn key() -> anyhow::Result<Key> {
    let policy = Policy::Aes256Ctr;
    Ok(Key::new(policy, &KeyData::new(policy, &KEY)?)?)
}

/// Writes the periodic-fixed message signed and encrypted under token 1, and gives its length.
#[inline]
pub(crate) fn seal(plain: &[u8; UADP_LEN], key: &Key, counter: u32, out: &mut [u8]) -> usize {
    let nonce = (u64::from(counter) << 32).to_le_bytes();
    let (header, payload) = plain.split_at(NETWORK_HEADER_LEN);
    let mut len = 0;
    // The flags, the token and the nonce's length come first in the security header.
    for piece in [header, &[3, 1, 0, 0, 0, 8], &nonce] {
        out[len..len + piece.len()].copy_from_slice(piece);
        len += piece.len();
    }
    out[1] |= 0x10;
    key.crypt_to(nonce, payload, &mut out[len..len + payload.len()]);
    len += payload.len() + SIGNATURE_LEN;
    key.sign(&mut out[..len]);
    len
}

/// Gives either form of the message another sequence number.
#[inline]
pub fn renumber(message: &mut [u8], sequence: u16) {
    for at in [NETWORK_HEADER_LEN - 2, NETWORK_HEADER_LEN + 1] {
        message[at..at + 2].copy_from_slice(&sequence.to_le_bytes());
    }
}

/// The counter of a periodic-fixed message that is marked valid and good, and whose values are right.
#[inline]
pub(crate) fn read_uadp(message: &[u8]) -> Option<u32> {
    match message.split_first_chunk::<UADP_HEADER_LEN>()? {
        ([0xb1, 0x01, .., 0x1b, _, _, 0, 0], values) => verify(values),
        _ => None,
    }
}

/// The serialized DDS sample, in XCDR1.
#[inline]
pub fn cdr(counter: u32) -> [u8; CDR_LEN] {
    let mut sample = [0; CDR_LEN];
    sample[..4].copy_from_slice(&CDR_LE);
    sample[4..].copy_from_slice(&fields(counter));
    sample
}

/// The same sample of the mutable type, in XCDR2.
#[inline]
pub(crate) fn mutable(counter: u32) -> [u8; MUTABLE_LEN] {
    let (values, mut sample) = (fields(counter), [0; MUTABLE_LEN]);
    sample[..4].copy_from_slice(&PL_CDR2_LE);
    sample[4..8].copy_from_slice(&MEMBERS_LEN.to_le_bytes());
    let groups = sample[8..].chunks_mut(28).zip(values.chunks(16));
    for (id, (to, from)) in (0..).step_by(3).zip(groups) {
        // The length codes 2 and 3 stand for four bytes and for eight.
        to[..4].copy_from_slice(&[id, 0, 0, 0x20]);
        to[4..8].copy_from_slice(&from[..4]);
        to[8..12].copy_from_slice(&[id + 1, 0, 0, 0x20]);
        to[12..16].copy_from_slice(&from[4..8]);
        if let Some(double) = from.get(8..16) {
            to[16..20].copy_from_slice(&[id + 2, 0, 0, 0x30]);
            to[20..28].copy_from_slice(double);
        }
    }
    sample
}

/// The counter of a little-endian sample whose values are right.
#[inline]
pub(crate) fn read_cdr(sample: &[u8]) -> Option<u32> {
    match sample.split_first_chunk()? {
        (&CDR_LE | &CDR2_LE, values) => verify(values),
        (&PL_CDR2_LE, members) => {
            let counter = u32::from_le_bytes(*members.get(16..)?.first_chunk()?);
            (*sample == mutable(counter)).then_some(counter)
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_counter_comes_back() {
        for counter in [0, 1, 65_536, u32::MAX] {
            assert_eq!(read_uadp(&uadp(3, 9, counter)), Some(counter));
            assert_eq!(read_cdr(&cdr(counter)), Some(counter));
            assert_eq!(read_cdr(&mutable(counter)), Some(counter));
        }
    }

    #[test]
    fn any_changed_value_or_length_is_wrong() {
        for at in 0..CDR_LEN {
            let mut sample = cdr(77);
            sample[at] ^= 1;
            assert_eq!(read_cdr(&sample), None, "byte {at}");
            assert_eq!(read_cdr(&cdr(77)[..at]), None, "{at} bytes");
        }
    }

    #[test]
    fn a_message_marked_invalid_or_bad_is_wrong() {
        for (at, value) in [(NETWORK_HEADER_LEN, 0x1a), (UADP_HEADER_LEN - 1, 0x80)] {
            let mut message = uadp(1, 1, 5);
            message[at] = value;
            assert_eq!(read_uadp(&message), None);
        }
    }

    #[test]
    fn renumbering_changes_both_sequence_numbers() {
        let mut message = uadp_variant(1, 1, 5);
        renumber(&mut message, 0x1234);
        assert_eq!(message, uadp_variant(1, 0x1234, 5));
    }
}
