//! The timetable's side of a change of Plan.

use super::Publisher;
use crate::pipeline::context::Context;
use crate::setup::RoutePasts;

impl Publisher {
    /// Starts the cycles. Each slot that `old` has too keeps its place, so it is neither missed nor
    /// sent twice.
    pub(in crate::pipeline) fn inherit(
        &mut self,
        old: &mut Self,
        pasts: &RoutePasts,
        cx: &Context,
    ) {
        let now = cx.clock.now();
        std::mem::swap(&mut self.write_time, &mut old.write_time);
        self.gap = old.gap;
        for (index, group) in self.groups.iter_mut().enumerate() {
            let mut running = Vec::new();
            if let Some(was) = pasts.groups.was(index) {
                group.inherit(&mut old.groups[was]);
                if !old.groups[was].waiting {
                    std::mem::swap(&mut running, &mut old.slots_of[was]);
                }
            }
            for &id in self.slots_of[index].iter().filter(|_| !group.waiting) {
                let slot = &mut self.slots[id];
                match running.iter().position(|&it| old.slots[it].is_like(slot)) {
                    Some(at) => slot.inherit(&mut old.slots[running.remove(at)]),
                    None => slot.realign(0, now, group.lead),
                }
                self.timetable.set(id, slot.due().0);
            }
        }
        for (id, (reader, cycle)) in (self.slots.len()..).zip(&mut self.releases) {
            let find = |was| old.releases.binary_search_by_key(&was, |it| it.0).ok();
            match pasts.readers.kept(*reader).and_then(find) {
                Some(at) => cycle.clone_from(&old.releases[at].1),
                None => cycle.follow(0, now),
            }
            self.timetable.set(id, cycle.due().0);
        }
    }
}
