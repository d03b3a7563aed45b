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

/// Takes in the status of a field. `worst` is the first of the worst severity so far, or `None` if
/// no member can carry one.
#[inline(always)]
pub(crate) fn note(worst: &mut Option<u32>, status: u32) -> Result<(), Fault> {
    match worst {
        None => return require_good(status),
        Some(worst) if severity(status) > severity(*worst) => *worst = status,
        Some(_) => {}
    }
    Ok(())
}
