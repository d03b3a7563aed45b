//! The diagnostics counters of one component (9.1.11.5).

use opcua::types::PubSubDiagnosticsCounterClassification::{self as Class, Error, Information};
use opcua::types::{DateTime, DiagnosticsLevel};

use super::index::Place;

macro_rules! kinds {
    ($($kind:ident: $level:ident $class:ident,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(super) enum Kind { $($kind,)* }

        impl Kind {
            pub(super) const ALL: &[Self] = &[$(Self::$kind,)*];

            pub(super) fn name(self) -> &'static str {
                match self { $(Self::$kind => stringify!($kind),)* }
            }

            pub(super) fn level(self) -> DiagnosticsLevel {
                match self { $(Self::$kind => DiagnosticsLevel::$level,)* }
            }

            pub(super) fn class(self) -> Class {
                match self { $(Self::$kind => $class,)* }
            }
        }
    };
}

// Tables 284, 294, 297, 300 and 303.
kinds! {
    StateError: Basic Error,
    StateOperationalByMethod: Basic Information,
    StateOperationalByParent: Basic Information,
    StateOperationalFromError: Basic Information,
    StatePausedByParent: Basic Information,
    StateDisabledByMethod: Basic Information,
    SentNetworkMessages: Basic Information,
    FailedTransmissions: Basic Error,
    EncryptionErrors: Advanced Error,
    ReceivedNetworkMessages: Basic Information,
    ReceivedInvalidNetworkMessages: Advanced Error,
    DecryptionErrors: Advanced Error,
    FailedDataSetMessages: Basic Error,
}

impl Kind {
    pub(super) fn belongs_to(self, place: Place) -> bool {
        match self {
            Self::SentNetworkMessages | Self::FailedTransmissions | Self::EncryptionErrors => {
                matches!(place, Place::WriterGroup(..))
            }
            Self::ReceivedNetworkMessages | Self::ReceivedInvalidNetworkMessages => {
                matches!(place, Place::ReaderGroup(..))
            }
            Self::DecryptionErrors => matches!(place, Place::ReaderGroup(..) | Place::Reader(..)),
            Self::FailedDataSetMessages => matches!(place, Place::Writer(..) | Place::Reader(..)),
            _ => true,
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Count {
    pub(super) value: u32,
    /// When it left 0, and when it last counted.
    pub(super) times: Option<(DateTime, DateTime)>,
}

/// Follows a total of the status, which starts again with its route or its process.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Meter(u64);

impl Meter {
    /// How much it has grown.
    pub(super) fn read(&mut self, total: u64) -> u64 {
        let before = std::mem::replace(&mut self.0, total);
        total.checked_sub(before).unwrap_or(total)
    }
}

pub(super) struct Counters {
    level: DiagnosticsLevel,
    counts: [Count; Kind::ALL.len()],
    meters: [Meter; Kind::ALL.len()],
}

impl Default for Counters {
    fn default() -> Self {
        Self {
            // The pipelines count whether or not anybody looks, so a lower level saves nothing.
            level: DiagnosticsLevel::Info,
            counts: Default::default(),
            meters: Default::default(),
        }
    }
}

impl Counters {
    pub(super) fn level(&self) -> DiagnosticsLevel {
        self.level
    }

    pub(super) fn provides(&self, level: DiagnosticsLevel) -> bool {
        level as i32 <= self.level as i32
    }

    pub(super) fn set_level(&mut self, level: DiagnosticsLevel) {
        self.level = level;
        for &kind in Kind::ALL {
            if !self.provides(kind.level()) {
                self.counts[kind as usize] = Count::default();
            }
        }
    }

    pub(super) fn reset(&mut self) {
        self.counts = Default::default();
    }

    pub(super) fn forget_totals(&mut self) {
        self.meters = Default::default();
    }

    pub(super) fn add(&mut self, kind: Kind, amount: u64, now: DateTime) {
        if amount > 0 && self.provides(kind.level()) {
            let count = &mut self.counts[kind as usize];
            count.value = (count.value).saturating_add(amount.try_into().unwrap_or(u32::MAX));
            count.times = Some((count.times.map_or(now, |it| it.0), now));
        }
    }

    /// Adds what `total` has grown by, and gives that.
    pub(super) fn follow(&mut self, kind: Kind, total: u64, now: DateTime) -> u64 {
        let growth = self.meters[kind as usize].read(total);
        self.add(kind, growth, now);
        growth
    }

    pub(super) fn get(&self, kind: Kind) -> Count {
        self.counts[kind as usize]
    }

    pub(super) fn total(&self, class: Class) -> Count {
        let own = Kind::ALL.iter().filter(|it| it.class() == class);
        own.map(|&kind| self.get(kind))
            .fold(Count::default(), |sum, count| Count {
                value: sum.value.saturating_add(count.value),
                times: (sum.times.into_iter().chain(count.times))
                    .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))),
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_outlasts_its_source_and_stops_at_the_maximum() {
        let (mut counters, kind) = (Counters::default(), Kind::SentNetworkMessages);
        let at = |tick: i64| DateTime::from(130_000_000_000_000_000 + tick);
        for (tick, total) in [(1, 0), (2, 10), (3, 15), (4, 3)] {
            counters.follow(kind, total, at(tick));
        }
        let times = Some((at(2), at(4)));
        assert_eq!(counters.get(kind), Count { value: 18, times });
        counters.reset();
        counters.follow(kind, 4, at(5));
        assert_eq!(counters.get(kind).value, 1);
        counters.follow(kind, 1 << 40, at(6));
        counters.follow(kind, 1 << 41, at(7));
        counters.add(Kind::StateOperationalByParent, 1, at(6));
        let (value, times) = (u32::MAX, Some((at(5), at(7))));
        assert_eq!(counters.total(Information), Count { value, times });
    }

    #[test]
    fn a_counter_that_was_inactive_starts_at_zero() {
        let (mut counters, kind) = (Counters::default(), Kind::DecryptionErrors);
        counters.follow(kind, 5, DateTime::now());
        counters.set_level(DiagnosticsLevel::Basic);
        counters.follow(kind, 9, DateTime::now());
        assert_eq!(counters.total(Error).value, 0);
        counters.set_level(DiagnosticsLevel::Advanced);
        counters.follow(kind, 11, DateTime::now());
        assert_eq!(counters.total(Error).value, 2);
    }
}
