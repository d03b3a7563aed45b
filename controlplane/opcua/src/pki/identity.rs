//! Our application instance certificate (Part 6, 6.2.2).

use std::fs::File;
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

use opcua::crypto::{self, PrivateKey};
use openssl::asn1::Asn1Time;
use openssl::bn::{BigNum, MsbOption};
use openssl::ec::{EcGroup, EcKey};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::rsa::Rsa;
use openssl::x509::extension::{
    AuthorityKeyIdentifier, BasicConstraints, ExtendedKeyUsage, KeyUsage, SubjectAlternativeName,
    SubjectKeyIdentifier,
};
use openssl::x509::{X509, X509Name};

use super::{Certificate, Pki, failed, mistake, private_folder, read, verify};
use crate::Error;

/// Where `async-opcua` looks for them.
const CERTIFICATE: &str = "own/cert.der";
const KEY: &str = "private/private.pem";
const DTLS_CERTIFICATE: &str = "own/dtls.der";
const DTLS_KEY: &str = "private/dtls.pem";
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

/// Our certificate for DTLS, and its key.
pub struct DtlsIdentity {
    /// In DER.
    pub certificate: Vec<u8>,
    /// As PKCS #8, in DER.
    pub key: Vec<u8>,
    /// What it says.
    pub details: Certificate,
    /// The file to give to peers that are to trust us.
    pub path: PathBuf,
}

impl Pki {
    /// Reads our certificate, which is made on first use. That may take a second.
    pub fn identity(&self) -> Result<Identity, Error> {
        let new_key = || PKey::from_rsa(Rsa::generate(KEY_BITS)?);
        let (der, pem) = self.own_files(CERTIFICATE, KEY, new_key)?;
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

    /// Reads our certificate for DTLS, which is made on first use. The library has no RSA.
    pub fn dtls_identity(&self) -> Result<DtlsIdentity, Error> {
        let new_key = || {
            let curve = EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?;
            PKey::from_ec_key(EcKey::generate(&curve)?)
        };
        let (der, pem) = self.own_files(DTLS_CERTIFICATE, DTLS_KEY, new_key)?;
        let path = self.state_dir.join("pki").join(DTLS_CERTIFICATE);
        let load = || {
            let (parsed, key) = (
                X509::from_der(&der).ok()?,
                PKey::private_key_from_pem(&pem).ok()?,
            );
            let public = parsed.public_key().ok()?;
            (public.public_eq(&key) && verify::is_elliptic(&public)).then_some(())?;
            Some(DtlsIdentity {
                certificate: parsed.to_der().ok()?,
                key: key.private_key_to_pkcs8().ok()?,
                details: Certificate::of(&parsed).ok()?,
                path: path.clone(),
            })
        };
        load().ok_or_else(|| {
            mistake(format!(
                "{} is not a certificate in DER with its P-256 or P-384 key in pki/{DTLS_KEY}",
                path.display()
            ))
            .help("remove it to have a new one made")
        })
    }

    /// The contents of a certificate's file and its key's, which are made if there is no certificate.
    fn own_files(
        &self,
        certificate_file: &str,
        key_file: &str,
        new_key: fn() -> Result<PKey<Private>, ErrorStack>,
    ) -> Result<(Vec<u8>, Vec<u8>), Error> {
        private_folder(&self.root).map_err(failed("create", &self.state_dir.join("pki")))?;
        // A command and the gateway may both come first.
        let lock = File::open(&self.root).and_then(|root| root.lock().map(|()| root));
        let _lock = lock.map_err(failed("lock", &self.root))?;
        if !self.root.join(certificate_file).exists() {
            let key = new_key()?;
            self.write(key_file, &key.private_key_to_pem_pkcs8()?)?;
            self.write(certificate_file, &self_signed(&key)?.to_der()?)?;
        }
        Ok((
            read(&self.root.join(certificate_file))?,
            read(&self.root.join(key_file))?,
        ))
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

fn self_signed(key: &PKey<Private>) -> Result<X509, ErrorStack> {
    let (is_rsa, host) = (key.rsa().is_ok(), host_name());
    let mut name = X509Name::builder()?;
    name.append_entry_by_text("CN", &format!("Taktgate@{host}"))?;
    name.append_entry_by_text("O", "Taktgate")?;
    if !is_rsa {
        // Peers look a certificate up by its subject, and may hold both of ours.
        name.append_entry_by_text("OU", "DTLS")?;
    }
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
    builder.set_pubkey(key)?;
    builder.set_not_before(&*Asn1Time::from_unix(now - BACKDATED_SECONDS)?)?;
    builder.set_not_after(&*Asn1Time::days_from_now(VALID_DAYS)?)?;
    builder.append_extension(BasicConstraints::new().critical().build()?)?;
    let mut usage = KeyUsage::new();
    usage.critical().digital_signature();
    // Part 6 wants keyCertSign if it is self-signed. RFC 5280 forbids that, and wolfSSL refuses it.
    if is_rsa {
        usage.key_cert_sign();
        usage
            .non_repudiation()
            .key_encipherment()
            .data_encipherment();
    }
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
    builder.sign(key, MessageDigest::sha256())?;
    Ok(builder.build())
}
