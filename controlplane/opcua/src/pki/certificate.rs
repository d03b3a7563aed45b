//! What a certificate says.

use std::net::IpAddr;

use openssl::x509::{GeneralNameRef, X509, X509NameRef};

use super::thumbprint;
use crate::Error;

/// The most certificates that are taken from one chain in DER.
const MAX_CHAIN: usize = 16;

/// A certificate, for people. Its owner chose the text, so escape it before showing it.
#[derive(Debug, Clone)]
pub struct Certificate {
    /// Its SHA-1 digest, in hexadecimal.
    pub thumbprint: String,
    /// Whose it is.
    pub subject: String,
    /// Who signed it.
    pub issuer: String,
    /// The ApplicationUri.
    pub application_uri: Option<String>,
    /// The names and addresses of its hosts.
    pub hosts: Vec<String>,
    /// When it expires.
    pub not_after: String,
}

impl Certificate {
    /// `None` if it cannot be read.
    pub fn from_der(der: &[u8]) -> Option<Self> {
        Self::of(&X509::from_der(der).ok()?).ok()
    }

    pub(super) fn of(certificate: &X509) -> Result<Self, Error> {
        let names = certificate.subject_alt_names();
        let names = || names.iter().flatten();
        Ok(Self {
            thumbprint: thumbprint(certificate)?,
            subject: name(certificate.subject_name()),
            issuer: name(certificate.issuer_name()),
            application_uri: names().find_map(|it| it.uri()).map(str::to_owned),
            hosts: names().filter_map(host).collect(),
            not_after: certificate.not_after().to_string(),
        })
    }
}

fn host(name: &GeneralNameRef) -> Option<String> {
    let Some(octets) = name.ipaddress() else {
        return name.dnsname().map(str::to_owned);
    };
    let v4 = <[u8; 4]>::try_from(octets).map(IpAddr::from);
    let address = v4.or_else(|_| <[u8; 16]>::try_from(octets).map(IpAddr::from));
    Some(address.ok()?.to_string())
}

pub(super) fn name(name: &X509NameRef) -> String {
    let parts = name.entries().map(|entry| {
        let key = entry.object().nid().short_name().unwrap_or("?");
        format!("{key}={}", entry.data().to_string().unwrap_or_default())
    });
    parts.collect::<Vec<_>>().join(", ")
}

/// The certificates in PEM text, or one after the other in DER as OPC UA sends a chain.
pub(crate) fn parse_certificates(mut bytes: &[u8]) -> Vec<X509> {
    let mut chain = Vec::new();
    while chain.len() < MAX_CHAIN
        && let Ok(certificate) = X509::from_der(bytes)
        && let Some(rest) = (certificate.to_der().ok()).and_then(|der| bytes.strip_prefix(&*der))
    {
        chain.push(certificate);
        bytes = rest;
    }
    if chain.is_empty() {
        return X509::stack_from_pem(bytes).unwrap_or_default();
    }
    chain
}
