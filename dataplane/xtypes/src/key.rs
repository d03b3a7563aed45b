//! The key hash, which names an instance on the wire (7.6.7; RTPS, 9.6.3.3).

use md5::{Digest, Md5};

use crate::{Encapsulation, Error, ErrorKind, Member, StructType, Type, Value};

const HASH_LEN: usize = 16;

/// Turns a serialized key, fed in pieces, into its hash. Does not allocate.
#[derive(Debug, Clone)]
pub struct KeyHasher(State);

#[derive(Debug, Clone)]
enum State {
    Verbatim { hash: [u8; HASH_LEN], len: usize },
    Digest(Md5),
}

impl KeyHasher {
    /// Whether the key is short enough to be its own hash.
    pub fn is_verbatim(&self) -> bool {
        matches!(self.0, State::Verbatim { .. })
    }

    /// Takes the next bytes of the key in [`Encapsulation::KEY_HASH`], with no header.
    #[inline]
    pub fn update(&mut self, bytes: &[u8]) {
        match &mut self.0 {
            State::Verbatim { hash, len } => {
                hash.iter_mut()
                    .skip(*len)
                    .zip(bytes)
                    .for_each(|(to, from)| *to = *from);
                *len += bytes.len();
            }
            State::Digest(digest) => digest.update(bytes),
        }
    }

    /// The key hash.
    #[inline]
    pub fn finish(self) -> [u8; HASH_LEN] {
        match self.0 {
            State::Verbatim { hash, .. } => hash,
            State::Digest(digest) => digest.finalize().into(),
        }
    }
}

impl StructType {
    /// A hasher for keys of this type. The longest possible key, not the one at hand, decides
    /// whether it takes the MD5 digest.
    pub fn key_hasher(&self) -> KeyHasher {
        let longest = self
            .key_holder()
            .max_payload_len(Encapsulation::KEY_HASH.representation);
        KeyHasher(match longest {
            Some(len) if len <= Encapsulation::LEN + HASH_LEN => State::Verbatim {
                hash: [0; HASH_LEN],
                len: 0,
            },
            _ => State::Digest(Md5::new()),
        })
    }

    /// The key hash of a sample, or `None` if the type has no key.
    pub fn key_hash(&self, sample: &Value) -> Result<Option<[u8; HASH_LEN]>, Error> {
        if !self.is_keyed() {
            return Ok(None);
        }
        let key = self.key_of(sample).ok_or(Error {
            kind: ErrorKind::TypeMismatch,
            offset: 0,
        })?;
        let mut hasher = self.key_hasher();
        hasher.update(
            &self
                .key_holder()
                .encode_body(&key, Encapsulation::KEY_HASH)?,
        );
        Ok(Some(hasher.finish()))
    }

    /// The key members with their positions, by ascending id. A nested structure that marks
    /// none is a key as a whole.
    fn key_members(&self) -> Vec<(usize, &Member)> {
        let keyed = self.is_keyed();
        let mut members: Vec<_> = self
            .all_members()
            .into_iter()
            .enumerate()
            .filter(|(_, m)| m.key || !keyed)
            .collect();
        members.sort_by_key(|(_, member)| member.id);
        members
    }

    /// This type, made final, with all but its key left out.
    fn key_holder(&self) -> Self {
        let members = self.key_members().into_iter();
        let members = members.map(|(_, member)| Member {
            ty: member.ty.key_holder(),
            ..member.clone()
        });
        Self::new(self.name.clone(), members.collect())
    }

    /// `sample` as a value of the key holder.
    fn key_of(&self, sample: &Value) -> Option<Value> {
        let Value::Struct(values) = sample else {
            return None;
        };
        let members = self.key_members().into_iter();
        members
            .map(|(index, member)| member.ty.key_of(values.get(index)?))
            .collect::<Option<_>>()
            .map(Value::Struct)
    }
}

impl Type {
    fn key_holder(&self) -> Self {
        let mut holder = self.clone();
        match &mut holder {
            Self::Struct(ty) => *ty = ty.key_holder().into(),
            Self::Sequence { element, .. } | Self::Array { element, .. } => {
                **element = element.key_holder()
            }
            _ => {}
        }
        holder
    }

    fn key_of(&self, value: &Value) -> Option<Value> {
        let (element, values) = match (self, value) {
            (Self::Struct(ty), _) => return ty.key_of(value),
            (Self::Sequence { element, .. }, Value::List(values)) => (&**element, values),
            (Self::Array { .. }, Value::List(values)) => (self.flatten().0, values),
            _ => return Some(value.clone()),
        };
        values
            .iter()
            .map(|value| element.key_of(value))
            .collect::<Option<_>>()
            .map(Value::List)
    }
}
