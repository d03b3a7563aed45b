//! One DDS output: its sample, and when that is written or withdrawn.

use std::collections::{HashMap, HashSet, VecDeque};
use std::fmt::Display;
use std::mem;

use opcua::types::StatusCode;
use taktgate_cast::Target;
use taktgate_control_plan::status::{self, Reasons, State};
use taktgate_control_plan::subscription::{self as plan, Part, Source};
use taktgate_dds::{InstanceHandle, Writer};
use taktgate_opcua::Error;
use taktgate_uadp::plain::Variant;
use taktgate_xtypes::{Type, Value};

/// The index of an input, and that of one of its items.
pub(super) type ItemId = (usize, usize);

/// A member whose value comes from an item.
pub(super) struct Member {
    name: String,
    target: Target,
    pub(super) item: ItemId,
    pub(super) part: Part,
    /// Whether the sample holds the item's status, so that a Bad one need not withdraw it.
    excused: bool,
    /// Why the sample does not hold the item's last value.
    fault: Option<Fault>,
}

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    Waiting,
    Null,
    Misfit,
    Bad(StatusCode),
}

impl Fault {
    fn reason(self) -> &'static str {
        match self {
            Self::Waiting | Self::Bad(StatusCode::BadWaitingForInitialData) => "incomplete",
            Self::Null => "no_value",
            Self::Misfit => "does_not_fit",
            Self::Bad(_) => "bad_status",
        }
    }
}

/// The instances that readers take to be alive, oldest first, where items choose the key.
#[derive(Default)]
struct Instances {
    order: VecDeque<InstanceHandle>,
    samples: HashMap<InstanceHandle, Value>,
}

pub(super) struct Output {
    pub(super) name: String,
    pub(super) writer: usize,
    pub(super) members: Vec<Member>,
    pub(super) due: bool,
    ty: Type,
    sample: Value,
    /// An output with a field of an event is written for each event, and at no other time.
    of_events: bool,
    fired: bool,
    alive: bool,
    /// `None` where the key is constant.
    instances: Option<Instances>,
    max_instances: usize,
    written: u64,
    withdrawn: u64,
    dropped: Reasons,
    last_error: Option<String>,
    complains: bool,
}

impl Output {
    pub(super) fn new(plan: &plan::Output, within: &plan::Subscription) -> Result<Self, String> {
        let plan::Writer { ty, qos, .. } = &within.writers[plan.writer];
        let mut sample = ty.default_value().ok_or(format!("{ty} is too large"))?;
        let mut members = Vec::new();
        for plan::Assignment { member, source } in &plan.assignments {
            let target = Target::find(ty, member).map_err(|_| format!("{ty} has no {member}"))?;
            match *source {
                Source::Constant(ref constant) => {
                    let value = target.constant(constant).map_err(|it| it.to_string())?;
                    target.set(ty, &mut sample, value);
                }
                Source::Item { input, item, part } => members.push(Member {
                    name: member.clone(),
                    target,
                    item: (input, item),
                    part,
                    excused: false,
                    fault: Some(Fault::Waiting),
                }),
            }
        }
        let statuses = members.iter().filter(|it| it.part == Part::Status);
        let excused: HashSet<_> = statuses.map(|it| it.item).collect();
        (members.iter_mut()).for_each(|it| it.excused = excused.contains(&it.item));
        Ok(Self {
            name: plan.name.clone(),
            writer: plan.writer,
            due: true,
            ty: ty.clone(),
            sample,
            of_events: members
                .iter()
                .any(|it| matches!(it.part, Part::EventField(_))),
            fired: false,
            alive: false,
            instances: members
                .iter()
                .any(|it| it.target.is_key())
                .then(Instances::default),
            max_instances: qos.max_instances,
            members,
            written: 0,
            withdrawn: 0,
            dropped: Reasons::new(),
            last_error: None,
            complains: false,
        })
    }

    /// `opaque` says why a structure in `value` could not be decoded.
    pub(super) fn assign(&mut self, place: usize, value: &Variant, opaque: Option<&Error>) {
        let member = &mut self.members[place];
        self.fired |= matches!(member.part, Part::EventField(_));
        let misfit = match member.target.cast(value) {
            Ok(value) => {
                member.target.set(&self.ty, &mut self.sample, value);
                member.fault = None;
                return;
            }
            Err(misfit) => misfit,
        };
        let fault = if *value == Variant::Null {
            Fault::Null
        } else {
            Fault::Misfit
        };
        let is_news = member.fault.replace(fault) != Some(fault);
        let cause = opaque.map_or(&misfit as &dyn Display, |error| error);
        let text = format!("{}: {cause}", member.name);
        self.complain(&text, is_news);
        if !self.of_events {
            self.count(fault.reason());
        }
    }

    /// A member's item has a Bad status in place of a value.
    pub(super) fn refuse_bad(&mut self, place: usize) {
        if !self.members[place].excused && !self.of_events {
            self.count(Fault::Bad(StatusCode::Bad).reason());
        }
    }

    pub(super) fn flush(&mut self, writer: &Writer, statuses: &[Vec<StatusCode>]) {
        self.due = false;
        let fired = mem::take(&mut self.fired);
        match self.obstacle(statuses).map(|(_, fault)| fault) {
            None if fired || !self.of_events => self.write(writer),
            None => {}
            Some(fault) => {
                if fired {
                    self.count(fault.reason());
                }
                // One event that does not fit says nothing about those before it.
                if !self.of_events || matches!(fault, Fault::Bad(_)) {
                    self.withdraw(writer);
                }
            }
        }
    }

    /// What keeps the sample from being written. A Bad status goes first.
    fn obstacle(&self, statuses: &[Vec<StatusCode>]) -> Option<(&Member, Fault)> {
        let bad = self.members.iter().find_map(|it| {
            let status = statuses[it.item.0][it.item.1];
            (status.is_bad() && !it.excused).then_some((it, Fault::Bad(status)))
        });
        bad.or_else(|| self.members.iter().find_map(|it| Some((it, it.fault?))))
    }

    fn write(&mut self, writer: &Writer) {
        let outcome = self
            .remember(writer)
            .and_then(|()| writer.write(&self.sample, None));
        match outcome {
            Ok(()) => (self.alive, self.written) = (true, self.written + 1),
            Err(error) => {
                self.count(error.reason());
                self.complain(&error.to_string(), self.alive || self.last_error.is_none());
                self.withdraw(writer);
            }
        }
    }

    /// Notes the instance of the sample. If there are too many, the oldest is given up.
    fn remember(&mut self, writer: &Writer) -> Result<(), taktgate_dds::Error> {
        let Some(Instances { order, samples }) = &mut self.instances else {
            return Ok(());
        };
        let handle = writer.register(&self.sample)?;
        if samples.contains_key(&handle) {
            return Ok(());
        }
        if order.len() >= self.max_instances
            && let Some(oldest) = order.pop_front().and_then(|it| samples.remove(&it))
        {
            writer.unregister(&oldest, None)?;
        }
        order.push_back(handle);
        samples.insert(handle, self.sample.clone());
        Ok(())
    }

    /// Tells the readers that what they hold is no longer current.
    fn withdraw(&mut self, writer: &Writer) {
        if !mem::take(&mut self.alive) {
            return;
        }
        self.withdrawn += 1;
        let outcome = match self.instances.as_mut().map(mem::take) {
            // One failure must not leave the rest alive.
            Some(all) => (all.samples.values().map(|it| writer.unregister(it, None)))
                .reduce(Result::and)
                .unwrap_or(Ok(())),
            None => writer.unregister(&self.sample, None),
        };
        if let Err(error) = outcome {
            self.complain(&format!("cannot withdraw the sample: {error}"), true);
        }
    }

    fn count(&mut self, reason: &str) {
        *self.dropped.entry(reason.into()).or_default() += 1;
    }

    /// A value may hold a server's text, which is escaped here.
    fn complain(&mut self, text: &str, is_news: bool) {
        self.last_error = Some(Error::new(StatusCode::BadTypeMismatch, text).to_string());
        self.complains |= is_news;
    }

    /// What has begun to go wrong since this was last asked.
    pub(super) fn take_complaint(&mut self) -> Option<String> {
        mem::take(&mut self.complains).then(|| self.last_error.clone())?
    }

    pub(super) fn status(
        &self,
        statuses: &[Vec<StatusCode>],
        dds: status::Endpoint,
    ) -> status::Output {
        let obstacle = self.obstacle(statuses);
        let is_early = obstacle.map_or(self.last_error.is_none(), |it| {
            it.1.reason() == "incomplete"
        });
        status::Output {
            state: match (self.alive, is_early) {
                (true, _) => State::Operational,
                (false, true) => State::PreOperational,
                (false, false) => State::Error,
            },
            waiting_for: obstacle
                .filter(|_| !self.alive)
                .map(|(member, fault)| match fault {
                    Fault::Bad(status) => format!("{} ({status})", member.name),
                    _ => member.name.clone(),
                }),
            written: self.written,
            withdrawn: self.withdrawn,
            dropped: self.dropped.clone(),
            last_error: self.last_error.clone(),
            dds,
        }
    }
}
