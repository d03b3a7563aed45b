//! What has moved between two reports.

use std::collections::HashMap;
use std::fmt;
use std::time::Duration;

use taktgate_engine::status::Reasons;

use super::text::{Count, Table};
use crate::report::Report;

/// Shows each route's rates from an earlier report to a later one, so much time apart.
#[derive(Debug)]
pub struct Rates<'a>(pub &'a Report, pub &'a Report, pub Duration);

impl fmt::Display for Rates<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["EACH SECOND", "NAME", ">CARRIED", ">DROPPED"]);
        let before = counts(self.0).collect::<HashMap<_, _>>();
        for (route, now) in counts(self.1) {
            let Some(then) = before.get(&route) else {
                continue;
            };
            let [carried, dropped] = [0, 1].map(|at| {
                let micros = self.2.as_micros().max(1);
                let change = u128::from(now[at].saturating_sub(then[at])) * 1_000_000;
                Count(
                    ((change + micros / 2) / micros)
                        .try_into()
                        .unwrap_or(u64::MAX),
                )
            });
            table.row([&route.0, &route.1, &carried, &dropped]);
        }
        table.fmt(f)
    }
}

/// The kind and the name of each route, with what it has carried and dropped.
fn counts(report: &Report) -> impl Iterator<Item = ((&str, String), [u64; 2])> {
    let row = |kind, name, carried, dropped: &Reasons| {
        ((kind, name), [carried, dropped.values().sum::<u64>()])
    };
    let readers = (report.status.readers.iter())
        .map(move |(name, it)| row("reader", name.clone(), it.forwarded, &it.dropped));
    let writers = (report.status.writers.iter())
        .map(move |(name, it)| row("writer", name.clone(), it.sent, &it.dropped));
    let outputs = (report.control.subscriptions.iter()).flat_map(move |(owner, subscription)| {
        (subscription.outputs.iter()).map(move |(name, it)| {
            row("output", format!("{owner}.{name}"), it.written, &it.dropped)
        })
    });
    readers.chain(writers).chain(outputs)
}
