//! The types that files gave, found by the names that users call them.

use taktgate_xtypes::Type;

use crate::{Error, quoted, xml, xsd};

/// Linked types, in the order of their definitions.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Library {
    /// The types.
    pub types: taktgate_xtypes::Library,
    /// What was left out or guessed. Each is one line.
    pub warnings: Vec<String>,
}

impl Library {
    /// Finds `pkg::Name`, also as `pkg.Name`; a ROS 2 message also as `pkg/msg/Name`, `pkg/Name` or
    /// `pkg::msg::dds_::Name_`; and any of these in another letter case, if only one type fits.
    pub fn get(&self, name: &str) -> Option<&Type> {
        let name = name.trim();
        let scoped = name.replace(['.', '/'], "::");
        let short = (name.split_once('/')).map(|(package, rest)| format!("{package}::msg::{rest}"));
        let wire = (scoped.strip_suffix('_')).map(|name| name.replace("::dds_::", "::"));
        let forms = || [&scoped].into_iter().chain(&short).chain(&wire);
        forms().find_map(|form| self.types.get(form)).or_else(|| {
            let fits = |name: &&str| {
                forms().any(|form| name.eq_ignore_ascii_case(form.trim_start_matches(':')))
            };
            let mut fitting = self.names().filter(fits);
            let only = fitting.next().filter(|_| fitting.next().is_none())?;
            self.types.get(only)
        })
    }

    /// As [`Self::get`], with a hint in the error.
    pub fn require(&self, name: &str) -> Result<&Type, Error> {
        self.get(name).ok_or_else(|| {
            let error = Error::new(format!("unknown type {}", quoted(name)));
            (error.help("give the file that defines it")).suggest(name, self.names())
        })
    }

    /// The full name of each type.
    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.types.iter().filter_map(Type::name)
    }
}

/// A representation of types that can be written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// IDL 4 (7.3.1).
    Idl,
    /// XML (7.3.2).
    Xml,
    /// XML Schema (7.3.3).
    Xsd,
}

impl Format {
    /// One self-contained document, with each type after those that it uses.
    pub fn write(self, types: &taktgate_xtypes::Library) -> String {
        match self {
            Self::Idl => types.to_idl(),
            Self::Xml => xml::write(types),
            Self::Xsd => xsd::write(types),
        }
    }
}
