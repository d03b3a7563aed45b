//! Our application instance certificate (Part 6, 6.2.2).

use std::fs::File;
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

use opcua::crypto::{self, PrivateKey};
use openssl::asn1::Asn1Time;
use openssl::bn::{BigNum, MsbOption};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private};
use openssl::rsa::Rsa;
use openssl::x509::extension::{
    AuthorityKeyIdentifier, BasicConstraints, ExtendedKeyUsage, KeyUsage, SubjectAlternativeName,
    SubjectKeyIdentifier,
};
use openssl::x509::{X509, X509Name};

use super::{Certificate, Pki, failed, mistake, private_folder, read};
use crate::Error;

/// Where `async-opcua` looks for them.
const CERTIFICATE: &str = "own/cert.der";
const KEY: &str = "private/private.pem";
/// The one size that every current policy and device takes.
const KEY_BITS: u32 = 2_048;
const VALID_DAYS: u32 = 5 * 365;
/// It is valid from a day ago, for devices whose clocks show local time.
const BACKDATED_SECONDS: i64 = 24 * 3_600;

/// Our certificate and its key.
pub struct Identity {
    /// The certificate.
    pub certificate: crypto::X509,
    /// Its key.
    pub key: PrivateKey,
    /// The ApplicationUri in it, which peers compare with the one that we state.
    pub application_uri: String,
    /// What it says.
    pub details: Certificate,
}

impl Pki {
    /// Reads our certificate, which is made on first use. That may take a second.
    pub fn identity(&self) -> Result<Identity, Error> {
        private_folder(&self.root).map_err(failed("create", &self.state_dir.join("pki")))?;
        // A command and the gateway may both come first.
        let lock = File::open(&self.root).and_then(|root| root.lock().map(|()| root));
        let _lock = lock.map_err(failed("lock", &self.root))?;
        if !self.root.join(CERTIFICATE).exists() {
            let (certificate, key) = self_signed()?;
            self.write(KEY, &key.private_key_to_pem_pkcs8()?)?;
            self.write(CERTIFICATE, &certificate.to_der()?)?;
        }
        let (der, pem) = (
            read(&self.root.join(CERTIFICATE))?,
            read(&self.root.join(KEY))?,
        );
        let load = || {
            let (parsed, key) = (X509::from_der(&der).ok()?, PrivateKey::from_pem(&pem).ok()?);
            let private = PKey::private_key_from_pem(&pem).ok()?;
            parsed
                .public_key()
                .ok()
                .filter(|it| it.public_eq(&private))?;
            let details = Certificate::of(&parsed).ok()?;
            Some(Identity {
                certificate: crypto::X509::from_der(&der).ok()?,
                key,
                application_uri: details.application_uri.clone()?,
                details,
            })
        };
        load().ok_or_else(|| {
            mistake(format!(
                "{} is not a certificate in DER with an ApplicationUri and with its RSA key in \
                 pki/{KEY}",
                self.own_certificate_path().display()
            ))
            .help("remove it to have a new one made")
        })
    }

    /// The file to give to peers that are to trust us.
    pub fn own_certificate_path(&self) -> PathBuf {
        self.state_dir.join("pki").join(CERTIFICATE)
    }
}

fn host_name() -> String {
    let name = crypto::hostname().unwrap_or_default();
    let is_plain = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '.');
    match name.len() {
        1..=54 if name.chars().all(is_plain) => name,
        _ => "localhost".into(),
    }
}

pub(crate) fn default_uri() -> String {
    format!("urn:{}:taktgate", host_name())
}

fn self_signed() -> Result<(X509, PKey<Private>), ErrorStack> {
    let (key, host) = (PKey::from_rsa(Rsa::generate(KEY_BITS)?)?, host_name());
    let mut name = X509Name::builder()?;
    name.append_entry_by_text("CN", &format!("Taktgate@{host}"))?;
    name.append_entry_by_text("O", "Taktgate")?;
    name.append_entry_by_text("DC", &host)?;
    let name = name.build();
    let mut serial = BigNum::new()?;
    serial.rand(127, MsbOption::ONE, false)?;
    let now = SystemTime::now().duration_since(UNIX_EPOCH);
    let now = now.map_or(0, |now| now.as_secs().cast_signed());

    let mut builder = X509::builder()?;
    builder.set_version(2)?;
    builder.set_serial_number(&*serial.to_asn1_integer()?)?;
    builder.set_subject_name(&name)?;
    builder.set_issuer_name(&name)?;
    builder.set_pubkey(&key)?;
    builder.set_not_before(&*Asn1Time::from_unix(now - BACKDATED_SECONDS)?)?;
    builder.set_not_after(&*Asn1Time::days_from_now(VALID_DAYS)?)?;
    builder.append_extension(BasicConstraints::new().critical().build()?)?;
    let mut usage = KeyUsage::new();
    usage.critical().digital_signature().non_repudiation();
    usage.key_encipherment().data_encipherment().key_cert_sign();
    builder.append_extension(usage.build()?)?;
    builder.append_extension(
        ExtendedKeyUsage::new()
            .server_auth()
            .client_auth()
            .build()?,
    )?;
    let mut names = SubjectAlternativeName::new();
    names.uri(&default_uri()).dns(&host);
    builder.append_extension(names.build(&builder.x509v3_context(None, None))?)?;
    let id = SubjectKeyIdentifier::new().build(&builder.x509v3_context(None, None))?;
    builder.append_extension(id)?;
    let mut authority = AuthorityKeyIdentifier::new();
    authority.keyid(true);
    builder.append_extension(authority.build(&builder.x509v3_context(None, None))?)?;
    builder.sign(&key, MessageDigest::sha256())?;
    Ok((builder.build(), key))
}
