//! The settings of the metrics and the page.

use std::net::{Ipv4Addr, SocketAddr};

use super::setting::tables;
use super::{Locate, Setting, Text};
use crate::error::{Mistake, quoted};
use crate::source::Origin;

const DEFAULT_PORT: u16 = 9840;

tables! {
    Http {
        listen: Setting<HttpAddress>,
    }
}

impl Http {
    pub(crate) fn address(&self) -> SocketAddr {
        let local = (Ipv4Addr::LOCALHOST, DEFAULT_PORT).into();
        self.listen.get().map_or(local, |address| address.0)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct HttpAddress(SocketAddr);

impl Text for HttpAddress {
    const EXPECTED: &'static str =
        "an IP address and a port, such as \"127.0.0.1:9840\" or \"[::]:9840\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        let numeric = text.trim().to_lowercase().replace("localhost", "127.0.0.1");
        match numeric.parse::<SocketAddr>() {
            Ok(address) if address.port() != 0 => Ok(Self(address)),
            _ => Err(Mistake::new(
                format!("{} is no address to listen on", quoted(text)),
                format!("expected {}", Self::EXPECTED),
            )),
        }
    }
}
