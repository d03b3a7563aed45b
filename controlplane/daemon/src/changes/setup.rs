//! A configuration as two layers: the files, and the changes over them.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::rc::Rc;
use std::time::SystemTime;

use taktgate_config::Configuration;
use taktgate_edit::{Change, Document, Fate, Sieve, Stored, Tree, next_version, version_time};
use taktgate_engine::plan::Plan;
use taktgate_part14::{decode_document, encode_document};

use crate::error::Error;

/// The most changes that an account names.
const LISTED: usize = 50;

struct Files {
    configuration: Configuration,
    /// Their Document and its ConfigurationVersion, which a gateway with no server never needs.
    tree: OnceCell<Result<(Tree, u32), String>>,
}

/// Valid files, with those changes that fit them.
pub(crate) struct Setup {
    files: Rc<Files>,
    /// `None` while the files are in force as they are.
    changed: Option<(Configuration, Tree)>,
    /// Those that are set aside too. The version is that of this setup, or 0 for the files' own.
    stored: Stored,
    fates: Vec<Fate>,
}

impl Files {
    fn new(configuration: Configuration) -> Rc<Self> {
        let tree = OnceCell::new();
        Rc::new(Self {
            configuration,
            tree,
        })
    }

    fn tree(&self) -> Result<&(Tree, u32), Error> {
        let tree = self.tree.get_or_init(|| {
            // What comes back from the control plane has been through the codec. Had this not, an
            // element could seem changed for the form of a null.
            let bytes = encode_document(&self.configuration.document());
            let document = bytes
                .and_then(|it| decode_document(&it))
                .map_err(|it| it.reason)?;
            let version = document.configuration_version;
            Ok((Tree::of(document).map_err(|it| it.reason)?, version))
        });
        tree.as_ref().map_err(|why| {
            Error::Configuration(format!(
                "error: the files cannot be put in Part 14's form: {why}"
            ))
        })
    }
}

impl Setup {
    /// Sets aside the changes with which the configuration would be invalid.
    pub(crate) fn new(configuration: Configuration, stored: Stored) -> Self {
        Self::bare(Files::new(configuration), stored).sifted(|_| None)
    }

    /// With no change laid over the files yet.
    fn bare(files: Rc<Files>, stored: Stored) -> Self {
        Self {
            files,
            changed: None,
            fates: Vec::new(),
            stored,
        }
    }

    fn sifted(mut self, fault: impl Fn(usize) -> Option<String>) -> Self {
        let mut sieve = Sieve::new(self.stored.changes.len());
        while let Some(chosen) = sieve.trial() {
            let outcome = self.leaving_out(|at| fault(at).or((!chosen[at]).then(String::new)));
            sieve.judge(match outcome {
                Ok(whole) if chosen.iter().all(|it| *it) => return whole,
                outcome => outcome.map(drop).map_err(|error| summary(&error)),
            });
        }
        let faults = sieve.faults();
        if !faults.is_empty() {
            match self.leaving_out(|at| fault(at).or(faults[at].clone())) {
                Ok(setup) => return setup,
                Err(error) => self.fates = vec![Fate::Unfit(summary(&error)); faults.len()],
            }
        }
        self
    }

    /// The same files and changes, less those for which `fault` has one.
    pub(crate) fn leaving_out(
        &self,
        fault: impl Fn(usize) -> Option<String>,
    ) -> Result<Self, Error> {
        let (tree, fates) = self.files.tree()?.0.with(&self.stored.changes, fault);
        let configuration = (self.files.configuration).with_document(&self.document_of(&tree))?;
        Ok(Self {
            files: Rc::clone(&self.files),
            changed: Some((configuration, tree)),
            stored: self.stored.clone(),
            fates,
        })
    }

    /// The same changes over other files. With `as_before`, those that were unfit stay aside.
    pub(crate) fn with_files(&self, mut configuration: Configuration, as_before: bool) -> Self {
        configuration.keep_pipelines(self.configuration().plan());
        Self::bare(Files::new(configuration), self.stored.clone())
            .sifted(|at| self.fault(at).filter(|_| as_before))
    }

    /// The same files, with the changes that make `document` of them.
    pub(crate) fn edited(&self, document: Document) -> Result<Self, Error> {
        let tree_of = |document| Tree::of(document).map_err(|it| Error::Configuration(it.reason));
        let mut tree = tree_of(document)?;
        let mut document = self.document_of(&tree);
        let configuration = self.configuration().with_document(&document)?;
        if configuration.settle_names(&mut document) {
            tree = tree_of(document)?;
        }
        let mut changes = Change::between(&self.files.tree()?.0, &tree);
        let touched = Change::between(self.tree()?, &tree);
        let touched: HashSet<_> = touched.iter().map(Change::element).collect();
        let aside = || {
            (self.changes()).filter(|(it, fate)| !fate.holds() && !touched.contains(it.element()))
        };
        // Such an element may be disabled for want of its change, and that is no client's doing.
        let kept: HashSet<_> = aside().map(|(it, _)| it.element()).collect();
        changes.retain(|it| !kept.contains(it.element()));
        let mut fates = vec![Fate::InForce; changes.len()];
        for (change, fate) in aside() {
            changes.push(change.clone());
            fates.push(fate.clone());
        }
        Ok(Self {
            files: Rc::clone(&self.files),
            changed: Some((configuration, tree)),
            stored: Stored {
                version: self.stored.version,
                changes,
            },
            fates,
        })
    }

    /// The same files, less the changes that [`discard`] takes, and its account.
    pub(crate) fn without(&self, names: &[String]) -> Result<(Self, String), Error> {
        let mut rest = Self::bare(Rc::clone(&self.files), self.stored.clone());
        let account = discard(&mut rest.stored.changes, names)?;
        let kept = (self.stored.changes.iter().enumerate()).filter(|(_, it)| !is_named(it, names));
        let faults: Vec<_> = kept.map(|(at, _)| self.fault(at)).collect();
        // The files are resolved anew, so that their routes can be kept on their pipelines.
        match faults.is_empty() {
            true => Ok((rest.leaving_out(|_| None)?, account)),
            false => Ok((rest.sifted(|at| faults[at].clone()), account)),
        }
    }

    /// Readies this to take the place of `running`: routes stay on their pipelines, and another
    /// Document gets another version.
    pub(crate) fn follow(&mut self, running: &Self) {
        if let Some((configuration, _)) = &mut self.changed {
            configuration.keep_pipelines(running.plan());
        }
        if self.is_served() && self.tree().ok() != running.tree().ok() {
            self.stored.version = next_version(running.version(), version_time(SystemTime::now()));
        }
    }

    /// Lists the elements in which this differs from `running`.
    pub(crate) fn differences(&self, running: &Self) -> String {
        let both = running.tree().ok().zip(self.tree().ok());
        listed(&both.map_or(Vec::new(), |(old, new)| Change::between(old, new)))
    }

    /// Takes `time` as that of the last change, if that is later and the files state no version.
    pub(crate) fn date(&mut self, time: SystemTime) {
        if self.is_served() && self.files.tree().is_ok_and(|(_, version)| *version == 0) {
            self.stored.version = self.stored.version.max(version_time(time));
        }
    }

    pub(crate) fn configuration(&self) -> &Configuration {
        (self.changed.as_ref()).map_or(&self.files.configuration, |(changed, _)| changed)
    }

    pub(crate) fn into_configuration(self) -> Result<Configuration, Error> {
        match (self.changed, Rc::try_unwrap(self.files)) {
            (Some((configuration, _)), _) | (None, Ok(Files { configuration, .. })) => {
                Ok(configuration)
            }
            (None, Err(files)) => {
                let files = &files.configuration;
                Ok(files.with_document(&files.document())?)
            }
        }
    }

    pub(crate) fn plan(&self) -> &Plan {
        self.configuration().plan()
    }

    /// Whether a server shows the Document.
    pub(crate) fn is_served(&self) -> bool {
        !self.configuration().control_plan().opcua_servers.is_empty()
    }

    /// The Document in force, in OPC UA Binary.
    pub(crate) fn encoded(&self) -> Result<Vec<u8>, Error> {
        let bytes = encode_document(&self.document_of(self.tree()?));
        bytes.map_err(|error| Error::Start(error.reason))
    }

    pub(crate) fn version(&self) -> u32 {
        let files = self.files.tree().map_or(0, |(_, version)| *version);
        self.stored.version.max(files)
    }

    pub(crate) fn stored(&self) -> &Stored {
        &self.stored
    }

    pub(crate) fn changes(&self) -> impl Iterator<Item = (&Change, &Fate)> {
        self.stored.changes.iter().zip(&self.fates)
    }

    /// Why the change at this index is unfit.
    pub(crate) fn fault(&self, at: usize) -> Option<String> {
        match self.fates.get(at)? {
            Fate::Unfit(why) => Some(why.clone()),
            _ => None,
        }
    }

    fn tree(&self) -> Result<&Tree, Error> {
        match &self.changed {
            Some((_, tree)) => Ok(tree),
            None => Ok(&self.files.tree()?.0),
        }
    }

    fn document_of(&self, tree: &Tree) -> Document {
        Document {
            configuration_version: self.version(),
            ..tree.document()
        }
    }
}

/// The first cause that an error names.
pub(crate) fn summary(error: &Error) -> String {
    let text = error.to_string();
    let line = text.lines().next().unwrap_or_default();
    line.strip_prefix("error: ").unwrap_or(line).into()
}

fn is_named(change: &Change, names: &[String]) -> bool {
    names.is_empty() || names.iter().any(|name| change.concerns(name))
}

/// Takes out the changes that `names` select, or all if there is no name, and lists them.
pub(super) fn discard(changes: &mut Vec<Change>, names: &[String]) -> Result<String, Error> {
    if let Some(name) = (names.iter()).find(|name| !changes.iter().any(|it| it.concerns(name))) {
        return Err(Error::Start(format!(
            "no change is about {name:?}\n  = help: `taktgate changes` lists them"
        )));
    }
    let gone: Vec<_> = changes.extract_if(.., |it| is_named(it, names)).collect();
    let plural = if gone.len() == 1 { "" } else { "s" };
    Ok(format!(
        "discarded {} change{plural}{}",
        gone.len(),
        listed(&gone)
    ))
}

/// An indented line for each of the first few.
fn listed(changes: &[Change]) -> String {
    let line = |it: &Change| format!("\n  {} {}", it.verb(), it.element());
    changes.iter().take(LISTED).map(line).collect()
}
