//! Which priority takes which queue, and what shapes each. Traffic class `q` is queue `q`.

use std::collections::BTreeMap;

use taktgate_plan::link::Failure;
use taktgate_plan::plan::Class;

/// What mqprio and taprio hold, of both priorities and traffic classes.
pub(crate) const CLASSES: usize = 16;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Queues {
    /// By socket priority.
    pub(crate) map: [u8; CLASSES],
    pub(crate) list: Vec<Queue>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Queue {
    /// The entries of the priority table that name it.
    pub(crate) labels: Vec<String>,
    /// In bits a second.
    pub(crate) reserved: Option<u64>,
    /// Whether it carries streams that have slots.
    pub(crate) scheduled: bool,
}

/// The parameters of a credit-based shaper (IEEE 802.1Q, 8.6.8.2 and Annex L), in kbit/s and bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Credit {
    pub(crate) idle_slope: i32,
    pub(crate) send_slope: i32,
    pub(crate) high: i32,
    pub(crate) low: i32,
}

impl Queues {
    /// The queues of `interface`, which has `count`. `table` is where its `classes` are written.
    pub(crate) fn new(
        interface: &str,
        count: u16,
        classes: &[Class],
        table: &[&str],
    ) -> Result<Self, Failure> {
        let mut list = vec![Queue::default(); usize::from(count).min(CLASSES)];
        let mut mapped = BTreeMap::new();
        for class in classes {
            let (name, priority) = (class.name.as_str(), class.marking.priority());
            let fault = |key, message: String| {
                Failure::setting(message, table.iter().copied().chain([name, key]))
            };
            let rival = mapped.entry(priority).or_insert(class);
            if rival.marking.queue != class.marking.queue {
                return Err(fault(
                    "socket_priority",
                    format!(
                        "{name:?} and {:?} share the socket priority {priority}, so they cannot have \
                     different queues: give one another `socket_priority`",
                        rival.name
                    ),
                ));
            }
            let Some(number) = class.marking.queue else {
                continue;
            };
            if !(1..CLASSES).contains(&(priority as usize)) {
                return Err(fault(
                    "socket_priority",
                    format!(
                        "the socket priority {priority} cannot pick a queue: 0 is that of all other \
                     traffic, and the kernel maps only up to 15. Give {name:?} a `socket_priority` \
                     from 8 to 15"
                    ),
                ));
            }
            let last = list.len() - 1;
            let queue = list.get_mut(usize::from(number)).ok_or_else(|| {
                let message = format!("on {interface} only queues 0 to {last} can be picked");
                fault("queue", message)
            })?;
            queue.labels.push(name.to_owned());
            if let Some(rate) = class.reserved_bandwidth {
                *queue.reserved.get_or_insert(0) += rate;
            }
        }
        // A NIC that has strict priority serves its first queue first.
        let rest = list.iter().rposition(|queue| queue.labels.is_empty());
        let rest = rest.and_then(|at| u8::try_from(at).ok()).ok_or_else(|| {
            let message = format!(
                "priorities take all {} queues of {interface}: leave one for ARP, PTP and the rest",
                list.len()
            );
            Failure::setting(message, ["interface", interface, "queues"])
        })?;
        let mut map = [rest; CLASSES];
        for (priority, class) in mapped {
            if let Some(queue) = class.marking.queue.and_then(|it| u8::try_from(it).ok()) {
                map[priority as usize] = queue;
            }
        }
        Ok(Self { map, list })
    }

    /// The queue of all that no label steers.
    pub(crate) fn best_effort(&self) -> usize {
        self.map[0].into()
    }

    pub(crate) fn of_priority(&self, priority: u32) -> usize {
        self.map[priority as usize % CLASSES].into()
    }

    /// The shaper of a queue, on a link of `speed` whose longest frame takes `frame` bytes. The
    /// reservations together are below that speed.
    pub(crate) fn credit(&self, queue: usize, speed: u64, frame: u64) -> Option<Credit> {
        let idle = self.list[queue].reserved?.div_ceil(1000);
        let before = self.list[..queue].iter().filter_map(|queue| queue.reserved);
        let (higher, taken) = before.fold((0, 0), |(n, sum), rate| (n + 1, sum + rate / 1000));
        let speed = speed / 1000;
        let drain = speed.saturating_sub(idle);
        // Credit builds up behind one lower frame, and behind a burst of each higher class.
        let high = (idle * frame).div_ceil(speed.saturating_sub(taken).max(1))
            + (idle * frame * higher).div_ceil(speed);
        let narrow = |value: u64| i32::try_from(value).unwrap_or(i32::MAX);
        Some(Credit {
            idle_slope: narrow(idle),
            send_slope: -narrow(drain),
            high: narrow(high),
            low: -narrow((drain * frame).div_ceil(speed)),
        })
    }
}
