//! Compiled programs between UADP fields and XCDR.
