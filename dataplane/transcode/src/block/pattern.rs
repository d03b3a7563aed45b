//! Checks all the tags and statuses of a block at once, sixteen bytes at a time.

/// The significant bits of some bytes, and what they must be.
#[derive(Debug, Default)]
pub(super) struct Pattern {
    wide: Box<[Window<16>]>,
    /// For a block that no wide window fits in.
    narrow: Box<[Window<1>]>,
}

impl Pattern {
    pub(super) fn new(expected: &[u8], significant: &[u8]) -> Self {
        if expected.len() >= 16 {
            Self {
                wide: Window::cover(expected, significant),
                narrow: Box::default(),
            }
        } else {
            Self {
                wide: Box::default(),
                narrow: Window::cover(expected, significant),
            }
        }
    }

    /// `bytes` must be as long as those that the pattern was made from.
    #[inline(always)]
    pub(super) fn matches(&self, bytes: &[u8]) -> bool {
        (self.wide.is_empty() || Window::all_match(&self.wide, bytes))
            && (self.narrow.is_empty() || Window::all_match(&self.narrow, bytes))
    }
}

#[derive(Debug)]
struct Window<const N: usize> {
    expected: [u8; N],
    significant: [u8; N],
    at: usize,
}

impl<const N: usize> Window<N> {
    /// The fewest windows that cover every significant bit and stay within the bytes.
    fn cover(expected: &[u8], significant: &[u8]) -> Box<[Self]> {
        let mut windows = Vec::new();
        let mut covered = 0;
        while let Some(skipped) = significant[covered..].iter().position(|&bits| bits != 0) {
            let at = (covered + skipped).min(significant.len() - N);
            windows.push(Self {
                expected: std::array::from_fn(|i| expected[at + i]),
                significant: std::array::from_fn(|i| significant[at + i]),
                at,
            });
            covered = at + N;
        }
        windows.into()
    }

    /// Has no branch on the data, so that the inner loop becomes three vector instructions.
    #[inline]
    fn all_match(windows: &[Self], bytes: &[u8]) -> bool {
        let Some(last) = bytes.len().checked_sub(N) else {
            return false;
        };
        let mut differences = [0; N];
        for window in windows {
            if window.at > last {
                return false;
            }
            let seen = &bytes[window.at..window.at + N];
            for i in 0..N {
                differences[i] |= (seen[i] ^ window.expected[i]) & window.significant[i];
            }
        }
        differences == [0; N]
    }
}
