//! The control plane's handle on the configuration.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use opcua_types::{self as ua, NodeId, StatusCode, Variant};
use taktgate_part14::File;
use tokio::sync::{self, mpsc, oneshot, watch};
use tracing::warn;

use crate::arguments::arguments;
use crate::ids::{Id, Ids};
use crate::methods::Call;
use crate::refusal::{Refusal, Result};
use crate::session::{Caller, Session, Sessions, lock};
use crate::sieve::Sieve;
use crate::tree::Tree;
use crate::update::{Done, Update};
use crate::{Document, Element, Nodes, file, parameters, versions};

/// How often a change is worked out anew because a reload has come between.
const ATTEMPTS: usize = 3;
/// How long a change waits for a session that has the file open for writing, and how often it looks.
const LOCK_PATIENCE: Duration = Duration::from_secs(3);
const LOCK_POLL: Duration = Duration::from_millis(20);
/// The most references of one CloseAndUpdate.
const MAX_REFERENCES: usize = 0xffff;

/// A Document that the supervisor is asked to put in force.
#[derive(Debug)]
pub struct Proposal {
    /// Its ConfigurationVersion is that of the Document from which it was made.
    pub document: Document,
    /// It is only to be validated.
    pub trial: bool,
    /// Takes the answer. An accepted Document is [published](Editor::publish) before that.
    pub verdict: oneshot::Sender<Result<()>>,
}

impl Proposal {
    /// The status for one that was made from a Document that is no longer in force.
    pub const STALE: StatusCode = StatusCode::BadTransactionPending;
}

/// Reads and changes the configuration in force. Clones are the same editor.
#[derive(Clone)]
pub struct Editor(Arc<Shared>);

struct Shared {
    documents: watch::Sender<Arc<Document>>,
    publisher_id: AtomicU64,
    /// Changes are made one at a time. `None` where no supervisor is asked.
    turn: sync::Mutex<Option<mpsc::Sender<Proposal>>>,
    proposals: sync::Mutex<mpsc::Receiver<Proposal>>,
    sessions: Mutex<Sessions>,
    handles: AtomicU32,
}

/// The right to make one change, and what it starts from.
struct Turn<'a> {
    editor: &'a Editor,
    supervisor: sync::MutexGuard<'a, Option<mpsc::Sender<Proposal>>>,
    nodes: Option<&'a dyn Nodes>,
    document: Arc<Document>,
    tree: Tree,
    now: u32,
}

/// One whose changes wait for [`Editor::next_proposal`].
impl Default for Editor {
    fn default() -> Self {
        Self::new(Document::default(), true)
    }
}

impl Editor {
    /// One with no supervisor, which accepts every change.
    pub fn detached(document: Document) -> Self {
        Self::new(document, false)
    }

    fn new(document: Document, supervised: bool) -> Self {
        let (supervisor, proposals) = mpsc::channel(1);
        Self(Arc::new(Shared {
            documents: watch::Sender::new(document.into()),
            publisher_id: AtomicU64::new(1),
            turn: supervised.then_some(supervisor).into(),
            proposals: proposals.into(),
            sessions: Mutex::default(),
            handles: AtomicU32::new(1),
        }))
    }

    /// Takes note of the Document that is in force.
    pub fn publish(&self, document: Document, default_publisher_id: u64) {
        self.0.publisher_id.store(default_publisher_id, Relaxed);
        self.0.documents.send_replace(document.into());
    }

    /// Waits for the next change that the supervisor is to judge.
    pub async fn next_proposal(&self) -> Option<Proposal> {
        self.0.proposals.lock().await.recv().await
    }

    /// The configuration in force.
    pub fn document(&self) -> Arc<Document> {
        Arc::clone(&self.0.documents.borrow())
    }

    /// Follows the configuration in force. It has a change before the call that made it returns.
    pub fn documents(&self) -> watch::Receiver<Arc<Document>> {
        self.0.documents.subscribe()
    }

    /// The PublisherId of a connection that is added without one.
    pub fn default_publisher_id(&self) -> u64 {
        self.0.publisher_id.load(Relaxed)
    }

    /// The Size of the PubSubConfiguration file.
    pub fn file_size(&self, nodes: &dyn Nodes) -> u64 {
        self.file(nodes).map_or(0, |bytes| bytes.len() as u64)
    }

    /// The OpenCount of the PubSubConfiguration file.
    pub fn open_count(&self) -> u16 {
        lock(&self.0.sessions)
            .open_count()
            .try_into()
            .unwrap_or(u16::MAX)
    }

    /// Makes a change as a whole, or not at all. `edit` runs again if a reload comes between.
    pub async fn change<T>(
        &self,
        mut edit: impl FnMut(&mut Document) -> Result<T> + Send,
    ) -> Result<T> {
        let outcome = self.edit(None, None, |tree, _| {
            let mut document = tree.document();
            let output = edit(&mut document)?;
            *tree = Tree::of(document)?;
            Ok(output)
        });
        (outcome.await).inspect_err(|refusal| warn!("a change is refused: {refusal}"))
    }

    /// Writes the parameter whose Variable has the BrowseNames `path` below `element`.
    pub async fn write(
        &self,
        nodes: &dyn Nodes,
        element: &Element,
        path: &[&str],
        value: &Variant,
    ) -> Result<()> {
        let write = |tree: &mut _, _| parameters::write(tree, nodes, (element, path), value);
        let outcome = self.edit(None, Some(nodes), write).await;
        outcome.map_err(|refusal| {
            let refusal =
                refusal.replace(StatusCode::BadInvalidArgument, StatusCode::BadOutOfRange);
            warn!(
                "a write to {} of {element} is refused: {refusal}",
                path.join("/")
            );
            refusal
        })
    }

    /// Calls a method by its BrowseName. `object` is the element that its Object belongs to.
    /// The caller's right to do so is not checked here.
    pub async fn call(
        &self,
        caller: &Caller,
        nodes: &dyn Nodes,
        object: &Element,
        method: &str,
        inputs: &[Variant],
    ) -> Result<Vec<Variant>> {
        let session = &caller.session;
        let outcome = match (object, method) {
            (Element::File, "Open") => self.open(session, nodes, inputs),
            (Element::File, "ReserveIds") => self.reserve_ids(session, inputs).await,
            (Element::File, "CloseAndUpdate") => self.close_and_update(caller, nodes, inputs).await,
            (Element::File, _) => session.use_file(method, inputs, Instant::now()),
            _ => {
                let call = |tree: &mut Tree, now| {
                    let ids = self.ids(tree, session);
                    Call {
                        tree,
                        nodes,
                        ids,
                        now,
                        object,
                        inputs,
                    }
                    .run(method)
                };
                let outcome = self.edit(Some(session), Some(nodes), call).await;
                // Enable and Disable have no argument that could be at fault.
                outcome.map_err(|refusal| match inputs {
                    [] => refusal.replace(
                        StatusCode::BadInvalidArgument,
                        StatusCode::BadConfigurationError,
                    ),
                    _ => refusal,
                })
            }
        };
        // Whoever may only read could otherwise fill the log.
        outcome.inspect_err(|refusal| {
            if !file::only_reads(method, inputs) {
                warn!("{method} on {object} is refused: {refusal}");
            }
        })
    }

    async fn edit<T>(
        &self,
        session: Option<&Session>,
        nodes: Option<&dyn Nodes>,
        mut edit: impl FnMut(&mut Tree, u32) -> Result<T>,
    ) -> Result<T> {
        self.await_file(session).await?;
        for _ in 0..ATTEMPTS {
            let turn = self.turn(nodes).await?;
            let mut tree = turn.tree.clone();
            let output = edit(&mut tree, turn.now)?;
            match turn.propose(tree, false).await {
                Err(refusal) if refusal.status == Proposal::STALE => {}
                outcome => return outcome.map(|()| output),
            }
        }
        Err(restless())
    }

    /// A session that has the file open for writing counts on nothing changing meanwhile (9.1.2).
    async fn await_file(&self, session: Option<&Session>) -> Result<()> {
        let deadline = Instant::now() + LOCK_PATIENCE;
        while lock(&self.0.sessions).is_locked(session, Instant::now()) {
            if Instant::now() >= deadline {
                return Err(Refusal::state(
                    "the PubSubConfiguration file is open for writing",
                ));
            }
            tokio::time::sleep(LOCK_POLL).await;
        }
        Ok(())
    }

    async fn turn<'a>(&'a self, nodes: Option<&'a dyn Nodes>) -> Result<Turn<'a>> {
        let supervisor = self.0.turn.lock().await;
        let document = self.document();
        Ok(Turn {
            editor: self,
            supervisor,
            nodes,
            tree: Tree::of((*document).clone())?,
            document,
            now: versions::version_time(SystemTime::now()),
        })
    }

    fn ids(&self, tree: &Tree, session: &Session) -> Ids {
        let reserved = lock(&self.0.sessions).reserved(session);
        Ids::new(tree, reserved, self.default_publisher_id())
    }

    fn file(&self, nodes: &dyn Nodes) -> Result<Vec<u8>> {
        let file = File::new(&self.document(), own_namespaces(nodes));
        let bytes = file.and_then(|file| taktgate_part14::encode(&file));
        bytes.map_err(|error| Refusal::new(StatusCode::BadEncodingError, error.reason))
    }

    fn open(
        &self,
        session: &Session,
        nodes: &dyn Nodes,
        inputs: &[Variant],
    ) -> Result<Vec<Variant>> {
        let handle = (self.0.handles.fetch_add(1, Relaxed), file::mode(inputs)?);
        lock(&self.0.sessions).open(session, handle, Instant::now(), || self.file(nodes))?;
        Ok(vec![handle.0.into()])
    }

    async fn reserve_ids(&self, session: &Session, inputs: &[Variant]) -> Result<Vec<Variant>> {
        let (profile, groups, writers): (ua::UAString, u16, u16) = arguments(inputs)?;
        if !profile
            .as_ref()
            .starts_with("http://opcfoundation.org/UA-Profile/Transport/pubsub-")
        {
            return Err(Refusal::invalid("that is no TransportProfileUri of PubSub"));
        }
        let turn = self.turn(None).await?;
        let mut ids = self.ids(&turn.tree, session);
        let groups = ids.take(Id::WriterGroup, groups.into())?;
        let writers = ids.take(Id::DataSetWriter, writers.into())?;
        lock(&self.0.sessions).enrol(session);
        let reserved = &mut session.holdings().reserved;
        reserved.extend(groups.iter().copied().map(Id::WriterGroup));
        reserved.extend(writers.iter().copied().map(Id::DataSetWriter));
        Ok(vec![
            ids.publisher_id(profile.as_ref()),
            groups.into(),
            writers.into(),
        ])
    }

    async fn close_and_update(
        &self,
        caller: &Caller,
        nodes: &dyn Nodes,
        inputs: &[Variant],
    ) -> Result<Vec<Variant>> {
        let (handle, complete, references): (_, bool, Vec<_>) = arguments(inputs)?;
        // Changes that have waited for the file come after this one.
        let mut first = Some(self.turn(Some(nodes)).await?);
        let (content, end) = caller.session.close_written(handle, Instant::now())?;
        match references.len() {
            0 => return Err(StatusCode::BadNothingToDo.into()),
            1..=MAX_REFERENCES => {}
            _ => return Err(StatusCode::BadTooManyOperations.into()),
        }
        // FileType cannot truncate, so a shorter configuration leaves the end of the old one.
        let document = written(&content[..end], own_namespaces(nodes))
            .or_else(|_| written(&content, own_namespaces(nodes)))
            .map_err(|error| Refusal::new(StatusCode::BadTypeMismatch, error.reason))?;
        let update = Update::new(document, &references, caller.security_key_admin);
        for _ in 0..ATTEMPTS {
            let turn = match first.take() {
                Some(turn) => turn,
                None => self.turn(Some(nodes)).await?,
            };
            if let Some((applied, outcomes)) = turn.update(&update, &caller.session, complete).await
            {
                return Ok(report(nodes, references, applied, outcomes));
            }
        }
        Err(restless())
    }
}

impl Turn<'_> {
    /// Has the supervisor judge `tree`, and put it in force unless this is a `trial`.
    async fn propose(&self, mut tree: Tree, trial: bool) -> Result<()> {
        if tree == self.tree {
            return Ok(());
        }
        versions::follow_groups(&self.tree, &mut tree, self.now);
        let mut document = tree.document();
        document.configuration_version = self.document.configuration_version;
        if let Some(nodes) = self.nodes {
            nodes.permits(&self.document, &document)?;
        }
        if let Some(supervisor) = &*self.supervisor {
            let (verdict, answer) = oneshot::channel();
            // A proposal that cannot be sent takes its channel with it.
            _ = supervisor
                .send(Proposal {
                    document,
                    trial,
                    verdict,
                })
                .await;
            answer.await.map_err(|_| StatusCode::BadShutdown)??;
        } else if !trial {
            document.configuration_version =
                versions::next_version(document.configuration_version, self.now);
            self.editor.0.documents.send_replace(document.into());
        }
        if !trial {
            // A reservation ends when its id is used.
            let used = Id::used(&tree);
            for session in lock(&self.editor.0.sessions).live() {
                session.holdings().reserved.retain(|id| !used.contains(id));
            }
        }
        Ok(())
    }

    /// Says whether anything was applied, and what became of each reference. `None` if a reload has
    /// come between.
    async fn update(
        &self,
        update: &Update,
        session: &Session,
        complete: bool,
    ) -> Option<(bool, Vec<Result<Done>>)> {
        let ids = self.editor.ids(&self.tree, session);
        let run = |fault: &(dyn Fn(usize) -> Option<Refusal> + Sync)| {
            let mut tree = self.tree.clone();
            let outcomes = update.run(&mut tree, (ids.clone(), self.now), fault);
            (tree, outcomes)
        };
        let fresh = |outcome: Result<()>| match outcome {
            Err(refusal) if refusal.status == Proposal::STALE => None,
            outcome => Some(outcome),
        };
        let mut sieve = Sieve::new(update.len());
        while let Some(chosen) = sieve.trial() {
            let (tree, _) = run(&|at| (!chosen[at]).then(|| StatusCode::BadNotFound.into()));
            sieve.judge(fresh(self.propose(tree, true).await)?);
        }
        let faults = sieve.faults();
        let (tree, mut outcomes) = run(&|at| faults[at].clone());
        let good = outcomes.iter().flatten().count();
        if good == 0 || (complete && good < outcomes.len()) {
            return Some((false, outcomes));
        }
        let verdict = fresh(self.propose(tree, false).await)?;
        if let Err(refusal) = &verdict {
            (outcomes.iter_mut().filter(|it| it.is_ok())).for_each(|it| *it = Err(refusal.clone()));
        }
        Some((verdict.is_ok(), outcomes))
    }
}

/// A file leaves out the standard's namespace.
fn own_namespaces(nodes: &dyn Nodes) -> Vec<String> {
    nodes.namespaces().into_iter().skip(1).collect()
}

/// The Document in a client's file, with the server's indices for the server's namespaces. Those
/// are what the methods give, so an element that is written back as it was read has not changed.
fn written(content: &[u8], own: Vec<String>) -> Result<Document, taktgate_part14::Error> {
    let (mut file, count) = (taktgate_part14::decode(content)?, own.len());
    if file
        .namespaces
        .iter()
        .zip(&own)
        .any(|(given, own)| given != own)
    {
        file = File::new(&file.into_document()?, own)?;
    }
    // An index with no URI stays as it is.
    file.namespaces
        .iter_mut()
        .take(count)
        .for_each(String::clear);
    file.into_document()
}

/// The output arguments of CloseAndUpdate.
fn report(
    nodes: &dyn Nodes,
    references: Vec<ua::PubSubConfigurationRefDataType>,
    applied: bool,
    outcomes: Vec<Result<Done>>,
) -> Vec<Variant> {
    /// The most refusals of one update that are logged.
    const LOGGED: usize = 8;
    let refused = outcomes
        .iter()
        .enumerate()
        .filter_map(|(at, it)| Some((at, it.as_ref().err()?)));
    for (at, refusal) in refused.take(LOGGED) {
        warn!("reference {at} of CloseAndUpdate is refused: {refusal}");
    }
    let (mut results, mut values, mut objects) = (Vec::new(), Vec::new(), Vec::new());
    for (reference, outcome) in references.into_iter().zip(outcomes) {
        results.push(
            outcome
                .as_ref()
                .map_or_else(|it| it.status, |_| StatusCode::Good),
        );
        let done = outcome.ok().filter(|_| applied);
        objects.push(
            done.as_ref()
                .map_or(NodeId::null(), |it| nodes.node_id(&it.element)),
        );
        values.extend(done.and_then(|it| it.assigned).map(|(name, identifier)| {
            ua::PubSubConfigurationValueDataType {
                configuration_element: reference,
                name,
                identifier,
            }
        }));
    }
    vec![
        applied.into(),
        results.into(),
        values.into(),
        objects.into(),
    ]
}

fn restless() -> Refusal {
    Refusal::state("the configuration keeps being reloaded")
}
