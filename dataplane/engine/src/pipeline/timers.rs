//! Deadlines for a fixed set of things, earliest first, with no allocation after set-up.

const UNSET: usize = usize::MAX;

/// An indexed binary heap. Equal deadlines come out in the order of their ids.
#[derive(Debug)]
pub(super) struct Timers {
    heap: Vec<(u64, usize)>,
    /// Where each id is in the heap.
    places: Box<[usize]>,
}

impl Timers {
    /// For the ids below `count`.
    pub(super) fn new(count: usize) -> Self {
        Self {
            heap: Vec::with_capacity(count),
            places: vec![UNSET; count].into(),
        }
    }

    #[inline]
    pub(super) fn next(&self) -> Option<(u64, usize)> {
        self.heap.first().copied()
    }

    /// When the timer of `id` fires, if it is set.
    pub(super) fn deadline(&self, id: usize) -> Option<u64> {
        self.heap.get(self.places[id]).map(|entry| entry.0)
    }

    /// Sets the timer of `id`, unless it is already set to fire no later.
    #[inline]
    pub(super) fn arm(&mut self, id: usize, deadline: u64) {
        let mut place = self.places[id];
        if place == UNSET {
            place = self.heap.len();
            self.heap.push((deadline, id));
        } else if self.heap[place].0 <= deadline {
            return;
        }
        while place > 0 && self.heap[(place - 1) / 2] > (deadline, id) {
            self.put(place, self.heap[(place - 1) / 2]);
            place = (place - 1) / 2;
        }
        self.put(place, (deadline, id));
    }

    /// Sets the timer of `id`, whatever it was set to.
    pub(super) fn set(&mut self, id: usize, deadline: u64) {
        let mut place = self.places[id];
        if place != UNSET {
            // Raised to the top, it is taken out like any that is due.
            while place > 0 {
                self.put(place, self.heap[(place - 1) / 2]);
                place = (place - 1) / 2;
            }
            self.put(0, (0, id));
            self.take_due(0);
        }
        self.arm(id, deadline);
    }

    /// Takes the earliest timer, if it fires by `time`.
    pub(super) fn take_due(&mut self, time: u64) -> Option<usize> {
        let (_, id) = self.next().filter(|&(deadline, _)| deadline <= time)?;
        self.heap.swap_remove(0);
        self.places[id] = UNSET;
        if let Some(moved) = self.next() {
            let mut place = 0;
            loop {
                let children = 2 * place + 1..self.heap.len().min(2 * place + 3);
                match children.min_by_key(|&child| self.heap[child]) {
                    Some(child) if self.heap[child] < moved => {
                        self.put(place, self.heap[child]);
                        place = child;
                    }
                    _ => break,
                }
            }
            self.put(place, moved);
        }
        Some(id)
    }

    fn put(&mut self, place: usize, entry: (u64, usize)) {
        self.heap[place] = entry;
        self.places[entry.1] = place;
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn timers_fire_as_a_sorted_list_would() {
        let (mut timers, mut model) = (Timers::new(50), BTreeMap::new());
        let mut seed = 1_u32;
        let mut random = |below: u32| {
            seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            (seed >> 8) % below
        };
        for _ in 0..20_000 {
            let (id, time) = (random(50) as usize, u64::from(random(100)));
            if random(4) == 0 {
                timers.set(id, time);
                model.insert(id, time);
            } else if random(3) > 0 {
                timers.arm(id, time);
                let deadline = model.entry(id).or_insert(time);
                *deadline = time.min(*deadline);
            } else {
                let first = model.iter().map(|(&id, &deadline)| (deadline, id)).min();
                let due = first.filter(|first| first.0 <= time).map(|first| first.1);
                assert_eq!(timers.take_due(time), due);
                due.map(|id| model.remove(&id));
            }
        }
    }
}
