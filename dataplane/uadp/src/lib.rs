//! OPC UA Binary and UADP, with no I/O and no clock.
