//! A participant's DDS Security files: reads them, and finds what would keep it out of its domain.

use std::path::PathBuf;

use openssl::asn1::Asn1Time;
use openssl::nid::Nid;
use openssl::pkcs7::{Pkcs7, Pkcs7Flags};
use openssl::pkey::PKey;
use openssl::stack::Stack;
use openssl::x509::X509;
use openssl::x509::store::X509StoreBuilder;
use roxmltree::Node;
use taktgate_plan::plan::{DdsSecurity, Secret};
use taktgate_typefiles::xml;

use crate::error::{Mistake, Report, quoted};
use crate::model::{self, Entry, Setting};
use crate::secret_file;

/// A file that a setting names.
struct File<'a> {
    setting: &'a Setting<PathBuf>,
    bytes: Vec<u8>,
}

impl File<'_> {
    fn mistake(&self, fault: &str, help: impl Into<String>) -> Mistake {
        let path = self.setting.value().cloned().unwrap_or_default();
        Mistake::new(format!("{} {fault}", path.display()), help).at(self.setting.origin())
    }

    fn certificate(&self) -> Result<X509, Mistake> {
        let certificate = X509::from_pem(&self.bytes).or_else(|_| X509::from_der(&self.bytes));
        let certificate = certificate
            .map_err(|_| self.mistake("holds no X.509 certificate", "give one in PEM or DER"))?;
        if Asn1Time::days_from_now(0).is_ok_and(|now| certificate.not_after() < now) {
            let fault = format!("expired on {}", certificate.not_after());
            return Err(self.mistake(&fault, "have a new certificate issued"));
        }
        Ok(certificate)
    }

    /// The XML that this S/MIME message holds, if `authority` has signed it.
    fn signed_by(&self, authority: &X509) -> Result<String, Mistake> {
        let help = "sign it: openssl smime -sign -text -in FILE.xml -out FILE.p7s \
                    -signer CA.pem -inkey CA.key";
        let Ok((signature, Some(part))) = Pkcs7::from_smime(&self.bytes) else {
            return Err(self.mistake("is not a signed S/MIME message", help));
        };
        let verify = || {
            let mut signers = Stack::new()?;
            signers.push(authority.clone())?;
            let flags = Pkcs7Flags::NOINTERN | Pkcs7Flags::NOVERIFY;
            signature.verify(
                &signers,
                &X509StoreBuilder::new()?.build(),
                Some(&part),
                None,
                flags,
            )
        };
        verify().map_err(|_| {
            self.mistake(
                "was not signed by permissions_ca, or has changed since",
                help,
            )
        })?;
        let text = String::from_utf8_lossy(&part);
        Ok(text[text.find('<').unwrap_or(0)..].to_owned())
    }

    fn parse<'t>(&self, text: &'t str) -> Result<roxmltree::Document<'t>, Mistake> {
        let invalid = |(cause, _)| self.mistake(&format!("holds {cause}"), "mend it and sign it");
        xml::parse(text).map_err(invalid)
    }
}

pub(super) fn resolve(
    entry: &Entry<model::DdsSecurity>,
    domain: u16,
    report: &mut Report,
) -> Option<DdsSecurity> {
    entry.complete()?;
    let mut read = |setting, key, example| {
        entry.require(Setting::value(setting), key, example, report)?;
        let bytes = secret_file::read_public(setting, report)?;
        Some(File { setting, bytes })
    };
    let files = (
        read(&entry.identity_ca, "identity_ca", "\"ca.pem\""),
        read(
            &entry.identity_certificate,
            "identity_certificate",
            "\"gateway.pem\"",
        ),
        read(&entry.permissions_ca, "permissions_ca", "\"ca.pem\""),
        read(&entry.governance, "governance", "\"governance.p7s\""),
        read(&entry.permissions, "permissions", "\"permissions.p7s\""),
    );
    entry.require(
        entry.private_key.value(),
        "private_key",
        "\"gateway.key\"",
        report,
    );
    let (identity_ca, identity, permissions_ca) = (files.0?, files.1?, files.2?);
    let (governance, permissions) = (files.3?, files.4?);
    let [issuer, certificate, signer] =
        [&identity_ca, &identity, &permissions_ca].map(|file| report.ok(file.certificate()));
    let (issuer, certificate, signer) = (issuer?, certificate?, signer?);

    let issued = issuer.public_key().and_then(|key| certificate.verify(&key));
    if !issued.unwrap_or(false) {
        let help = "give the authority that issued it: an intermediate one is not followed";
        let mistake = identity.mistake("was not issued by identity_ca", help);
        report.add(mistake.and(identity_ca.setting.origin(), "the authority"));
    }
    let curve = signer.public_key().and_then(|key| key.ec_key());
    if !curve.is_ok_and(|key| key.group().curve_name() == Some(Nid::X9_62_PRIME256V1)) {
        let help = "rustdds checks only ECDSA signatures on the documents: use a P-256 authority";
        report.add(permissions_ca.mistake("has no P-256 key", help));
    }
    let checked = check_governance(&governance, &signer, domain, report);
    report.ok(checked);
    let checked = check_permissions(&permissions, &signer, &certificate, report);
    report.ok(checked);
    Some(DdsSecurity {
        private_key: private_key(entry, &certificate, report)?,
        identity_ca: issuer.to_pem().ok()?,
        identity_certificate: certificate.to_pem().ok()?,
        permissions_ca: signer.to_pem().ok()?,
        governance: governance.bytes,
        permissions: permissions.bytes,
    })
}

/// In the one form that rustdds reads.
fn private_key(
    entry: &model::DdsSecurity,
    certificate: &X509,
    report: &mut Report,
) -> Option<Secret> {
    let pem = secret_file::read(&entry.private_key, report)?;
    let password = match entry.password_file.value() {
        Some(_) => secret_file::password(&entry.password_file, report)?,
        None => Secret::new(Vec::new()),
    };
    // With no callback, OpenSSL would ask for the password on the terminal.
    let key = PKey::private_key_from_pem_callback(pem.expose(), |buffer| {
        let password = password.expose();
        let room = buffer.get_mut(..password.len());
        Ok(room.map_or(0, |room| {
            room.copy_from_slice(password);
            room.len()
        }))
    });
    let file = File {
        setting: &entry.private_key,
        bytes: Vec::new(),
    };
    let key = report.ok(key.map_err(|_| {
        let help = "give it in PEM; if it is encrypted, put its password in `password_file`";
        file.mistake("holds no private key that can be read", help)
    }))?;
    if !certificate.public_key().is_ok_and(|it| it.public_eq(&key)) {
        let mistake = file.mistake("is not the key of identity_certificate", "give its own key");
        report.add(mistake.and(entry.identity_certificate.origin(), "the certificate"));
    }
    key.private_key_to_pem_pkcs8().ok().map(Secret::new)
}

fn named<'a, 'i>(node: Node<'a, 'i>, name: &'static str) -> impl Iterator<Item = Node<'a, 'i>> {
    let all = node.descendants();
    all.filter(move |it| it.tag_name().name() == name)
}

fn text<'a>(node: Node<'a, '_>, name: &'static str) -> &'a str {
    let first = named(node, name).next();
    first.and_then(|it| it.text()).unwrap_or("").trim()
}

/// Whether a rule's `<domains>` hold this one.
fn covers(rule: Node<'_, '_>, domain: u16) -> bool {
    let (domain, number) = (u32::from(domain), |node, name| {
        text(node, name).parse().ok()
    });
    named(rule, "id").any(|id| number(id, "id") == Some(domain))
        || named(rule, "id_range").any(|range| {
            let (min, max) = (number(range, "min"), number(range, "max"));
            (min.unwrap_or(0)..=max.unwrap_or(u32::MAX)).contains(&domain)
        })
}

/// The document's author decides what is protected, so what is not gets only a warning.
fn check_governance(
    file: &File<'_>,
    signer: &X509,
    domain: u16,
    report: &mut Report,
) -> Result<(), Mistake> {
    let content = file.signed_by(signer)?;
    let document = file.parse(&content)?;
    let rule = named(document.root(), "domain_rule").find(|&rule| covers(rule, domain));
    let rule = rule.ok_or_else(|| {
        let fault = format!("has no <domain_rule> for domain {domain}");
        file.mistake(&fault, "add the domain to a rule's <domains>, and sign it")
    })?;
    let open = text(rule, "allow_unauthenticated_participants");
    if open == "1" || open.eq_ignore_ascii_case("true") {
        report.warn(&format!(
            "the governance of domain {domain} lets in participants that have no certificate"
        ));
    }
    let encrypts = |node, kind| text(node, kind).starts_with("ENCRYPT");
    // rustdds also announces its topics on DCPSTopic, which discovery protection does not cover.
    if encrypts(rule, "discovery_protection_kind") && !encrypts(rule, "rtps_protection_kind") {
        report.warn(&format!(
            "the names of our topics in domain {domain} can be read on the wire, unless the \
             governance sets rtps_protection_kind to ENCRYPT"
        ));
    }
    for topics in named(rule, "topic_rule") {
        if !encrypts(rule, "rtps_protection_kind")
            && !encrypts(topics, "metadata_protection_kind")
            && !encrypts(topics, "data_protection_kind")
        {
            let topics = quoted(text(topics, "topic_expression"));
            report.warn(&format!(
                "the governance of domain {domain} leaves the topics {topics} unencrypted"
            ));
        }
    }
    Ok(())
}

fn check_permissions(
    file: &File<'_>,
    signer: &X509,
    certificate: &X509,
    report: &mut Report,
) -> Result<(), Mistake> {
    let content = file.signed_by(signer)?;
    let document = file.parse(&content)?;
    let parts = certificate.subject_name().entries().map(|part| {
        let key = part.object().nid().short_name().unwrap_or("?");
        format!("{key}={}", String::from_utf8_lossy(part.data().as_slice()))
    });
    let mut parts: Vec<_> = parts.collect();
    // As RFC 4514 has it.
    parts.reverse();
    let subject = parts.join(",");
    let is_ours = |grant| text(grant, "subject_name").eq_ignore_ascii_case(&subject);
    // A name can be spelt in more ways than this one, so the plug-in has the last word.
    if !named(document.root(), "grant").any(is_ours) {
        let subject = quoted(&subject);
        report.warn(&format!(
            "the permissions seem to have no grant whose subject_name is {subject}"
        ));
    }
    Ok(())
}
