//! Finds and reads files, and keeps the whole within its limits.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use roxmltree::Node;
use taktgate_xtypes::Extensibility;

use crate::error::{Error, File, Place, Result, quoted};
use crate::syntax::{Definition, KeyList, MAX_NESTING, Name};
use crate::{Library, build, idl, msg, text, xml, xsd};

/// The most tokens, elements and members in all files, with macros and includes expanded.
const MAX_TOKENS: usize = 2_000_000;
/// Text counts as a token for each so many bytes.
const BYTES_A_TOKEN: usize = 32;
const ITEMS_A_TOKEN: usize = 256;
const MAX_WARNINGS: usize = 20;

/// Gathers definitions from any number of files, which may use each other's names in any order.
#[derive(Debug, Default)]
pub struct Loader {
    /// Where to look for an included file or a ROS 2 package that is not near the file naming it.
    pub search_path: Vec<PathBuf>,
    /// That of a type which states none. Without it, a type is appendable (7.3.1.2.1.8), and a
    /// ROS 2 message final.
    pub default_extensibility: Option<Extensibility>,
    pub(crate) definitions: Vec<Definition>,
    pub(crate) key_lists: Vec<KeyList>,
    /// The ROS 2 messages that are in use, and whether each is of its user's package.
    pub(crate) wanted: Vec<(Name, bool)>,
    pub(crate) warnings: Vec<String>,
    /// By canonical path.
    files: HashMap<PathBuf, Place>,
    /// The names of the files that have been parsed as a whole.
    parsed: HashSet<String>,
    spent: usize,
    depth: usize,
}

/// Whether a file holds types, and nothing for a gateway to do.
///
/// XML with both types and QoS profiles is a type file only if no configuration is `among` the
/// files that were given with it.
pub fn is_type_file(path: &Path, among: &[PathBuf]) -> bool {
    match &*extension(path) {
        "idl" | "xsd" | "wsdl" | "msg" => true,
        "xml" if let Ok(file) = text::read(path) => xml::parse(&file.text).is_ok_and(|document| {
            let has = |prefix| {
                let mut top = xml::elements(document.root_element());
                top.any(|node| xml::tag(node).starts_with(prefix))
            };
            let is_empty =
                xml::libraries(&document).is_empty() && xsd::schemas(&document).is_empty();
            let is_needed = has("qoslibrar") && among.iter().any(|it| !is_type_file(it, &[]));
            !(is_empty || is_needed || has("ddsopcuagateway"))
        }),
        _ => false,
    }
}

fn extension(path: &Path) -> String {
    let extension = path.extension().unwrap_or_default();
    extension.to_string_lossy().to_ascii_lowercase()
}

fn start_of(name: String, text: String) -> Place {
    Place {
        file: Arc::new(File { name, text }),
        range: 0..0,
    }
}

impl Loader {
    /// Reads IDL, XML, XSD or a `.msg` file, and what it includes.
    pub fn file(&mut self, path: &Path) -> Result<()> {
        let start = self.open(path)?;
        self.parse(&start)
    }

    /// Reads `text` as if it were in the file `path`.
    pub fn text(&mut self, path: &Path, text: &str) -> Result<()> {
        self.parse(&start_of(path.display().to_string(), text.to_owned()))
    }

    /// Reads a `<types>` element of the document that is in the file `path`.
    pub fn element(&mut self, path: &Path, types: Node<'_, '_>) -> Result<()> {
        let text = types.document().input_text();
        let start = start_of(path.display().to_string(), text.to_owned());
        self.spend_text(text.len(), &start)?;
        xml::read(self, &start, types)
    }

    /// Resolves all names, and checks each type.
    pub fn finish(mut self) -> Result<Library> {
        self.find_messages()?;
        build::library(self)
    }

    fn open(&mut self, path: &Path) -> Result<Place> {
        let canonical = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        if let Some(start) = self.files.get(&canonical) {
            return Ok(start.clone());
        }
        let name = path.display().to_string();
        let file = text::read(path).map_err(|error| {
            let help = "give the path of an IDL, XML, XSD or .msg file that this user may read";
            Error::new(format!("cannot read {name}: {error}")).help(help)
        })?;
        if let Some(warning) = file.warning(&name) {
            self.warn(|| warning);
        }
        let start = start_of(name, file.text);
        if let Some((flaw, at)) = file.flaw {
            let error = start.with(at..at).error(flaw.cause());
            return Err(error.help("save the file as UTF-8"));
        }
        self.spend_text(start.file.text.len(), &start)?;
        self.files.insert(canonical, start.clone());
        Ok(start)
    }

    fn parse(&mut self, start: &Place) -> Result<()> {
        let File { name, text } = &*start.file;
        if !self.parsed.insert(name.clone()) {
            return Ok(());
        }
        let extension = extension(Path::new(name));
        if extension == "msg" {
            return msg::read(self, start, &msg::package(start)?);
        }
        match text.trim_start().chars().next() {
            None => return Err(start.error("this file is empty")),
            Some('<') => {}
            Some(_) if matches!(&*extension, "xml" | "xsd") => {}
            Some(_) => return idl::read(self, start),
        }
        let document = xml::parse(text).map_err(|(cause, at)| start.with(at..at).error(cause))?;
        let (schemas, types) = (xsd::schemas(&document), xml::libraries(&document));
        if schemas.is_empty() && types.is_empty() {
            let error = xml::place(start, document.root_element()).error("this holds no types");
            return Err(error.help("expected <types>, <dds> with <types> in it, or <xsd:schema>"));
        }
        (schemas.into_iter()).try_for_each(|schema| xsd::read(self, start, schema))?;
        (types.into_iter()).try_for_each(|types| xml::read(self, start, types))
    }

    /// Beside the file that names it, or in the search path. A ROS 2 package names its neighbours
    /// from the directory that holds them all.
    fn find(&self, written: &str, from: &Place) -> Option<PathBuf> {
        let directory = Path::new(&from.file.name).parent().unwrap_or(Path::new(""));
        let packages = written.contains("/msg/").then(|| directory.join("../.."));
        let roots = [directory].into_iter().chain(packages.as_deref());
        let roots = roots.chain(self.search_path.iter().map(PathBuf::as_path));
        let relative = written.replace('\\', "/");
        // Only a regular file, since a pipe or a device could keep the reader waiting.
        (roots.map(|root| root.join(&relative))).find(|path| path.is_file())
    }

    fn require(&mut self, written: &str, from: &Place) -> Result<Place> {
        let path = self.find(written, from).ok_or_else(|| {
            let help = "the path is relative to this file, or to a directory of the search path";
            (from.error(format!("cannot find {}", quoted(written)))).help(help)
        })?;
        self.open(&path).map_err(|error| error.at(from))
    }

    /// Reads a file of any format, unless that has been done.
    pub(crate) fn include(&mut self, written: &str, from: &Place) -> Result<()> {
        let start = self.require(written, from)?;
        self.descend(from)?;
        self.parse(&start)?;
        self.ascend();
        Ok(())
    }

    /// The text to put in the place of an `#include`. There is none if a message stands in for it.
    pub(crate) fn include_idl(&mut self, written: &str, from: &Place) -> Result<Option<Place>> {
        let message = written.strip_suffix(".idl").filter(|message| {
            self.find(written, from).is_none()
                && (msg::common(message).is_some()
                    || self.find(&format!("{message}.msg"), from).is_some())
        });
        match message {
            None => self.require(written, from).map(Some),
            Some(message) => {
                let name = Name::scoped(&message.replace('/', "::"), from.clone())?;
                self.wanted.push((name, false));
                Ok(None)
            }
        }
    }

    /// Reads the messages that are in use and that no file has defined.
    fn find_messages(&mut self) -> Result<()> {
        let (mut known, mut seen) = (HashSet::new(), 0);
        while let Some((name, is_sibling)) = self.wanted.pop() {
            let new = self.definitions[seen..].iter();
            known.extend(new.map(|definition| definition.name.text.clone()));
            seen = self.definitions.len();
            let full = name.text.trim_start_matches(':');
            if !known.insert(full.to_owned()) {
                continue;
            }
            let path = full.replace("::", "/");
            let (package, last) = (path.split('/').next(), path.rsplit('/').next());
            let sibling = last
                .filter(|_| is_sibling)
                .map(|last| format!("{last}.msg"));
            let others = ["msg", "idl"].map(|extension| format!("{path}.{extension}"));
            let mut candidates = sibling.iter().chain(&others);
            if let Some(found) = candidates.find_map(|it| self.find(it, &name.place)) {
                self.file(&found).map_err(|error| error.at(&name.place))?;
            } else if let Some((text, package)) = msg::common(&path).zip(package) {
                msg::read(self, &start_of(format!("{path}.msg"), text.into()), package)?;
            }
        }
        Ok(())
    }

    pub(crate) fn define(&mut self, definition: Definition) -> Result<()> {
        self.spend(4, &definition.name.place)?;
        self.definitions.push(definition);
        Ok(())
    }

    pub(crate) fn warn(&mut self, warning: impl FnOnce() -> String) {
        match self.warnings.len() {
            ..MAX_WARNINGS => self.warnings.push(warning()),
            MAX_WARNINGS => self
                .warnings
                .push("the type files give more warnings".into()),
            _ => {}
        }
    }

    pub(crate) fn spend(&mut self, tokens: usize, place: &Place) -> Result<()> {
        self.spent += tokens;
        if self.spent > MAX_TOKENS {
            let cause = format!("the type files come to more than {MAX_TOKENS} tokens");
            return Err(place
                .error(cause)
                .help("name only the files that are needed"));
        }
        Ok(())
    }

    pub(crate) fn spend_text(&mut self, bytes: usize, place: &Place) -> Result<()> {
        self.spend(bytes / BYTES_A_TOKEN, place)
    }

    /// Counts a search through a list, so that many of them cannot take quadratic time.
    pub(crate) fn spend_search(&mut self, items: usize, place: &Place) -> Result<()> {
        self.spend(items / ITEMS_A_TOKEN, place)
    }

    /// Counts one level of inclusion, which [`Self::ascend`] ends.
    pub(crate) fn descend(&mut self, from: &Place) -> Result<()> {
        self.depth += 1;
        match self.depth > MAX_NESTING {
            true => Err(from.error(format!("includes go more than {MAX_NESTING} deep"))),
            false => Ok(()),
        }
    }

    pub(crate) fn ascend(&mut self) {
        self.depth -= 1;
    }
}
