//! TLS 1.2 and 1.3. The broker's certificate and name are always verified.

use std::error::Error;
use std::sync::Arc;

use taktgate_control_plan::broker::Tls;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, crypto};

type Failure = Box<dyn Error + Send + Sync>;

pub(super) async fn connect(
    socket: TcpStream,
    host: &str,
    tls: &Tls,
) -> Result<TlsStream<TcpStream>, String> {
    let attempt = async {
        let (name, tls) = (ServerName::try_from(host.to_owned())?, tls.clone());
        // The system's authorities are read from disk.
        let config = tokio::task::spawn_blocking(move || configure(tls)).await??;
        let connector = TlsConnector::from(Arc::new(config));
        Ok::<_, Failure>(connector.connect(name, socket).await?)
    };
    attempt.await.map_err(|error| format!("TLS: {error}"))
}

fn configure(tls: Tls) -> Result<ClientConfig, Failure> {
    let mut roots = RootCertStore::empty();
    if tls.authorities.is_empty() {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    }
    for authority in tls.authorities {
        roots.add(authority.into())?;
    }
    if roots.is_empty() {
        return Err("this host trusts no authority: name the broker's in `ca_file`".into());
    }
    #[allow(deprecated, reason = "the other provider adds minutes to the build")]
    let provider = crypto::ring::default_provider();
    let builder = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots);
    let Some((chain, key)) = tls.identity else {
        return Ok(builder.with_no_client_auth());
    };
    let chain = chain.into_iter().map(CertificateDer::from).collect();
    let key = PrivateKeyDer::Pkcs8(key.expose().to_vec().into());
    Ok(builder.with_client_auth_cert(chain, key)?)
}
