//! The measuring rig and its baselines.
