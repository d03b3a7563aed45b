//! From configuration files to the data plane's [`Plan`], and the control plane's.
//!
//! Start from [`Configuration`], and from [`Errors`] for what it finds wrong. Files merge into one
//! model that knows no file format and keeps the origin of each setting. One function fills in the
//! defaults, checks that the settings fit together, and gives the Plan.
//!
//! The crate reads the files that it is given and those that they name, and nothing else:
//! it looks up no name, and does not check that an interface or a core exists. No file makes it
//! panic, and nothing that it prints holds a key. A file holds up to 16 MiB, a name 255 bytes, a
//! dataset 4,096 fields and a configuration 65,535 routes. Time and memory grow in proportion to
//! the input, with each type written out wherever it is used: up to 2,000,000 fields in all.
//!
//! [`dataset_to_toml`] goes the other way, for datasets that were learnt from the network.

#![forbid(unsafe_code)]

mod arguments;
mod bridges;
mod error;
mod key_file;
mod key_groups;
mod model;
mod resolve;
mod routes;
mod secret_file;
mod servers;
mod source;
mod suggest;
mod toml_file;
mod type_files;
mod xml_file;

use std::fmt;
use std::path::{Path, PathBuf};

use taktgate_control_plan::ControlPlan;
use taktgate_plan::link::Failure;
use taktgate_plan::plan::Plan;
use taktgate_typefiles::Library;
pub use taktgate_typefiles::{Format, is_type_file};
pub use taktgate_xtypes::Extensibility;

pub use crate::arguments::{endpoint_url, security_mode, security_policy};
pub use crate::error::Errors;
use crate::error::{Mistake, Report};
use crate::model::{Locate, Model};
pub use crate::secret_file::password_in;
use crate::source::Sources;
pub use crate::toml_file::{
    DataSetToml, TypeNames, dataset_to_toml, json_schema, toml_string, valid_name,
};
pub use crate::type_files::{TypeOptions, topic_types};

/// A valid configuration.
#[derive(Debug)]
pub struct Configuration {
    sources: Sources,
    model: Model,
    plan: Plan,
    control_plan: ControlPlan,
    warnings: Vec<String>,
}

impl Configuration {
    /// Reads, merges and validates files. Their order does not matter.
    pub fn load(paths: &[PathBuf]) -> Result<Self, Errors> {
        Self::load_with(paths, &TypeOptions::default())
    }

    /// Likewise, with more type files.
    pub fn load_with(paths: &[PathBuf], types: &TypeOptions) -> Result<Self, Errors> {
        let mut sources = Sources::default();
        let mut model = Model::default();
        let mut report = Report::default();
        let mut whole = true;
        for path in paths {
            whole &= merge(path, &mut sources, &mut model, &mut report);
        }
        let mut read = paths
            .iter()
            .filter_map(|it| it.canonicalize().ok())
            .collect();
        while let Some(file) = servers::next_file(&model, &mut read, &mut report) {
            whole &= file.is_ok_and(|path| merge(&path, &mut sources, &mut model, &mut report));
        }
        match model.type_files.load(types, &mut sources, &mut report) {
            Some(library) => model.library = library,
            None => whole = false,
        }
        // With a file or a table lost, each use of its names would be one more false alarm.
        match whole.then(|| resolve::plan(&model, &mut report)).flatten() {
            Some((plan, control_plan)) => Ok(Self {
                sources,
                model,
                plan,
                control_plan,
                warnings: report.warnings,
            }),
            None => Err(report.render(&sources)),
        }
    }

    /// What the data plane is to do. Each of its lists is in order of name.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The types of the type files and of the routes, and the topics whose type is not among them
    /// because another has its name.
    pub fn types_in_use(&self) -> (Library, Vec<&str>) {
        let mut library = self.model.library.clone();
        let left_out = topic_types(&self.plan)
            .chain(
                self.control_plan
                    .flows
                    .topics()
                    .filter_map(type_files::topic_type),
            )
            .chain(bridges::topic_types(&self.control_plan))
            .filter_map(|(topic, ty)| library.types.insert(ty).is_err().then_some(topic))
            .collect();
        (library, left_out)
    }

    /// What the control plane is to do.
    pub fn control_plan(&self) -> &ControlPlan {
        &self.control_plan
    }

    /// What is allowed but unwise, such as a key file that everyone can read. Each is one line.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Each bridge and route, the IDL of the routes' types, and the warnings, for people to read.
    pub fn routes(&self) -> impl fmt::Display + '_ {
        let routes = routes::Routes {
            plan: &self.plan,
            control: &self.control_plan,
            warnings: &self.warnings,
        };
        let bridges = bridges::Bridges(&self.control_plan);
        fmt::from_fn(move |f| write!(f, "{bridges}{routes}").and_then(|()| bridges.count(f)))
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
    let Some((text, start)) = sources.read(path, report) else {
        return false;
    };
    if key_file::resembles(text) {
        let cause = format!("{} looks like a key file", path.display());
        report.add(Mistake::new(
            cause,
            "name it in the `key_file` of a [security_group.NAME]",
        ));
        return false;
    }
    if !text.trim_start().starts_with('<') && is_type_file(path, &[]) {
        let cause = format!("{} is a type file", path.display());
        report.add(Mistake::new(
            cause,
            "name it in `types = [...]` of a TOML file",
        ));
        return false;
    }
    let directory = path.parent().unwrap_or(path);
    let mistake = match text.trim_start().chars().next() {
        // More likely a failed copy than a wish to stop all of the file's routes.
        None => Mistake::new(
            "this file is empty",
            "restore it; if it is meant to hold nothing, put a comment in it",
        ),
        Some('<') => return xml_file::merge(text, start, directory, model, report),
        Some(_) => return toml_file::merge(text, start, directory, model, report),
    };
    report.add(mistake.at(start));
    false
}
