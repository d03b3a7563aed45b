//! The security groups that have no key file, and the push targets, as text for people.

use std::fmt::{self, Formatter};

use taktgate_control_plan::keys::Keys;

use crate::error::quoted;
use crate::model::{Choice, show};

pub(crate) fn describe(f: &mut Formatter<'_>, keys: &Keys) -> fmt::Result {
    for (name, group) in &keys.served {
        let (policy, lifetime) = (group.policy.label(), show(group.key_lifetime));
        let (future, past) = (group.max_future_key_count, group.max_past_key_count);
        writeln!(f, "security_group {name}")?;
        write!(f, "  keys     served as {}, {policy}, ", quoted(&group.id))?;
        writeln!(f, "lifetime {lifetime}, future {future}, past {past}\n")?;
    }
    for (name, group) in &keys.received {
        let services: Vec<_> = group.services.iter().map(|it| &*it.connection).collect();
        writeln!(f, "security_group {name}")?;
        write!(f, "  keys     those of {}, ", quoted(&group.id))?;
        match services.is_empty() {
            true => writeln!(f, "pushed to us\n")?,
            false => writeln!(f, "pulled from {}\n", services.join(", else "))?,
        }
    }
    for (name, target) in &keys.push_targets {
        let (count, groups) = (
            target.requested_key_count,
            target.security_groups.join(", "),
        );
        writeln!(f, "push_target {name}")?;
        writeln!(
            f,
            "  to       {}: {count} keys of [{groups}]\n",
            target.peer.connection
        )?;
    }
    Ok(())
}
