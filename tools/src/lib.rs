//! Tools to see the wire: decode, discover and capture.
