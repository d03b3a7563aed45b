//! The certificates and the key of a connection under TLS.

use std::path::PathBuf;

use openssl::pkey::PKey;
use openssl::x509::X509;
use taktgate_control_plan::Secret;
use taktgate_control_plan::broker::Tls;
use taktgate_typefiles::text;
use zeroize::Zeroizing;

use crate::error::{Mistake, Report};
use crate::model::{Connection, Entry, Setting};
use crate::secret_file;

pub(super) fn tls(connection: &Entry<Connection>, report: &mut Report) -> Tls {
    let authorities = certificates(&connection.broker.access.ca_file, report);
    Tls {
        authorities: der(&authorities.unwrap_or_default()),
        identity: identity(connection, report),
    }
}

fn der(certificates: &[X509]) -> Vec<Vec<u8>> {
    certificates.iter().flat_map(|it| it.to_der()).collect()
}

fn unusable(file: &Setting<PathBuf>, why: &str, help: &str) -> Mistake {
    let path = file.value().map(|it| it.display().to_string());
    Mistake::new(format!("{} {why}", path.unwrap_or_default()), help).at(file.origin())
}

/// One or more.
fn certificates(file: &Setting<PathBuf>, report: &mut Report) -> Option<Vec<X509>> {
    let bytes = secret_file::read_public(file, report)?;
    let all = X509::from_der(&bytes).map(|it| vec![it]);
    let all = all.or_else(|_| X509::stack_from_pem(text::decode(&bytes).text.as_bytes()));
    let none = || unusable(file, "holds no X.509 certificate", "give it in PEM or DER");
    report.ok(all.ok().filter(|it| !it.is_empty()).ok_or_else(none))
}

fn identity(entry: &Entry<Connection>, report: &mut Report) -> Option<(Vec<Vec<u8>>, Secret)> {
    let access = &entry.broker.access;
    let (chain_file, key_file) = (&access.certificate_file, &access.private_key_file);
    chain_file.origin().or(key_file.origin())?;
    entry.require(chain_file.value(), "certificate_file", "\"gw.pem\"", report)?;
    entry.require(key_file.value(), "private_key_file", "\"gw.key\"", report)?;
    let chain = certificates(chain_file, report)?;
    let bytes = secret_file::read(key_file, report)?;
    let key = PKey::private_key_from_der(bytes.expose()).or_else(|_| {
        let pem = Zeroizing::new(text::decode(bytes.expose()).text);
        // With no callback, OpenSSL would ask for a password on the terminal.
        PKey::private_key_from_pem_callback(pem.as_bytes(), |_| Ok(0))
    });
    let key = report.ok(key.map_err(|_| {
        let help = "give it in PEM or DER, and not encrypted";
        unusable(key_file, "holds no private key that can be read", help)
    }))?;
    if !chain[0].public_key().is_ok_and(|it| it.public_eq(&key)) {
        let help = "give the key of the first certificate in `certificate_file`";
        report.add(unusable(
            key_file,
            "is the key of another certificate",
            help,
        ));
    }
    Some((der(&chain), Secret::new(key.private_key_to_pkcs8().ok()?)))
}
