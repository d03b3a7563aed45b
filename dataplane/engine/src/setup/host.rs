//! Settles what a Plan leaves to the host: its cores and its interfaces.

use std::net::Ipv4Addr;

use taktgate_io::InterfaceInfo;

use crate::link::Failure;
use crate::plan::Dataplane;

pub(super) fn cores(settings: &Dataplane) -> Result<Vec<usize>, Failure> {
    if !settings.cores.is_empty() {
        return Ok(settings.cores.clone());
    }
    let last = core_affinity::get_core_ids().and_then(|cores| cores.last().copied());
    let unknown =
        || Failure::host("cannot tell which cores this process may use: set dataplane.cores");
    Ok(vec![last.ok_or_else(unknown)?.id])
}

/// The host's network interfaces.
pub(crate) struct Interfaces(Vec<InterfaceInfo>);

impl Interfaces {
    pub(crate) fn list() -> Result<Self, Failure> {
        let unlisted =
            |error| Failure::host(format!("cannot list the network interfaces: {error}"));
        taktgate_io::interfaces().map(Self).map_err(unlisted)
    }

    /// The error lists those that there are.
    pub(super) fn named(&self, wanted: &str) -> Result<&InterfaceInfo, String> {
        let found = self.0.iter().find(|interface| interface.name == wanted);
        found.ok_or_else(|| {
            let names = names(&self.0);
            format!("this host has no interface {wanted:?}. It has {names}")
        })
    }

    /// The interface, if routes can run on it. `in_use` is its index while they do. One that has
    /// been made anew is absent until they have left the old one, which holds their ports.
    pub(super) fn usable(&self, name: &str, in_use: Option<u32>) -> Option<&InterfaceInfo> {
        let found = self.0.iter().find(|interface| interface.name == name);
        found.filter(|it| in_use.map_or(it.up, |index| index == it.index))
    }

    /// The interface that `[table.name]` names. One that names none gets the only interface that
    /// is up, not counting loopback unless there is no other.
    pub(crate) fn choose(
        &self,
        wanted: Option<&str>,
        [table, name]: [&str; 2],
    ) -> Result<&InterfaceInfo, Failure> {
        let fault = |message: String| Failure::setting(message, [table, name, "interface"]);
        if let Some(wanted) = wanted {
            return self.named(wanted).map_err(Failure::host);
        }
        let up = |loopback| {
            self.0
                .iter()
                .filter(move |it| it.up && it.loopback == loopback)
        };
        match up(false).collect::<Vec<_>>()[..] {
            [only] => Ok(only),
            [] => up(true)
                .next()
                .ok_or_else(|| Failure::host("no network interface is up")),
            ref several => Err(fault(format!(
                "{table} {name:?} names no interface, and this host has several. Set `interface` to one of {}",
                names(several.iter().copied())
            ))),
        }
    }
}

/// The address for a participant, which has `in_use` now. It leaves that before it takes another.
pub(super) fn usable_address(
    interface: &InterfaceInfo,
    in_use: Option<Ipv4Addr>,
) -> Option<Ipv4Addr> {
    let mut addresses = interface.addresses.iter().copied();
    addresses.find(|&it| in_use.is_none_or(|own| own == it))
}

pub(crate) fn ipv4_address(
    interface: &InterfaceInfo,
    [table, name]: [&str; 2],
) -> Result<Ipv4Addr, Failure> {
    interface.addresses.first().copied().ok_or_else(|| {
        Failure::host(format!(
            "{table} {name:?} needs an IPv4 address on {}, which has none. Give it one",
            interface.name
        ))
    })
}

/// Refuses the commonest wrong broadcast address: the interface's own.
pub(super) fn check_broadcast(
    address: Ipv4Addr,
    interface: &InterfaceInfo,
    [table, name]: [&str; 2],
) -> Result<(), Failure> {
    if !interface.addresses.contains(&address) {
        return Ok(());
    }
    let message = format!(
        "{address} is the address of {}, not a broadcast address. To receive unicast, write opc.udp://localhost",
        interface.name
    );
    Err(Failure::setting(message, [table, name, "address"]))
}

fn names<'a>(interfaces: impl IntoIterator<Item = &'a InterfaceInfo>) -> String {
    let names: Vec<_> = interfaces.into_iter().map(|it| it.name.as_str()).collect();
    names.join(", ")
}
