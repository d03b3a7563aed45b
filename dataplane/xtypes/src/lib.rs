//! DDS types and their XCDR encodings, with no I/O and no clock.
