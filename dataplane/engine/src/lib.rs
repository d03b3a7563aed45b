//! The data plane: the Plan, the pipelines and their housekeeping.
