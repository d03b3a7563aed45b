//! From configuration files to the data plane's [`Plan`].
//!
//! Start from [`Configuration`], and from [`Errors`] for what it finds wrong. Files merge into one
//! model that knows no file format and keeps the origin of each setting. One function fills in the
//! defaults, checks that the settings fit together, and gives the Plan.
//!
//! The crate reads the files that it is given and nothing else: it looks up no name, and does not
//! check that an interface or a core exists. No file makes it panic. A file holds up to 16 MiB, a
//! name 255 bytes, a dataset 4,096 fields and a configuration 65,535 routes. Time and memory grow
//! in proportion to the input.

#![forbid(unsafe_code)]

mod error;
mod model;
mod resolve;
mod routes;
mod source;
mod suggest;
mod toml_file;

use std::fmt;
use std::path::{Path, PathBuf};

use taktgate_plan::link::Failure;
use taktgate_plan::plan::Plan;

pub use crate::error::Errors;
use crate::error::{Mistake, Report};
use crate::model::{Locate, Model};
use crate::source::Sources;

/// A valid configuration.
#[derive(Debug)]
pub struct Configuration {
    sources: Sources,
    model: Model,
    plan: Plan,
}

impl Configuration {
    /// Reads, merges and validates files. Their order does not matter.
    pub fn load(paths: &[PathBuf]) -> Result<Self, Errors> {
        let mut sources = Sources::default();
        let mut model = Model::default();
        let mut report = Report::default();
        let mut whole = true;
        for path in paths {
            whole &= merge(path, &mut sources, &mut model, &mut report);
        }
        // With a file or a table lost, each use of its names would be one more false alarm.
        match whole.then(|| resolve::plan(&model, &mut report)).flatten() {
            Some(plan) => Ok(Self {
                sources,
                model,
                plan,
            }),
            None => Err(report.render(&sources)),
        }
    }

    /// What the data plane is to do. Each of its lists is in order of name.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Each route, and the IDL of each DDS type in use, as lines for people to read.
    pub fn routes(&self) -> impl fmt::Display + '_ {
        routes::Routes(&self.plan)
    }

    /// Places a failure that the data plane found on this host: at its setting if that was given,
    /// and otherwise at the table that lacks it.
    pub fn explain(&self, failure: &Failure) -> Errors {
        let mut report = Report::default();
        report.add(Mistake::bare(&failure.message).at(self.model.locate(&failure.setting)));
        report.render(&self.sources)
    }
}

/// Returns false if tables of the file may be missing from the model.
fn merge(path: &Path, sources: &mut Sources, model: &mut Model, report: &mut Report) -> bool {
    let Some((text, start)) = report.ok(sources.read(path)) else {
        return false;
    };
    let mistake = match text.trim_start().chars().next() {
        // More likely a failed copy than a wish to stop all of the file's routes.
        None => Mistake::new(
            "this file is empty",
            "restore it; if it is meant to hold nothing, put a comment in it",
        ),
        Some('<') => Mistake::unsupported("gateway XML", "write the configuration in TOML"),
        Some(_) => return toml_file::merge(text, start, model, report),
    };
    report.add(mistake.at(start));
    false
}
