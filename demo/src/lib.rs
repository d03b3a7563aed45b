//! A simulated cell and a DDS application around the real gateway.
