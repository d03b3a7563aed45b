//! The certificates in the state directory.
//!
//! ```text
//! pki/own/cert.der, pki/private/private.pem   ours
//! pki/own/dtls.der, pki/private/dtls.pem      ours, for DTLS
//! pki/trusted/    certificates that are trusted, with all that they have issued
//! pki/issuers/    authorities that complete a chain, and are not trusted themselves
//! pki/crl/        revocation lists
//! pki/rejected/   the latest certificates that were refused as unknown
//! ```
//!
//! The files are read for each check, so a change needs no reload.

mod certificate;
mod identity;
mod verify;

use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use opcua::crypto::CertificateStore;
use opcua::types::StatusCode;
use openssl::hash::{MessageDigest, hash};
use openssl::x509::{X509, X509Crl};

pub use self::certificate::Certificate;
pub(crate) use self::certificate::parse_certificates;
pub(crate) use self::identity::default_uri;
pub use self::identity::{DtlsIdentity, Identity};
pub use self::verify::Rules;
use crate::Error;

const CRLS: &str = "crl";
/// The largest certificate or revocation list, in bytes.
const MAX_FILE: u64 = 16 << 20;
/// Strangers cannot fill the disk: one more displaces the oldest.
const MAX_REJECTED: usize = 100;
/// The fewest digits by which a certificate can be named.
const MIN_PREFIX: usize = 8;

/// Where a certificate of somebody else is kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shelf {
    /// It is trusted, and so is all that it has issued.
    Trusted,
    /// It may complete a chain.
    Issuers,
    /// It was offered, and refused as unknown.
    Rejected,
}

impl Shelf {
    /// Each of them.
    pub const ALL: [Self; 3] = [Self::Trusted, Self::Issuers, Self::Rejected];

    /// The name of its folder.
    pub fn name(self) -> &'static str {
        match self {
            Self::Trusted => "trusted",
            Self::Issuers => "issuers",
            Self::Rejected => "rejected",
        }
    }
}

/// Our certificate, and the trust list. Folders are made when they are first written to.
#[derive(Debug, Clone)]
pub struct Pki {
    root: PathBuf,
    state_dir: PathBuf,
}

impl Pki {
    /// `way` leads to the state directory, which messages call `state_dir`.
    pub fn new(way: &Path, state_dir: &Path) -> Self {
        Self {
            root: way.join("pki"),
            state_dir: state_dir.into(),
        }
    }

    /// Gives `async-opcua` our certificate and key. Its own trust checks are not to be used.
    pub fn store(&self) -> CertificateStore {
        CertificateStore::new(&self.root)
    }

    /// What is on a shelf.
    pub fn list(&self, shelf: Shelf) -> Result<Vec<Certificate>, Error> {
        self.certificates(shelf)?
            .iter()
            .map(Certificate::of)
            .collect()
    }

    /// The issuer of each revocation list, and how many certificates it revokes.
    pub fn list_crls(&self) -> Result<Vec<(String, usize)>, Error> {
        let describe = |crl: &X509Crl| {
            let revoked = crl.get_revoked().map_or(0, |revoked| revoked.len());
            (certificate::name(crl.issuer_name()), revoked)
        };
        Ok(self.crls()?.iter().map(describe).collect())
    }

    /// Puts a certificate on `shelf`, and takes it off the others. `what` is a file, of which the
    /// first certificate counts, or the start of the thumbprint of one that is on a shelf.
    pub fn shelve(&self, what: &str, shelf: Shelf) -> Result<Certificate, Error> {
        let certificate = match Path::new(what) {
            path if path.exists() => (parse_certificates(&read(path)?).into_iter().next())
                .ok_or_else(|| mistake(format!("{what} holds no certificate in DER or PEM")))?,
            _ => self.find(what)?,
        };
        self.take_off(&certificate)?;
        self.put(&certificate, shelf)?;
        Certificate::of(&certificate)
    }

    /// Takes the certificate whose thumbprint starts with `prefix` off each shelf.
    pub fn remove(&self, prefix: &str) -> Result<Certificate, Error> {
        let certificate = self.find(prefix)?;
        self.take_off(&certificate)?;
        Certificate::of(&certificate)
    }

    /// Stores a revocation list in place of the last one of its issuer, whose name it gives.
    pub fn add_crl(&self, path: &Path) -> Result<String, Error> {
        let crl = parse_crl(&read(path)?).ok_or_else(|| {
            mistake(format!(
                "{} is no revocation list in DER or PEM",
                path.display()
            ))
        })?;
        let name = certificate::name(crl.issuer_name());
        let known = [
            self.certificates(Shelf::Trusted)?,
            self.certificates(Shelf::Issuers)?,
        ];
        let issuer = (known.iter().flatten()).find(|it| verify::has_signed(it, &crl));
        let issuer = issuer.ok_or_else(|| {
            mistake(format!("no known authority has signed this list of {name}"))
                .help("add the authority's certificate first")
        })?;
        let file = format!("{CRLS}/{}.crl", thumbprint(issuer)?);
        self.write(&file, &crl.to_der()?)?;
        Ok(name)
    }

    fn find(&self, prefix: &str) -> Result<X509, Error> {
        let prefix = prefix.replace(':', "").to_uppercase();
        let mut found: Vec<X509> = Vec::new();
        for shelf in Shelf::ALL {
            for certificate in self.certificates(shelf)? {
                if thumbprint(&certificate)?.starts_with(&prefix) && !found.contains(&certificate) {
                    found.push(certificate);
                }
            }
        }
        let one = found
            .pop()
            .filter(|_| found.is_empty() && prefix.len() >= MIN_PREFIX);
        one.ok_or_else(|| {
            mistake("that is no file, nor the thumbprint of one known certificate").help(format!(
                "`taktgate cert list` shows the thumbprints; give {MIN_PREFIX} digits or more"
            ))
        })
    }

    fn put(&self, certificate: &X509, shelf: Shelf) -> Result<(), Error> {
        let file = format!("{}/{}.der", shelf.name(), thumbprint(certificate)?);
        self.write(&file, &certificate.to_der()?)
    }

    fn take_off(&self, certificate: &X509) -> Result<(), Error> {
        for shelf in Shelf::ALL {
            for path in self.files(shelf.name())? {
                let (gone, kept): (Vec<_>, _) = (parse_certificates(&read(&path)?).into_iter())
                    .partition(|it| it == certificate);
                if !gone.is_empty() {
                    fs::remove_file(&path).map_err(failed("remove", &path))?;
                    kept.iter().try_for_each(|other| self.put(other, shelf))?;
                }
            }
        }
        Ok(())
    }

    fn reject(&self, certificate: &X509) -> Result<(), Error> {
        if self.certificates(Shelf::Rejected)?.contains(certificate) {
            return Ok(());
        }
        let mut files = self.files(Shelf::Rejected.name())?;
        files.sort_by_cached_key(|path| path.metadata().and_then(|it| it.modified()).ok());
        for oldest in files.iter().rev().skip(MAX_REJECTED - 1) {
            fs::remove_file(oldest).map_err(failed("remove", oldest))?;
        }
        self.put(certificate, Shelf::Rejected)
    }

    /// A file that holds no certificate adds no trust, so it is passed over.
    fn certificates(&self, shelf: Shelf) -> Result<Vec<X509>, Error> {
        let mut all = Vec::new();
        for path in self.files(shelf.name())? {
            all.extend(parse_certificates(&read(&path)?));
        }
        Ok(all)
    }

    /// A list that cannot be read may be the one that revokes, so it is an error.
    fn crls(&self) -> Result<Vec<X509Crl>, Error> {
        let parse = |path: &PathBuf| {
            parse_crl(&read(path)?).ok_or_else(|| {
                let name = path.file_name().unwrap_or_default().display();
                mistake(format!("pki/{CRLS}/{name} is no revocation list"))
            })
        };
        self.files(CRLS)?.iter().map(parse).collect()
    }

    fn files(&self, folder: &str) -> Result<Vec<PathBuf>, Error> {
        let folder = self.root.join(folder);
        let entries = match fs::read_dir(&folder) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.map_err(failed("read", &folder))?,
        };
        let visible =
            (entries.flatten()).filter(|it| !it.file_name().as_encoded_bytes().starts_with(b"."));
        let mut paths: Vec<_> = (visible.map(|it| it.path()).filter(|it| it.is_file())).collect();
        paths.sort();
        Ok(paths)
    }

    /// Replaces a file at one stroke. Only its owner may read it.
    fn write(&self, file: &str, bytes: &[u8]) -> Result<(), Error> {
        let path = self.root.join(file);
        let folder = path.parent().unwrap_or(&self.root);
        let write = || {
            private_folder(folder)?;
            // A command may write beside the gateway, so each has a hidden draft of its own.
            let mut temporary = tempfile::NamedTempFile::new_in(folder)?;
            temporary.write_all(bytes)?;
            temporary.as_file().sync_all()?;
            temporary.persist(&path)?;
            taktgate_files::sync_name(&path)
        };
        write().map_err(failed("write", &self.state_dir.join("pki").join(file)))
    }

    /// A command that the user can copy.
    fn command(&self, arguments: &str) -> String {
        let dir = self.state_dir.to_string_lossy();
        let is_bare = dir
            .chars()
            .all(|c| c.is_alphanumeric() || "/._-".contains(c));
        let dir = match is_bare {
            true => dir.into_owned(),
            false => format!("'{}'", dir.replace('\'', r"'\''")),
        };
        format!("`taktgate --state-dir {dir} cert {arguments}`")
    }
}

fn private_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

fn read(path: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE).read_to_end(&mut bytes))
        .map_err(failed("read", path))?;
    Ok(bytes)
}

fn parse_crl(bytes: &[u8]) -> Option<X509Crl> {
    (X509Crl::from_der(bytes).or_else(|_| X509Crl::from_pem(bytes))).ok()
}

/// The SHA-1 digest by which OPC UA tools name a certificate. Trust compares whole certificates.
fn thumbprint(certificate: &X509) -> Result<String, Error> {
    let digest = hash(MessageDigest::sha1(), &certificate.to_der()?)?;
    Ok(hex::encode_upper(digest))
}

fn mistake(text: impl std::fmt::Display) -> Error {
    Error::new(StatusCode::BadConfigurationError, text)
}

fn failed(action: &str, path: &Path) -> impl FnOnce(io::Error) -> Error + use<> {
    let action = format!("cannot {action} {}", path.display());
    move |error| mistake(error).during(action)
}
