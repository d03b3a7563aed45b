//! UADP message security (Part 14, 7.2.4.4.3).

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};

use taktgate_control_plan::actions::Writer;
use taktgate_control_plan::status::State;
use taktgate_keys::{Keys, NoKey, Opener, Sealer};
use taktgate_ports::lock;
use taktgate_uadp::plain::{Context, Message, Security};
use taktgate_uadp::security::{Key, Mode, NONCE_LEN, SIGNATURE_LEN};
use taktgate_uadp::{ErrorKind, Quirks};

use crate::Obstacle;

/// The keys of every security group. All ends of a connection have its PublisherId, so it gives
/// them one series of nonces.
#[derive(Clone)]
pub struct Seals {
    keys: Keys,
    sealers: Arc<Mutex<Sealers>>,
}

/// By connection and security group.
type Sealers = HashMap<(String, String), Weak<Mutex<Sealer>>>;

impl Seals {
    /// One for the control plane.
    pub fn new(keys: Keys) -> Self {
        let sealers = Arc::default();
        Self { keys, sealers }
    }

    pub(super) fn of(&self, writer: &Writer) -> Option<Seal> {
        let (security, mut sealers) = (writer.security.as_ref()?, lock(&self.sealers));
        sealers.retain(|_, sealer| sealer.strong_count() > 0);
        let shared = sealers
            .entry((writer.connection.clone(), security.group.clone()))
            .or_default();
        let sealer = shared.upgrade().unwrap_or_else(|| {
            let sender = format!("actions of {}", writer.connection);
            Arc::new(self.keys.sealer(&security.group, &sender).into())
        });
        *shared = Arc::downgrade(&sealer);
        Some(Seal {
            mode: security.mode,
            sealer,
            opener: self.keys.opener(&security.group),
        })
    }
}

/// Secures what one end sends.
pub(crate) struct Seal {
    mode: Mode,
    sealer: Arc<Mutex<Sealer>>,
    opener: Opener,
}

/// The MessageNonce of a verified message, which counts under its key alone.
pub(crate) struct Nonce {
    key: Arc<Key>,
    pub(crate) bytes: [u8; NONCE_LEN],
}

impl Nonce {
    /// Tells its key from any other, even one with the same SecurityTokenId.
    pub(crate) fn key_print(&self) -> [u8; SIGNATURE_LEN] {
        let mut print = [0; SIGNATURE_LEN];
        self.key.sign(&mut print);
        print
    }
}

impl Seal {
    /// More than it adds to a message.
    pub(crate) const OVERHEAD: usize = 8 + NONCE_LEN + SIGNATURE_LEN;

    /// The bytes of `message`, and its SecurityTokenId. A discovery message is only signed.
    pub(super) fn close(&self, mut message: Message) -> Result<(Vec<u8>, u32), &'static str> {
        let seal = lock(&self.sealer).next_seal().or(Err("no_key"))?;
        let mode = if message.kind.is_discovery() {
            Mode::Sign
        } else {
            self.mode
        };
        message.security = Some(Security {
            force_key_reset: seal.force_key_reset,
            ..Security::new(mode, seal.token_id, seal.nonce)
        });
        let context = Context {
            keys: &[(seal.token_id, Key::clone(&seal.key))],
            ..Context::default()
        };
        let bytes = message.encode_with(context).or(Err("oversized"))?;
        Ok((bytes, seal.token_id))
    }

    /// Signs a discovery message that was made with no security.
    pub(crate) fn sign(&self, bytes: &[u8]) -> Result<(Vec<u8>, u32), &'static str> {
        self.close(Message::decode(bytes, &[]).or(Err("malformed"))?)
    }

    /// A discovery message with its security taken off, once that has been checked.
    pub(crate) fn strip(&self, bytes: &[u8]) -> Result<Vec<u8>, &'static str> {
        let (mut message, _) = open(Some(self), bytes, true)?;
        message.security = Some(Security::default());
        message.encode(&[]).or(Err("malformed"))
    }

    /// The SecurityTokenId that is sent with now.
    pub(crate) fn token_id(&self) -> Option<u32> {
        lock(&self.sealer)
            .next_seal()
            .ok()
            .map(|seal| seal.token_id)
    }

    pub(super) fn lack(&self) -> Option<Obstacle> {
        self.opener.lack().map(|lack| match lack {
            NoKey::NotYet => (State::PreOperational, lack.to_string()),
            _ => (State::Error, lack.to_string()),
        })
    }
}

/// Reads a message that is secured as `seal` asks, or better. With none it must not be secured.
pub(super) fn open(
    seal: Option<&Seal>,
    bytes: &[u8],
    is_discovery: bool,
) -> Result<(Message, Option<Nonce>), &'static str> {
    let header = Message::decode_header(bytes, Quirks::empty()).or(Err("malformed"))?;
    let (seal, security) = match (seal, header.security.filter(|it| it.signed)) {
        (None, None) => return Ok((Message::decode(bytes, &[]).or(Err("malformed"))?, None)),
        (None, Some(_)) => return Err("unknown_key"),
        (Some(seal), Some(it)) if it.encrypted || is_discovery || seal.mode == Mode::Sign => {
            (seal, it)
        }
        (Some(_), _) => return Err("insecure"),
    };
    let key = seal.opener.key(security.token_id).ok_or("unknown_key")?;
    let context = Context {
        keys: &[(security.token_id, Key::clone(&key))],
        ..Context::default()
    };
    let message = match Message::decode_with(bytes, context) {
        Err(error) if error.kind == ErrorKind::Signature => {
            seal.opener.doubt();
            return Err("bad_signature");
        }
        decoded => decoded.or(Err("malformed"))?,
    };
    if security.force_key_reset {
        seal.opener.doubt();
    }
    let bytes = security.nonce.try_into().or(Err("malformed"))?;
    Ok((message, Some(Nonce { key, bytes })))
}
