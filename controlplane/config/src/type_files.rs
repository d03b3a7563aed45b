//! Users' own DDS types: the files that a configuration names, and the library that they give.

use std::path::{Path, PathBuf};

use taktgate_plan::plan::{DdsEndpoint, Plan, Source};
use taktgate_uadp::DataSet;

use taktgate_typefiles::{Error, File, Library, Loader, xml};
use taktgate_xtypes::{Extensibility, StructType};

use crate::error::{Mistake, Report};
use crate::model::{Choice, Locate, Located, Setting};
use crate::source::{Origin, Sources};

/// What the command line says of type files, beside what the configuration does.
#[derive(Debug, Clone, Default)]
pub struct TypeOptions {
    /// IDL, XML, XSD and `.msg` files.
    pub files: Vec<PathBuf>,
    /// Where to look for included files and ROS 2 packages, before the `type_path`.
    pub search_path: Vec<PathBuf>,
    /// Overrides `default_extensibility`.
    pub default_extensibility: Option<Extensibility>,
}

/// What the configuration says of type files. The lists of several files add up.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct TypeFiles {
    pub(crate) files: Vec<Located<PathBuf>>,
    pub(crate) search_path: Vec<Located<PathBuf>>,
    pub(crate) default_extensibility: Setting<Extensibility>,
    /// The `<types>` elements of its XML files.
    pub(crate) elements: Vec<Origin>,
}

impl Choice for Extensibility {
    const KIND: &'static str = "extensibility";
    const NAMES: &'static [(&'static str, Self)] = &[
        ("final", Self::Final),
        ("appendable", Self::Appendable),
        ("mutable", Self::Mutable),
    ];
}

impl Locate for TypeFiles {
    fn locate(&self, _: &[String]) -> Option<Origin> {
        None
    }
}

impl Locate for Library {
    fn locate(&self, _: &[String]) -> Option<Origin> {
        None
    }
}

impl TypeFiles {
    /// `None` if a mistake has been reported.
    pub(crate) fn load(
        &self,
        options: &TypeOptions,
        sources: &mut Sources,
        report: &mut Report,
    ) -> Option<Library> {
        let mut directories = self.search_path.iter();
        if let Some(Located { value, origin }) = directories.find(|it| !it.value.is_dir()) {
            let cause = format!("{} is not a directory", value.display());
            report.add(Mistake::new(cause, "the path is relative to this file").at(*origin));
            return None;
        }
        let library = self.read(options, sources).map_err(|(error, origin)| {
            let place = (error.place).map(|it| {
                let File { name, text } = &*it.file;
                sources.add(name.clone(), text.clone()).with(it.range)
            });
            let mistake = match error.help {
                Some(help) => Mistake::new(error.cause, help),
                None => Mistake::bare(error.cause),
            };
            mistake.at(place).at(origin)
        });
        let library = report.ok(library)?;
        library.warnings.iter().for_each(|it| report.warn(it));
        Some(library)
    }

    /// An error comes with the setting that names the file.
    fn read(
        &self,
        options: &TypeOptions,
        sources: &Sources,
    ) -> Result<Library, (Error, Option<Origin>)> {
        let mut loader = Loader::default();
        let configured = self.search_path.iter().map(|it| &it.value);
        loader.search_path = (options.search_path.iter().chain(configured).cloned()).collect();
        loader.default_extensibility =
            (options.default_extensibility).or(self.default_extensibility.get());
        for path in &options.files {
            loader.file(path).map_err(|error| (error, None))?;
        }
        for Located { value, origin } in &self.files {
            loader.file(value).map_err(|error| (error, Some(*origin)))?;
        }
        // Parsed again only now, when the search path is known.
        for &origin in &self.elements {
            let (name, text, range) = sources.whole(origin);
            let document = xml::parse(text).ok();
            let mut nodes = document.iter().flat_map(|it| it.descendants());
            if let Some(types) = nodes.find(|it| it.is_element() && it.range() == range) {
                (loader.element(Path::new(name), types)).map_err(|error| (error, Some(origin)))?;
            }
        }
        loader.finish().map_err(|error| (error, None))
    }
}

/// The topic and the type of each DDS writer and reader of a Plan, under the name it is announced by.
pub fn topic_types(plan: &Plan) -> impl Iterator<Item = (&str, StructType)> {
    let written = (plan.readers.iter())
        .filter_map(|reader| Some((&reader.to.as_ref()?.endpoint, reader.dataset?)));
    let messages = plan.writer_groups.iter().flat_map(|group| &group.messages);
    let read = (messages.flat_map(|message| &message.writers)).filter_map(|writer| {
        Some((
            &Source::dds(&writer.from).filter(|it| !it.learns)?.endpoint,
            writer.dataset,
        ))
    });
    (written.chain(read)).filter_map(|(endpoint, at)| topic_type((&plan.datasets[at], endpoint)))
}

pub(crate) fn topic_type<'a>(
    (dataset, endpoint): (&DataSet, &'a DdsEndpoint),
) -> Option<(&'a str, StructType)> {
    let mut dataset = dataset.clone();
    dataset.name = endpoint.type_name.clone().unwrap_or(dataset.name);
    Some((&endpoint.topic, endpoint.dds_type(&dataset).ok()?))
}
