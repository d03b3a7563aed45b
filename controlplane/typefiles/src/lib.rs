//! DDS types in files (DDS-XTypes, 7.3), and samples as XML (7.4.4).
//!
//! Start from [`Loader`], which reads IDL 4, XML, XSD and ROS 2 messages into a [`Library`], and
//! [`Format`], which writes one. Each format is parsed to the same unresolved definitions, and one
//! builder resolves their names, constants and annotations. [`text`] decodes every text file that
//! users write, and [`xml::parse`] is the way to parse any XML.
//!
//! The crate reads the files that it is given and those that they name. It expands no XML entity
//! and fetches nothing. No input makes it panic, and time and memory are bounded: a file holds up
//! to 16 MiB, all files together 2,000,000 tokens, and includes and nesting go 32 deep.

#![forbid(unsafe_code)]

mod build;
mod error;
mod expression;
mod idl;
mod library;
mod loader;
mod markup;
mod msg;
pub mod sample;
mod syntax;
pub mod text;
pub mod xml;
mod xsd;

pub use crate::error::{Error, File, Place, quoted};
pub use crate::library::{Format, Library};
pub use crate::loader::{Loader, is_type_file};
