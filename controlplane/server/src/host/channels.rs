//! The secured channels that are open.
//!
//! `async-opcua` tells only the mode in which a session was created, and lets the session move to a
//! weaker channel. Nor does it check the ApplicationUri that a client states.

use std::collections::HashMap;
use std::sync::Mutex;

use opcua::types::MessageSecurityMode;

use crate::lock;

/// A channel that is signed at least.
#[derive(Clone)]
pub(crate) struct Channel {
    pub(crate) mode: MessageSecurityMode,
    /// From the client's certificate.
    pub(crate) application_uri: String,
}

/// By SecureChannelId.
#[derive(Default)]
pub(super) struct Channels(Mutex<HashMap<u32, Channel>>);

/// Keeps a channel among them.
pub(super) struct Entry<'a>(&'a Channels, u32);

impl Channels {
    /// `opened` is the answer to its OpenSecureChannel, whose header is in clear text.
    pub(super) fn enter(&self, opened: &[u8], channel: Channel) -> Option<Entry<'_>> {
        let id = u32::from_le_bytes(*opened.get(8..)?.first_chunk()?);
        lock(&self.0).insert(id, channel);
        Some(Entry(self, id))
    }

    pub(super) fn get(&self, id: u32) -> Option<Channel> {
        lock(&self.0).get(&id).cloned()
    }
}

impl Drop for Entry<'_> {
    fn drop(&mut self) {
        lock(&self.0.0).remove(&self.1);
    }
}
