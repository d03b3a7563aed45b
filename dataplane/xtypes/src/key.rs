//! The key hash, which names an instance on the wire (7.6.7; RTPS, 9.6.3.3).

use md5::{Digest, Md5};

use crate::encode::Encoder;
use crate::output::Output;
use crate::size::Sizer;
use crate::{
    Encapsulation, Error, ErrorKind, Extensibility, Member, StructType, Type, UnionType, Value,
};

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
    fn new(longest: Option<usize>) -> Self {
        Self(match longest {
            Some(..=HASH_LEN) => State::Verbatim {
                hash: [0; HASH_LEN],
                len: 0,
            },
            _ => State::Digest(Md5::new()),
        })
    }

    fn hash(
        mut self,
        write: impl FnOnce(Encoder, &mut Output) -> Result<(), ErrorKind>,
    ) -> Result<[u8; HASH_LEN], Error> {
        self.update(&Encoder::run(Part::Hash, Encapsulation::KEY_HASH, write)?.body);
        Ok(self.finish())
    }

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

impl Type {
    /// Whether samples of this type belong to instances.
    pub fn is_keyed(&self) -> bool {
        match self.resolved() {
            Self::Struct(ty) => ty.is_keyed(),
            Self::Union(ty) => ty.key,
            _ => false,
        }
    }

    /// A hasher for keys of this type. The longest possible key, not the one at hand, decides
    /// whether it takes the MD5 digest.
    pub fn key_hasher(&self) -> KeyHasher {
        KeyHasher::new(Sizer::of_keys().end(self, 0))
    }

    /// The key hash of a sample, or `None` if the type has no key.
    pub fn key_hash(&self, sample: &Value) -> Result<Option<[u8; HASH_LEN]>, Error> {
        let hash = || {
            self.key_hasher()
                .hash(|it, out| it.value(out, self, sample))
        };
        self.is_keyed().then(hash).transpose()
    }
}

impl StructType {
    /// As [`Type::key_hasher`].
    pub fn key_hasher(&self) -> KeyHasher {
        KeyHasher::new(Sizer::of_keys().members(self, 0))
    }

    /// As [`Type::key_hash`].
    pub fn key_hash(&self, sample: &Value) -> Result<Option<[u8; HASH_LEN]>, Error> {
        let hash = || {
            self.key_hasher()
                .hash(|it, out| it.members(out, self, sample))
        };
        self.is_keyed().then(hash).transpose()
    }
}

/// How much of a sample is serialized.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Part {
    Whole,
    /// The key members, laid out as in a sample.
    Key,
    /// The key members by ascending id, as if every type were final.
    Hash,
}

impl Part {
    /// Those of a structure's members that it has, with their positions. A nested structure that
    /// marks no key is one as a whole.
    pub(crate) fn select<'a>(self, members: &[&'a Member]) -> Vec<(usize, &'a Member)> {
        let has_all = self == Self::Whole || !members.iter().any(|member| member.key);
        let members = members.iter().copied().enumerate();
        let mut members: Vec<_> = members.filter(|(_, it)| has_all || it.key).collect();
        if self == Self::Hash {
            members.sort_by_key(|(_, member)| member.id);
        }
        members
    }

    /// Whether it has the selected member of a union, and not only the discriminator.
    pub(crate) fn has_cases(self, ty: &UnionType) -> bool {
        self == Self::Whole || !ty.key
    }

    pub(crate) fn extensibility(self, declared: Extensibility) -> Extensibility {
        if self == Self::Hash {
            Extensibility::Final
        } else {
            declared
        }
    }
}
