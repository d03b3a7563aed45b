//! The certificates of a state directory, for people.

use taktgate_opcua::{Certificate, Error, Pki, Shelf};

use crate::text::safe;

/// Ours, which is made if need be, then each shelf and the revocation lists.
pub fn list_certificates(pki: &Pki) -> Result<String, Error> {
    let mut text = describe_certificate("own", &pki.identity()?.details);
    text += &detail("file", &pki.own_certificate_path().to_string_lossy());
    for shelf in Shelf::ALL {
        for certificate in pki.list(shelf)? {
            text += &format!("\n{}", describe_certificate(shelf.name(), &certificate));
        }
    }
    for (issuer, revoked) in pki.list_crls()? {
        text += &format!("\n{:<9}{}\n", "crl", safe(&issuer));
        text += &detail("revokes", &revoked.to_string());
    }
    Ok(text)
}

/// Ours for DTLS, which is made if need be.
pub fn describe_dtls_certificate(pki: &Pki) -> Result<String, Error> {
    let ours = pki.dtls_identity()?;
    Ok(describe_certificate("own", &ours.details) + &detail("file", &ours.path.to_string_lossy()))
}

/// Some lines, of which the first has `standing` and the thumbprint.
pub fn describe_certificate(standing: &str, certificate: &Certificate) -> String {
    let Certificate {
        thumbprint,
        subject,
        issuer,
        ..
    } = certificate;
    [
        format!("{standing:<9}{thumbprint}\n"),
        detail("subject", subject),
        detail("issuer", if issuer == subject { "itself" } else { issuer }),
        detail(
            "uri",
            certificate.application_uri.as_deref().unwrap_or_default(),
        ),
        detail("hosts", &certificate.hosts.join(", ")),
        detail("expires", &certificate.not_after),
    ]
    .concat()
}

fn detail(label: &str, text: &str) -> String {
    match text {
        "" => String::new(),
        text => format!("  {label:<9}{}\n", safe(text)),
    }
}
