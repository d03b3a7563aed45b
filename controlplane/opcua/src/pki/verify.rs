//! Whether a peer's certificate is to be trusted (Part 4, 6.1.3).

use std::net::IpAddr;

use opcua::types::StatusCode;
use openssl::asn1::Asn1Time;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Public};
use openssl::stack::Stack;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::verify::X509VerifyFlags;
use openssl::x509::{CrlStatus, X509, X509Crl, X509StoreContext};

use super::certificate::{Certificate, name, parse_certificates};
use super::{Pki, Shelf};
use crate::Error;

/// What the current policies allow an application's RSA key (Part 7).
const KEY_BITS: std::ops::RangeInclusive<u32> = 2_048..=4_096;

/// The key that an application's own certificate must have.
#[derive(Clone, Copy, PartialEq, Eq)]
enum KeyKind {
    Rsa,
    Elliptic,
}

/// What is asked of a certificate beside a trusted chain that is valid now.
#[derive(Debug, Clone, Copy)]
pub struct Rules<'a> {
    /// A name or address that it must list.
    pub host: Option<&'a str>,
    /// The ApplicationUri that it must hold.
    pub application_uri: Option<&'a str>,
    /// Whether each authority needs a current revocation list. One that is there always counts.
    pub require_crl: bool,
}

impl Pki {
    /// Checks a certificate, which its issuers may follow, and gives it alone, in DER. One that is
    /// merely unknown is kept among the rejected, from where the user can trust it.
    pub fn check(&self, offered: &[u8], rules: &Rules<'_>) -> Result<Vec<u8>, Error> {
        self.check_as(KeyKind::Rsa, offered, rules)
    }

    /// The same for the certificate of a DTLS peer, which has an elliptic-curve key.
    pub fn check_for_dtls(&self, offered: &[u8], rules: &Rules<'_>) -> Result<(), Error> {
        self.check_as(KeyKind::Elliptic, offered, rules).map(drop)
    }

    fn check_as(&self, kind: KeyKind, offered: &[u8], rules: &Rules<'_>) -> Result<Vec<u8>, Error> {
        let offered = parse_certificates(offered);
        let Some((leaf, helpers)) = offered.split_first() else {
            let text = "it gave no certificate that can be read";
            return Err(Error::new(StatusCode::BadCertificateInvalid, text));
        };
        let details = Certificate::of(leaf)?;
        let trusted = self.certificates(Shelf::Trusted)?;
        let chain = self.chain(leaf, helpers, &trusted)?;
        check_strength(&chain, kind)?;
        if !chain.iter().any(|link| trusted.contains(link)) {
            self.reject(leaf)?;
            let Certificate {
                subject,
                thumbprint,
                ..
            } = &details;
            let text = format!("its certificate {subject:?} is not trusted");
            let command = self.command(&format!("trust {thumbprint}"));
            return Err(
                Error::new(StatusCode::BadCertificateUntrusted, text).help(format!(
                    "if the device shows the same thumbprint, run {command}"
                )),
            );
        }
        chain.iter().try_for_each(check_time)?;
        self.check_revocation(&chain, rules.require_crl)?;
        check_names(&details, rules)?;
        Ok(leaf.to_der()?)
    }

    /// Checks a certificate that is trusted because the configuration names it. A chain must be
    /// complete all the same, or its revocation would go unseen.
    pub fn check_named(&self, der: &[u8], require_crl: bool) -> Result<(), Error> {
        let trusted = self.certificates(Shelf::Trusted)?;
        let chain = self.chain(&X509::from_der(der)?, &[], &trusted)?;
        check_strength(&chain, KeyKind::Rsa)?;
        chain.iter().try_for_each(check_time)?;
        self.check_revocation(&chain, require_crl)
    }

    /// From `leaf` to a self-signed certificate, with each signature and constraint checked.
    fn chain(&self, leaf: &X509, helpers: &[X509], trusted: &[X509]) -> Result<Vec<X509>, Error> {
        // Devices' own certificates seldom have the extensions that OpenSSL wants of an issuer.
        if is_self_signed(leaf) {
            return Ok(vec![leaf.clone()]);
        }
        // Any root may end a chain. Whether a link of it is trusted is asked afterwards.
        let mut store = X509StoreBuilder::new()?;
        store.set_flags(X509VerifyFlags::NO_CHECK_TIME)?;
        let issuers = self.certificates(Shelf::Issuers)?;
        let known = || trusted.iter().chain(&issuers);
        let is_new = |it: &&X509| !known().any(|own| same_subject(own, it));
        for certificate in known().chain(helpers.iter().filter(is_new)) {
            store.add_cert(certificate.clone())?;
        }
        let (store, none) = (store.build(), Stack::new()?);
        let outcome = X509StoreContext::new()?.init(&store, leaf, &none, |context| {
            let valid = context.verify_cert()?;
            let chain = context.chain().into_iter().flatten();
            let chain: Vec<_> = chain.map(ToOwned::to_owned).collect();
            Ok((valid, context.error(), chain))
        })?;
        match outcome {
            (true, _, chain) => Ok(chain),
            (_, _, chain) if chain.last().is_some_and(|last| !is_self_signed(last)) => {
                let missing = chain.last().map(|last| name(last.issuer_name()));
                let text = format!("the authority {:?} is unknown", missing.unwrap_or_default());
                let command = self.command("trust FILE");
                Err(Error::new(StatusCode::BadCertificateChainIncomplete, text)
                    .help(format!("add its certificate with {command}")))
            }
            (_, error, _) => {
                let text = format!("its chain of certificates is not valid: {error}");
                Err(Error::new(StatusCode::BadCertificateInvalid, text))
            }
        }
    }

    fn check_revocation(&self, chain: &[X509], require_crl: bool) -> Result<(), Error> {
        let (crls, now) = (self.crls()?, Asn1Time::days_from_now(0)?);
        for (subject, issuer) in chain.iter().zip(chain.iter().skip(1)) {
            let own: Vec<_> = crls.iter().filter(|crl| has_signed(issuer, crl)).collect();
            let authority = name(issuer.subject_name());
            if (own.iter()).any(|it| matches!(it.get_by_cert(subject), CrlStatus::Revoked(_))) {
                let subject = name(subject.subject_name());
                let text = format!("{authority:?} has revoked the certificate {subject:?}");
                return Err(Error::new(StatusCode::BadCertificateRevoked, text));
            }
            let is_current = |crl: &&X509Crl| crl.next_update().is_none_or(|next| next >= now);
            if require_crl && !own.iter().any(is_current) {
                let text = format!("there is no current revocation list of {authority:?}");
                let command = self.command("crl FILE");
                return Err(
                    Error::new(StatusCode::BadCertificateRevocationUnknown, text).help(format!(
                        "add one with {command}, or set `require_crl = false`"
                    )),
                );
            }
        }
        Ok(())
    }
}

fn same_subject(one: &X509, other: &X509) -> bool {
    (one.subject_name().try_cmp(other.subject_name())).is_ok_and(|order| order.is_eq())
}

fn is_self_signed(certificate: &X509) -> bool {
    let key = certificate.public_key();
    key.and_then(|key| certificate.verify(&key))
        .unwrap_or(false)
}

pub(super) fn has_signed(issuer: &X509, crl: &X509Crl) -> bool {
    (crl.issuer_name().try_cmp(issuer.subject_name())).is_ok_and(|order| order.is_eq())
        && (issuer.public_key().and_then(|key| crl.verify(&key))).unwrap_or(false)
}

pub(super) fn is_elliptic(key: &PKey<Public>) -> bool {
    let curve = key.ec_key().ok().and_then(|key| key.group().curve_name());
    matches!(curve, Some(Nid::X9_62_PRIME256V1 | Nid::SECP384R1))
}

fn check_strength(chain: &[X509], kind: KeyKind) -> Result<(), Error> {
    for (depth, certificate) in chain.iter().enumerate() {
        let key = certificate.public_key()?;
        let digest = certificate.signature_algorithm().object().nid();
        let digest = digest.signature_algorithms().map(|it| it.digest);
        let fault = if depth == 0
            && kind == KeyKind::Rsa
            && !(key.rsa().is_ok() && KEY_BITS.contains(&key.bits()))
        {
            "has no RSA key of 2048 to 4096 bits"
        } else if depth == 0 && kind == KeyKind::Elliptic && !is_elliptic(&key) {
            "has no P-256 or P-384 key"
        } else if key.security_bits() < 112 {
            "has a key that is too short"
        } else if matches!(digest, Some(Nid::MD5 | Nid::SHA1)) {
            "is signed with SHA-1 or MD5"
        } else {
            continue;
        };
        let text = format!(
            "the certificate {:?} {fault}",
            name(certificate.subject_name())
        );
        return Err(Error::new(
            StatusCode::BadCertificatePolicyCheckFailed,
            text,
        ));
    }
    Ok(())
}

fn check_time(certificate: &X509) -> Result<(), Error> {
    let now = Asn1Time::days_from_now(0)?;
    let (first, last) = (certificate.not_before(), certificate.not_after());
    let fault = if last.compare(&now)?.is_lt() {
        format!("expired on {last}")
    } else if first.compare(&now)?.is_gt() {
        format!("is not valid before {first}")
    } else {
        return Ok(());
    };
    let text = format!(
        "the certificate {:?} {fault}",
        name(certificate.subject_name())
    );
    Err(Error::new(StatusCode::BadCertificateTimeInvalid, text)
        .help("renew it, or set this host's clock"))
}

fn check_names(details: &Certificate, rules: &Rules<'_>) -> Result<(), Error> {
    if let Some(host) = rules.host {
        let address = host.parse::<IpAddr>().map(|address| address.to_string());
        let wanted = address.as_deref().unwrap_or(host);
        if !details
            .hosts
            .iter()
            .any(|it| it.eq_ignore_ascii_case(wanted))
        {
            let text = format!("its certificate is for {:?}, not for {host}", details.hosts);
            return Err(Error::new(StatusCode::BadCertificateHostNameInvalid, text)
                .help("use one of those in the URL, or set `check_host_name = false`"));
        }
    }
    let held = details.application_uri.as_deref().unwrap_or_default();
    match rules.application_uri {
        Some(stated) if stated != held => {
            let text = format!("it calls itself {stated:?}, and its certificate is for {held:?}");
            Err(Error::new(StatusCode::BadCertificateUriInvalid, text))
        }
        _ => Ok(()),
    }
}
