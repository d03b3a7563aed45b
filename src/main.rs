//! The `taktgate` command line.

fn main() {}
