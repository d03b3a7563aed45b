//! CreateSession and ActivateSession (Part 4, 5.6.2 and 5.6.3).

use opcua::crypto::{
    PrivateKey, SecurityPolicy, X509, create_signature_data, legacy_encrypt_secret, random,
    verify_signature_data,
};
use opcua::types::{
    ActivateSessionRequest, AnonymousIdentityToken, ApplicationDescription, ApplicationType,
    ByteString, CloseSessionRequest, CreateSessionRequest, ExtensionObject, NodeId, SignatureData,
    StatusCode, UserNameIdentityToken, X509IdentityToken,
};
use openssl::pkey::PKey;
use taktgate_control_plan::{Login, OpcUaConnection};

use crate::channel::{Channel, milliseconds};
use crate::endpoint::{Endpoint, Strength};
use crate::{Error, Identity, pki};

/// Part 4 asks for at least this many bytes.
const NONCE_LENGTH: usize = 32;

/// What it takes to go on with a session on another channel.
#[derive(Clone)]
pub(crate) struct Ticket {
    pub(crate) token: NodeId,
    /// The last one that the server gave.
    nonce: ByteString,
    /// That of the endpoint on which the session was made.
    pub(crate) strength: Strength,
}

pub(crate) struct Handshake<'a> {
    pub(crate) settings: &'a OpcUaConnection,
    pub(crate) endpoint: &'a Endpoint,
    pub(crate) channel: &'a Channel,
    /// There if the channel is secured.
    pub(crate) identity: Option<&'a Identity>,
}

impl Handshake<'_> {
    pub(crate) async fn new_session(&self) -> Result<Ticket, Error> {
        let nonce = random::byte_string(NONCE_LENGTH);
        let uri = self.identity.map(|own| own.application_uri.clone());
        let request = CreateSessionRequest {
            client_description: ApplicationDescription {
                application_uri: uri.unwrap_or_else(pki::default_uri).into(),
                product_uri: "urn:taktgate".into(),
                application_name: "Taktgate".into(),
                application_type: ApplicationType::Client,
                ..Default::default()
            },
            endpoint_url: self.settings.endpoint_url.as_str().into(),
            session_name: "Taktgate".into(),
            client_nonce: nonce.clone(),
            client_certificate: (self.identity.map(|own| own.certificate.as_byte_string()))
                .unwrap_or_default(),
            requested_session_timeout: milliseconds(self.settings.session_timeout).into(),
            ..Default::default()
        };
        let (channel, patience) = (self.channel, self.settings.timeout);
        let created = channel.call(request, &NodeId::null(), patience).await;
        let created = created.map_err(|error| error.during("the server gave no session"))?;
        let ticket = Ticket {
            token: created.authentication_token,
            nonce: created.server_nonce,
            strength: self.endpoint.strength(),
        };
        let outcome = async {
            if let Some((own, server)) = self.identity.zip(self.endpoint.certificate.as_ref()) {
                let (signature, policy) = (&created.server_signature, self.endpoint.policy);
                verify_signature_data(signature, policy, server, &own.certificate, nonce.as_ref())
                    .map_err(|error| Error::from(error).during("the server's signature is bad"))?;
                let offered = created.server_endpoints.as_deref().unwrap_or_default();
                if self.endpoint.is_downgraded(self.settings, offered) {
                    let text = "the server's strongest endpoint was missing from its first list";
                    return Err(Error::new(StatusCode::BadSecurityChecksFailed, text));
                }
            }
            self.activate(&ticket).await
        };
        let outcome = outcome.await;
        if outcome.is_err() {
            // A small device has room for few sessions, and each attempt would take another.
            let request = CloseSessionRequest::default();
            let _ = channel.call(request, &ticket.token, patience).await;
        }
        outcome
    }

    pub(crate) async fn activate(&self, ticket: &Ticket) -> Result<Ticket, Error> {
        if self.endpoint.certificate.is_some() && ticket.nonce.as_ref().len() < NONCE_LENGTH {
            let text = "the server's nonce is too short to be safe";
            return Err(Error::new(StatusCode::BadNonceInvalid, text));
        }
        let (user_identity_token, user_token_signature) = self.user(&ticket.nonce)?;
        let request = ActivateSessionRequest {
            client_signature: match self.identity {
                Some(own) => self.sign(&own.key, self.endpoint.policy, &ticket.nonce)?,
                None => SignatureData::null(),
            },
            user_identity_token,
            user_token_signature,
            ..Default::default()
        };
        let response = (self.channel).call(request, &ticket.token, self.settings.timeout);
        let response = (response.await).map_err(|it| it.during("the server refused the login"))?;
        Ok(Ticket {
            nonce: response.server_nonce,
            ..ticket.clone()
        })
    }

    fn user(&self, nonce: &ByteString) -> Result<(ExtensionObject, SignatureData), Error> {
        let Endpoint { token, policy, .. } = self.endpoint;
        let policy_id = token.policy_id.clone();
        let unsigned = SignatureData::null();
        Ok(match &self.settings.login {
            Login::Anonymous => (
                ExtensionObject::new(AnonymousIdentityToken { policy_id }),
                unsigned,
            ),
            Login::UserName { name, password } => {
                let mode = self.endpoint.description.security_mode;
                let (server, password) = (&self.endpoint.certificate, password.expose());
                let sealed =
                    legacy_encrypt_secret(*policy, mode, token, nonce.as_ref(), server, password)?;
                let token = UserNameIdentityToken {
                    policy_id,
                    user_name: name.into(),
                    password: sealed.secret,
                    encryption_algorithm: sealed.encryption_algorithm,
                };
                (ExtensionObject::new(token), unsigned)
            }
            Login::Certificate { certificate, key } => {
                let (certificate, key) = user_keys(certificate, key.expose())?;
                let token = X509IdentityToken {
                    policy_id,
                    certificate_data: certificate.into(),
                };
                let signature = self.sign(&key, self.endpoint.token_policy, nonce)?;
                (ExtensionObject::new(token), signature)
            }
        })
    }

    /// Proves to the server that we hold `key`.
    fn sign(
        &self,
        key: &PrivateKey,
        policy: SecurityPolicy,
        nonce: &ByteString,
    ) -> Result<SignatureData, Error> {
        let server = self.endpoint.certificate.as_ref().map(X509::as_byte_string);
        let server = server.filter(|_| policy != SecurityPolicy::None);
        let server = server.ok_or_else(|| {
            let text = "the endpoint names no policy by which to sign the login";
            Error::new(StatusCode::BadSecurityPolicyRejected, text)
        })?;
        Ok(create_signature_data(key, policy, &server, nonce)?)
    }
}

/// The user's certificate in DER, and its key.
fn user_keys(certificate: &[u8], key: &[u8]) -> Result<(Vec<u8>, PrivateKey), Error> {
    let wrong = |text| Error::new(StatusCode::BadIdentityTokenInvalid, text);
    let certificate = pki::parse_certificates(certificate).into_iter().next();
    let certificate = certificate.ok_or(wrong("the user's certificate is not in DER or PEM"))?;
    let unusable = wrong("the user's key is not an RSA key in DER or PEM with no passphrase");
    // With no callback, OpenSSL would ask the terminal for a passphrase.
    let key = PKey::private_key_from_pem_callback(key, |_| Ok(0))
        .or_else(|_| PKey::private_key_from_der(key))
        .or(Err(unusable.clone()))?;
    if !certificate.public_key()?.public_eq(&key) {
        return Err(wrong("the user's key does not belong to the certificate"));
    }
    let key = PrivateKey::from_pem(&key.private_key_to_pem_pkcs8()?).or(Err(unusable))?;
    Ok((certificate.to_der()?, key))
}
