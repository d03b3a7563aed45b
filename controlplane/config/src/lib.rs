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
//! [`Configuration::document`] and [`Configuration::export`] go the other way, and so does
//! [`dataset_to_toml`] for datasets that were learnt from the network.

#![forbid(unsafe_code)]

mod actions;
mod arguments;
mod bridges;
mod change;
mod components;
mod document;
mod error;
mod export;
mod inputs;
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
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use taktgate_control_plan::ControlPlan;
pub use taktgate_part14::Document;
use taktgate_plan::link::Failure;
use taktgate_plan::plan::Plan;
use taktgate_typefiles::Library;
pub use taktgate_typefiles::{Format, is_type_file};
pub use taktgate_xtypes::Extensibility;

pub use crate::arguments::{endpoint_url, security_mode, security_policy};
use crate::change::Files;
use crate::document::tree::Table;
use crate::document::{Reach, View};
pub use crate::error::Errors;
use crate::error::{Mistake, Report};
pub use crate::export::{Export, ExportFormat, Generation};
use crate::inputs::{Input, Merged};
use crate::model::{Locate, Model};
use crate::resolve::Described;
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
    inputs: Vec<Input>,
    /// What the files in TOML and of Part 14 say, as they say it.
    tables: Table,
    /// Without the components that do not run.
    model: Model,
    plan: Plan,
    control_plan: ControlPlan,
    warnings: Vec<String>,
    view: OnceLock<View>,
    files: OnceLock<Arc<Files>>,
}

impl Configuration {
    /// Reads, merges and validates files. Their order does not matter.
    pub fn load(paths: &[PathBuf]) -> Result<Self, Errors> {
        Self::load_with(paths, &TypeOptions::default())
    }

    /// Likewise, with more type files.
    pub fn load_with(paths: &[PathBuf], types: &TypeOptions) -> Result<Self, Errors> {
        let mut merged = Merged::default();
        let whole = merged.read_all(paths);
        let library =
            (merged.model.type_files).load(types, &mut merged.sources, &mut merged.report);
        Self::resolve(merged, library.filter(|_| whole))
    }

    /// With a file or a table lost there is no `library`, since each use of its names would be one
    /// more false alarm.
    fn resolve(merged: Merged, library: Option<Library>) -> Result<Self, Errors> {
        let (mut model, mut report) = (merged.model, merged.report);
        let plans = library.and_then(|library| {
            model.library = library;
            resolve::imply(&mut model);
            let components = components::prepare(&mut model, &mut report);
            let (plan, mut control_plan) = resolve::plan(&model, &mut report)?;
            components::finish(components, &mut control_plan);
            Some((plan, control_plan))
        });
        let Some((plan, control_plan)) = plans else {
            return Err(report.render(&merged.sources));
        };
        Ok(Self {
            sources: merged.sources,
            inputs: merged.inputs,
            tables: merged.tables,
            model,
            plan,
            control_plan,
            warnings: report.warnings,
            view: OnceLock::new(),
            files: OnceLock::new(),
        })
    }

    /// The PubSub side in Part 14's structures, with each default filled in. It names no file.
    pub fn document(&self) -> Document {
        self.view().document.clone()
    }

    /// The same files, as they were read, with `document` for their PubSub side.
    ///
    /// An element that it has not changed resolves as it did. Each element that `self` has keeps
    /// the name of its table. A document that names a file of this host is refused.
    pub fn with_document(&self, document: &Document) -> Result<Self, Errors> {
        let files = match self.files.get() {
            Some(files) => files,
            None => {
                let read = (&self.sources, &*self.inputs, &self.tables);
                let files = Files::new(read, self.view(), &Described::new(&self.model));
                let files = Arc::new(files.map_err(Mistake::alone)?);
                self.files.get_or_init(|| files)
            }
        };
        let (merged, whole) = files
            .change(document, self.view())
            .map_err(Mistake::alone)?;
        let mut changed = Self::resolve(merged, whole.then(|| self.model.library.clone()))?;
        changed.files = Arc::clone(files).into();
        Ok(changed)
    }

    fn view(&self) -> &View {
        self.view.get_or_init(|| {
            let (components, described) =
                (&self.control_plan.components, Described::new(&self.model));
            document::export(self.tables.clone(), components, &described, Reach::PubSub)
        })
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
        let idle = components::NotRunning(&self.control_plan.components);
        fmt::from_fn(move |f| write!(f, "{bridges}{idle}{routes}").and_then(|()| bridges.count(f)))
    }

    /// Places a failure that the data plane found on this host: at its setting if that was given,
    /// and otherwise at the table that lacks it.
    pub fn explain(&self, failure: &Failure) -> Errors {
        let mut report = Report::default();
        report.add(Mistake::bare(&failure.message).at(self.model.locate(&failure.setting)));
        report.render(&self.sources)
    }
}
