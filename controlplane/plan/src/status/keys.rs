//! The Security Key Service and its client.

use serde::{Deserialize, Serialize};

use super::State;

/// A security group that has no key file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SecurityGroup {
    /// PreOperational until its first keys, and in Error once the last has outlived its lifetime.
    pub state: State,
    /// `served`, `pulled` or `pushed`.
    pub source: String,
    /// Who gave the last keys: a connection, or the ApplicationUri that pushed.
    pub service: Option<String>,
    /// That of the key which is sent with.
    pub token_id: Option<u32>,
    /// How many keys it holds for after that one.
    pub future_keys: usize,
    /// How long publishers can go on with no new keys.
    pub reserve_ms: u64,
    /// How often it has got or made keys.
    pub updates: u64,
    /// How often that has failed.
    pub failures: u64,
    /// What is wrong.
    pub error: Option<String>,
}

/// A server that we push keys to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PushTarget {
    /// PreOperational until the first push, and then by the last one.
    pub state: State,
    /// How often all of its groups have been pushed.
    pub pushes: u64,
    /// How often that has failed.
    pub failures: u64,
    /// Why the last push has failed.
    pub error: Option<String>,
}
