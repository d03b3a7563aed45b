//! Finds a message over which a broker hangs up each time, so that it is not sent for ever.
//!
//! That is all that a broker of MQTT 3.1.1, or RabbitMQ, says to one that is too large for it.

use taktgate_ports::{Kind, Message};

use crate::WINDOW;

/// After this many sessions that ended on the same message, messages go one at a time.
const SUSPECT_AFTER: u8 = 2;
/// After this many it is given up.
const REFUSED_AFTER: u8 = 4;

#[derive(Default)]
pub(crate) struct Probation {
    /// The oldest message that the last session left unconfirmed, and how often it has been that.
    suspect: Option<(Message, u8)>,
    /// How many confirmations must come before the window opens again.
    remaining: usize,
    /// The data messages that have been confirmed ahead of the suspect in this session.
    overtaken: usize,
}

/// Whether both are the same message, and not merely equal.
pub(crate) fn is_same(a: &Message, b: &Message) -> bool {
    std::ptr::eq(&raw const *a.body, &raw const *b.body) && a.to == b.to
}

impl Probation {
    /// How many messages may be unconfirmed at once.
    pub(crate) fn window(&self, usual: usize) -> usize {
        if self.remaining > 0 { 1 } else { usual }
    }

    pub(crate) fn is_refused(&self, message: &Message) -> bool {
        let suspect = self.suspect.as_ref();
        suspect.is_some_and(|(it, strikes)| *strikes >= REFUSED_AFTER && is_same(it, message))
    }

    pub(crate) fn confirmed(&mut self, message: &Message) {
        match &self.suspect {
            Some((it, _)) if is_same(it, message) => self.suspect = None,
            // A full buffer may have dropped it, and then it never comes.
            Some((_, ..REFUSED_AFTER)) if self.overtaken < WINDOW => {
                self.overtaken += usize::from(message.to.kind == Kind::Data);
            }
            _ => self.remaining = self.remaining.saturating_sub(1),
        }
    }

    /// Notes that the broker has hung up on `count` unconfirmed messages.
    pub(crate) fn hung_up(&mut self, oldest: &Message, count: usize) {
        let earlier = self.suspect.take().filter(|it| is_same(&it.0, oldest));
        let strikes = earlier.map_or(1, |it| it.1.saturating_add(1));
        if strikes >= SUSPECT_AFTER {
            self.remaining = self.remaining.max(count);
        }
        (self.suspect, self.overtaken) = (Some((oldest.clone(), strikes)), 0);
    }
}

#[cfg(test)]
mod tests {
    use taktgate_ports::Destination;

    use super::*;

    #[test]
    fn the_window_opens_again_if_the_suspect_never_comes() {
        let [dropped, other] = [(); 2].map(|()| Message::new(Destination::default(), vec![1]));
        let mut probation = Probation::default();
        (0..SUSPECT_AFTER).for_each(|_| probation.hung_up(&dropped, 2));
        (0..WINDOW).for_each(|_| probation.confirmed(&other));
        assert_eq!(probation.window(9), 1);
        (0..2).for_each(|_| probation.confirmed(&other));
        assert_eq!(probation.window(9), 9);
    }

    #[test]
    fn only_the_message_that_ends_sessions_alone_is_given_up() {
        let [innocent, guilty] = [(); 2].map(|()| Message::new(Destination::default(), vec![1]));
        let mut probation = Probation::default();
        probation.hung_up(&innocent, 2);
        assert_eq!(
            probation.window(9),
            9,
            "a restart is no cause for suspicion"
        );
        probation.hung_up(&innocent, 2);
        assert_eq!(probation.window(9), 1);
        probation.confirmed(&innocent);
        for _ in 0..REFUSED_AFTER {
            assert!(!probation.is_refused(&guilty));
            probation.hung_up(&guilty, 1);
        }
        assert!(probation.is_refused(&guilty) && !probation.is_refused(&innocent));
        (0..2).for_each(|_| probation.confirmed(&innocent));
        assert_eq!(probation.window(9), 9);
    }
}
