//! Installs a schedule: all of it, or nothing.

use std::io::{self, ErrorKind};

use crate::kernel::ethtool::{Ethtool, Filter};
use crate::kernel::qdisc::{self, Qdisc, Tree};
use crate::link::Link;
use crate::port::Port;
use crate::schedule::Schedule;
use crate::show::commands;
use crate::steering::Rule;

/// What [`apply`] did, or would do.
#[derive(Debug, Default)]
pub struct Outcome {
    /// Each change, as the command that has the same effect. Empty if all was in place.
    pub changes: Vec<String>,
    /// What was left out, and why.
    pub notes: Vec<String>,
}

/// Makes the interfaces match the schedule, and touches nothing that matches already.
///
/// A dry run only reads, so it needs no privilege, and cannot tell what the kernel would refuse.
/// The error says what failed and what lacks, and whether all was put back.
pub fn apply(schedule: &Schedule, dry_run: bool) -> Result<Outcome, String> {
    install(schedule, dry_run, |_| false)
}

/// A link that `is_stopped` gets new queueing disciplines even if they match.
pub(crate) fn install(
    schedule: &Schedule,
    dry_run: bool,
    is_stopped: impl Fn(&Link) -> bool,
) -> Result<Outcome, String> {
    let mut work = Work {
        dry_run,
        outcome: Outcome::default(),
        undo: Vec::new(),
    };
    let links = schedule.links.iter();
    let ports = links.map(|link| Ok(port_of(link)?.map(|port| (link, port))));
    let ports: Vec<_> = ports.collect::<Result<_, String>>()?;
    let done = ports.into_iter().flatten().try_for_each(|(link, port)| {
        work.queue(link, port, is_stopped(link))?;
        work.steer(link)
    });
    let Err(error) = done else {
        return Ok(work.outcome);
    };
    let changed = !work.undo.is_empty();
    Err(match work.undo_from(0)[..] {
        [] if changed => format!("{error}\nAll changes were rolled back"),
        [] => format!("{error}\nNothing was changed"),
        ref failures => format!("{error}\nThe roll-back failed too: {}", failures.join("; ")),
    })
}

/// The link's port, if it is here. One that needs something must be here, and fit.
pub(crate) fn port_of(link: &Link) -> Result<Option<&Port>, String> {
    let name = &link.name;
    let Some(port) = &link.port else {
        let needed = link.queues.is_some() || !link.rules.is_empty();
        return if needed {
            Err(format!("this host has no interface {name}"))
        } else {
            Ok(None)
        };
    };
    let wanted = link.queues.as_ref().map_or(0, |queues| queues.list.len());
    if wanted > port.tx_queues.into() {
        return Err(format!(
            "the schedule needs {wanted} transmit queues, and {name} uses {}: run `{}`, or lower `queues`",
            port.tx_queues,
            commands::ethtool("-L", name, &format!("combined {wanted}")),
        ));
    }
    Ok(Some(port))
}

/// Whether `installed` is what the link needs. One that needs nothing may keep what others put there.
pub(crate) fn is_in_place(link: &Link, installed: &[Qdisc]) -> bool {
    match &qdisc::wanted(link)[..] {
        [] => !installed.iter().any(Qdisc::is_ours),
        wanted => wanted.iter().map(|it| &it.qdisc).eq(installed),
    }
}

/// Puts one thing back, and says what it is.
type Undo = (String, Box<dyn FnOnce() -> io::Result<()>>);

struct Work {
    dry_run: bool,
    outcome: Outcome,
    undo: Vec<Undo>,
}

impl Work {
    /// Records a change, and makes it unless this is a dry run.
    fn change<T>(
        &mut self,
        command: String,
        act: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<Option<T>> {
        let done = (!self.dry_run).then(act).transpose()?;
        self.outcome.changes.push(command);
        Ok(done)
    }

    fn on_failure(&mut self, what: String, undo: impl FnOnce() -> io::Result<()> + 'static) {
        self.undo.push((what, Box::new(undo)));
    }

    /// Undoes all but the first `kept` changes, newest first, and says what would not go back.
    fn undo_from(&mut self, kept: usize) -> Vec<String> {
        let undone = self.undo.drain(kept..).rev();
        let failures = undone.filter_map(|(what, undo)| Some(format!("{what}: {}", undo().err()?)));
        failures.collect()
    }

    fn queue(&mut self, link: &Link, port: &Port, anew: bool) -> Result<(), String> {
        let (name, index) = (&link.name, port.info.index);
        let unread = |error| format!("cannot read the queueing disciplines of {name}: {error}");
        let tree = Tree::open(index).map_err(unread)?;
        let before = tree.read().map_err(unread)?;
        if !anew && is_in_place(link, &before) {
            return Ok(());
        }
        let clear = commands::clear(name);
        if let Some(foreign) = before.iter().find(|it| !it.can_be_restored()) {
            return Err(format!(
                "{name} has a {} queueing discipline, which could not be put back after a failure: \
                 remove it with `{clear}`",
                foreign.kind
            ));
        }
        let occupied = !before.is_empty();
        let mut restore = Some(move || {
            let tree = Tree::open(index)?;
            tree.clear()?;
            qdisc::in_order(&before, |it| it).try_for_each(|qdisc| tree.add(qdisc))
        });
        // What the kernel refuses at the first step needs no putting back.
        let mut step = |command, act: &dyn Fn() -> io::Result<()>| {
            let done = self.change(command, act)?;
            if let Some(restore) = done.and_then(|()| restore.take()) {
                self.on_failure(format!("the queueing disciplines of {name}"), restore);
            }
            Ok(())
        };
        if occupied {
            step(clear, &|| tree.clear()).map_err(|error| {
                let hint = hint(&error, None, link);
                format!("cannot remove the queueing discipline of {name}: {error}{hint}")
            })?;
        }
        for wanted in qdisc::in_order(&qdisc::wanted(link), |it| &it.qdisc) {
            let Qdisc { kind, .. } = &wanted.qdisc;
            step(commands::tc(name, wanted), &|| tree.add(&wanted.qdisc)).map_err(|error| {
                let queue = wanted
                    .qdisc
                    .queue()
                    .map(|queue| format!("queue {queue} of "));
                let (queue, hint) = (queue.unwrap_or_default(), hint(&error, Some(kind), link));
                format!("cannot install {kind} on {queue}{name}: {error}{hint}")
            })?;
        }
        Ok(())
    }

    fn steer(&mut self, link: &Link) -> Result<(), String> {
        let name = &link.name;
        for rule in &link.rules {
            let kept = (self.undo.len(), self.outcome.changes.len());
            let Err(error) = self.add_rule(name, rule) else {
                continue;
            };
            let reason = match error.kind() {
                ErrorKind::Unsupported => "its driver has no such steering rules".to_owned(),
                _ => format!("{error}{}", privilege(&error)),
            };
            let Rule {
                connection, queue, ..
            } = rule;
            let failure = format!(
                "cannot steer connection {connection:?} to queue {queue} of {name}: {reason}"
            );
            if link.settings.steering == Some(true) || error.kind() == ErrorKind::PermissionDenied {
                return Err(failure);
            }
            self.outcome.changes.truncate(kept.1);
            let failures = self.undo_from(kept.0);
            self.outcome
                .notes
                .extend([failure].into_iter().chain(failures));
        }
        Ok(())
    }

    fn add_rule(&mut self, name: &str, rule: &Rule) -> io::Result<()> {
        let nic = Ethtool::open(name)?;
        // Some drivers list no rules until steering is on, and then they have none.
        let mut filters = match nic.filters() {
            Err(_) if !nic.steers() => None,
            filters => Some(filters?),
        };
        if !nic.steers() {
            let command = commands::ethtool("-K", name, "ntuple on");
            if self.change(command, || nic.set_steering(true))?.is_some() {
                let (what, nic) = (format!("ntuple on {name}"), Ethtool::open(name)?);
                self.on_failure(what, move || nic.set_steering(false));
                filters = Some(Ethtool::open(name)?.filters()?);
            }
        }
        let mut filter = Filter::new(rule);
        let mut held = filters.iter().flat_map(|filters| &filters.list);
        let replaced = held.find(|held| held.matches_as(&filter)).copied();
        if replaced.is_some_and(|held| held.queue == filter.queue) {
            return Ok(());
        }
        let command = commands::ethtool("-N", name, &rule.to_string());
        if let Some(held) = replaced {
            // An i225 refuses a second rule for the same frames, even in the first one's place.
            let command = commands::ethtool("-N", name, &format!("delete {}", held.location));
            if self
                .change(command, || nic.delete(held.location))?
                .is_some()
            {
                let (what, nic) = (
                    format!("rule {} of {name}", held.location),
                    Ethtool::open(name)?,
                );
                self.on_failure(what, move || nic.insert(held).map(drop));
            }
        }
        let insert = || {
            let full = || io::Error::other("its table of rules is full");
            filter.location = nic.filters()?.free_location().ok_or_else(full)?;
            nic.insert(filter)
        };
        if let Some(location) = self.change(command, insert)? {
            let what = format!("rule {location} of {name}");
            self.on_failure(what, move || nic.delete(location));
        }
        Ok(())
    }
}

fn privilege(error: &io::Error) -> &'static str {
    match error.kind() {
        ErrorKind::PermissionDenied => ". This needs CAP_NET_ADMIN: run it as root",
        _ => "",
    }
}

/// What most likely lacks, when the kernel refuses a queueing discipline of this `kind`.
fn hint(error: &io::Error, kind: Option<&str>, link: &Link) -> String {
    match (error.kind(), kind) {
        (ErrorKind::PermissionDenied, _) | (_, None) => privilege(error).to_owned(),
        (ErrorKind::NotFound, Some(kind)) => format!(
            ". This kernel lacks {kind}: load the module sch_{kind}, or use a kernel with CONFIG_NET_SCH_{}",
            kind.to_uppercase()
        ),
        (_, Some(kind)) if link.settings.offload && kind != "mqprio" => {
            let limits = match kind {
                "taprio" if link.settings.gates_open_once == Some(false) => {
                    ", or can open each gate only once in a cycle (`gates_open_once`)"
                }
                "cbs" => ", or has it only on its first queues",
                _ => "",
            };
            format!(
                ". The NIC may lack {kind} offload{limits}. With `offload = false` the kernel does the work"
            )
        }
        _ => String::new(),
    }
}
