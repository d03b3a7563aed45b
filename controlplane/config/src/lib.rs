//! The configuration model, its file formats, and the Plan that it gives.
