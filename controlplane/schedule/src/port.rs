//! What a schedule needs to know of the host's interfaces.

use std::io;

use taktgate_io::InterfaceInfo;

use crate::kernel::ethtool::Ethtool;

/// A network interface of this host.
#[derive(Debug, Clone, Default)]
pub struct Port {
    /// Its name, addresses and state.
    pub info: InterfaceInfo,
    /// In bits a second, if it has a link and says.
    pub speed: Option<u64>,
    /// The transmit queues in use.
    pub tx_queues: u16,
    /// The receive queues in use.
    pub rx_queues: u16,
}

impl Port {
    /// Those of the calling thread's network namespace.
    pub fn list() -> io::Result<Vec<Self>> {
        let ports = taktgate_io::interfaces()?.into_iter().map(|info| {
            let nic = Ethtool::open(&info.name)?;
            let (rx_queues, tx_queues) = nic.queues();
            Ok(Self {
                speed: nic.speed(),
                info,
                tx_queues,
                rx_queues,
            })
        });
        ports.collect()
    }

    pub(crate) fn find<'a>(ports: &'a [Self], name: &str) -> Option<&'a Self> {
        ports.iter().find(|port| port.info.name == name)
    }
}

/// The interface of a route that names none: the only one that is up, as the data plane has it.
pub(crate) fn only(ports: &[Port]) -> Option<&str> {
    let up = |loopback| {
        let all = ports.iter().map(|port| &port.info);
        all.filter(move |info| info.up && info.loopback == loopback)
    };
    match up(false).collect::<Vec<_>>()[..] {
        [only] => Some(&only.name),
        [] => up(true).next().map(|info| info.name.as_str()),
        _ => None,
    }
}
