//! The severity of a StatusCode (Part 4, 7.39).

use crate::Fault;

pub(crate) const GOOD: u32 = 0;
pub(crate) const UNCERTAIN: u32 = 0x4000_0000;
pub(crate) const BAD: u32 = 0x8000_0000;

/// [`GOOD`], [`UNCERTAIN`] or [`BAD`], which ascend. The reserved severity counts as Bad.
#[inline(always)]
pub(crate) fn severity(status: u32) -> u32 {
    (status & (UNCERTAIN | BAD)).min(BAD)
}

/// Lets only a Good status pass.
#[inline(always)]
pub(crate) fn require_good(status: u32) -> Result<(), Fault> {
    match severity(status) {
        GOOD => Ok(()),
        UNCERTAIN => Err(Fault::UncertainStatus),
        _ => Err(Fault::BadStatus),
    }
}
