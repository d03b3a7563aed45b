//! Checks all the tags and statuses of a block at once, sixteen bytes at a time.

const WIDTH: usize = 16;

/// The significant bits of some bytes, and what they must be.
#[derive(Debug)]
pub(super) struct Pattern {
    /// One for each whole sixteen bytes.
    windows: Box<[Window]>,
    /// For the last sixteen bytes, or for all if there are fewer.
    tail: Window,
}

impl Pattern {
    /// `None` if no bit is significant.
    pub(super) fn new(expected: &[u8], significant: &[u8]) -> Option<Box<Self>> {
        let window = |at| {
            let part =
                |bytes: &[u8]| std::array::from_fn(|i| bytes.get(at + i).copied().unwrap_or(0));
            Window {
                expected: part(expected),
                significant: part(significant),
            }
        };
        significant.iter().any(|&bits| bits != 0).then(|| {
            Box::new(Self {
                windows: (0..expected.len() / WIDTH)
                    .map(|index| window(index * WIDTH))
                    .collect(),
                tail: window(expected.len().saturating_sub(WIDTH)),
            })
        })
    }

    /// `bytes` must be as long as those that the pattern was made from.
    #[inline(always)]
    pub(super) fn matches(&self, bytes: &[u8]) -> bool {
        let Some(tail) = bytes.last_chunk() else {
            let rules = self.tail.expected.iter().zip(&self.tail.significant);
            return bytes
                .iter()
                .zip(rules)
                .all(|(seen, (expected, significant))| (seen ^ expected) & significant == 0);
        };
        let mut differences = [0; WIDTH];
        self.tail.compare(tail, &mut differences);
        for (window, seen) in self.windows.iter().zip(bytes.as_chunks().0) {
            window.compare(seen, &mut differences);
        }
        differences == [0; WIDTH]
    }
}

/// Aligned, so that vector instructions can take its halves straight from memory.
#[derive(Debug)]
#[repr(align(16))]
struct Window {
    expected: [u8; WIDTH],
    significant: [u8; WIDTH],
}

impl Window {
    /// Has no branch, and so becomes three vector instructions.
    #[inline(always)]
    fn compare(&self, seen: &[u8; WIDTH], differences: &mut [u8; WIDTH]) {
        for i in 0..WIDTH {
            differences[i] |= (seen[i] ^ self.expected[i]) & self.significant[i];
        }
    }
}
