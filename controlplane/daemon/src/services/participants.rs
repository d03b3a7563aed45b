//! The control plane's DDS participants, each of which joins when a service first needs it.

use std::collections::BTreeMap;

use taktgate_control_plan::Participant as Settings;
use taktgate_dds::{Error, Participant};
use taktgate_engine::participant::Attachment;
use taktgate_engine::status;
use tracing::warn;

/// A participant, or why it could not join. It differs from an earlier one once it has joined
/// anew, so a service that has it among its settings follows it.
pub(super) type Joined = Result<Participant, String>;

#[derive(Default)]
pub(super) struct Participants(BTreeMap<(String, Purpose), Member>);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Purpose {
    Topics,
    Services,
}

struct Member {
    settings: Settings,
    joined: Joined,
    /// Where it has joined.
    attachment: Option<Attachment>,
    /// Whether it has been asked for since the last sweep.
    wanted: bool,
}

impl Member {
    /// Why it must join, or join again.
    fn fault(&self) -> Option<String> {
        let lost = self.attachment.as_ref().filter(|it| it.is_lost());
        let lost = lost.map(|it| format!("it has lost {} on {}", it.address, it.interface));
        self.joined.clone().err().or(lost)
    }
}

impl Participants {
    /// The participant for the topics of a bridge or a route.
    pub(super) fn for_topics(&mut self, settings: &Settings) -> Joined {
        self.member(settings, Purpose::Topics, Participant::join)
    }

    /// The participant for requests and replies. Under DDS Security both are the same one.
    pub(super) fn for_services(&mut self, settings: &Settings) -> Joined {
        match settings.security {
            Some(_) => self.for_topics(settings),
            None => self.member(settings, Purpose::Services, Participant::join_on_rustdds),
        }
    }

    /// Lets go of those that nobody has asked for since the last time.
    pub(super) fn sweep(&mut self) {
        (self.0).retain(|_, member| std::mem::take(&mut member.wanted));
    }

    /// Adds each to the data plane's, under its name or, where that is taken, with a suffix.
    pub(super) fn report(&self, all: &mut BTreeMap<String, status::Participant>) {
        for ((name, purpose), member) in &self.0 {
            let key = match purpose {
                _ if !all.contains_key(name) => name.clone(),
                Purpose::Topics => format!("{name}/bridges"),
                Purpose::Services => format!("{name}/services"),
            };
            if let Ok(participant) = &member.joined {
                all.insert(key, participant.status());
            }
        }
    }

    /// Why each that has not joined has not, or has lost its place on the host.
    pub(super) fn errors(&self) -> BTreeMap<String, String> {
        let all = self.0.iter();
        all.filter_map(|((name, _), member)| Some((name.clone(), member.fault()?)))
            .collect()
    }

    /// One that has a fault tries again, once between two sweeps.
    fn member(
        &mut self,
        settings: &Settings,
        purpose: Purpose,
        join: fn(&Settings) -> Result<Participant, Error>,
    ) -> Joined {
        let key = (settings.name.clone(), purpose);
        let earlier = self.0.remove(&key).filter(|it| it.settings == *settings);
        let (joined, attachment) = match earlier {
            Some(member) if member.wanted || member.fault().is_none() => {
                (member.joined, member.attachment)
            }
            earlier => {
                let attachment = Attachment::of(settings).ok();
                let joined = join(settings).map_err(|error| error.to_string());
                if let Err(why) = &joined
                    && earlier.is_none_or(|it| it.joined != joined)
                {
                    warn!("{why:?}; it will try again");
                }
                (joined, attachment)
            }
        };
        let member = Member {
            settings: settings.clone(),
            joined: joined.clone(),
            attachment,
            wanted: true,
        };
        self.0.insert(key, member);
        joined
    }
}
