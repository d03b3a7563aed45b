//! Closes a TCP socket to whoever lacks a key.

use std::io;
use std::os::fd::AsRawFd;

use crate::sys::{set_option, short};

/// With a prefix of no bits, the key is for every address.
const FLAG_PREFIX: u8 = 1;

/// `struct tcp_md5sig`.
#[repr(C, align(8))]
struct Signature {
    family: u16,
    rest_of_address: [u8; 126],
    flags: u8,
    prefix_len: u8,
    key_len: u16,
    interface: i32,
    key: [u8; 80],
}

/// Has each segment of an IPv4 socket signed with `key` (RFC 2385), and drops those that are not.
/// It takes no privilege.
pub fn sign_segments(socket: &impl AsRawFd, key: &[u8; 32]) -> io::Result<()> {
    let mut signature = Signature {
        family: short(libc::AF_INET),
        rest_of_address: [0; 126],
        flags: FLAG_PREFIX,
        prefix_len: 0,
        key_len: 32,
        interface: 0,
        key: [0; 80],
    };
    signature.key[..key.len()].copy_from_slice(key);
    set_option(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG_EXT, &signature)
}
