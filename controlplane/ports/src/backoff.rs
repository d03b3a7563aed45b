//! The pauses between attempts to connect.

use std::time::Duration;

/// They double from the first to the last.
#[derive(Debug)]
pub struct Backoff(Duration);

impl Default for Backoff {
    fn default() -> Self {
        Self(Self::FIRST)
    }
}

impl Backoff {
    pub(crate) const FIRST: Duration = Duration::from_millis(100);
    const LAST: Duration = Duration::from_secs(5);

    /// The pause after an attempt, given how long it `lasted` if it led to a session.
    pub fn after(&mut self, lasted: Option<Duration>) -> Duration {
        // A peer that accepts and then hangs up must not be called in a tight loop.
        let pause = if lasted >= Some(Self::LAST) {
            Self::FIRST
        } else {
            self.0
        };
        self.0 = (2 * pause).min(Self::LAST);
        pause
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_lasting_session_shortens_the_pause() {
        let mut backoff = Backoff::default();
        let lasted = [
            None,
            Some(4),
            None,
            None,
            None,
            None,
            None,
            None,
            Some(5),
            None,
        ];
        let pauses = lasted.map(|it| backoff.after(it.map(Duration::from_secs)).as_millis());
        assert_eq!(
            pauses,
            [100, 200, 400, 800, 1600, 3200, 5000, 5000, 100, 200]
        );
    }
}
