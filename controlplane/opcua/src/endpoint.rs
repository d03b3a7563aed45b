//! Chooses one of a server's endpoints, and checks who offers it.

use std::collections::BTreeSet;

use opcua::crypto::{SecurityPolicy, X509};
use opcua::types::{
    EndpointDescription, GetEndpointsRequest, MessageSecurityMode, NodeId, StatusCode,
    UserTokenPolicy, UserTokenType,
};
use taktgate_control_plan::{ChannelMode, ChannelPolicy, Login, OpcUaConnection};

use crate::channel::{self, Channel};
use crate::{Error, Pki, Rules};

/// An endpoint that the settings allow.
pub(crate) struct Endpoint {
    /// Its certificate is the server's alone, without the rest of the chain.
    pub(crate) description: EndpointDescription,
    pub(crate) policy: SecurityPolicy,
    pub(crate) token: UserTokenPolicy,
    /// What signs or encrypts the user's token.
    pub(crate) token_policy: SecurityPolicy,
    /// There, and trusted, if either policy needs it.
    pub(crate) certificate: Option<X509>,
}

/// How well an endpoint protects: its channel first, and then the user's token.
pub(crate) type Strength = (Option<ChannelPolicy>, Option<ChannelPolicy>, bool);

impl Endpoint {
    pub(crate) async fn find(settings: &OpcUaConnection, pki: &Pki) -> Result<Self, Error> {
        let url = settings.endpoint_url.as_str();
        let channel = Channel::open(settings, url.into(), pki).await?;
        let request = GetEndpointsRequest {
            endpoint_url: url.into(),
            ..Default::default()
        };
        let response = (channel.call(request, &NodeId::null(), settings.timeout)).await;
        channel.close().await;
        let offered = response.map_err(|error| error.during("GetEndpoints failed"))?;
        let mut endpoint = Self::choose(settings, &offered.endpoints.unwrap_or_default())?;
        endpoint.check(settings, pki)?;
        Ok(endpoint)
    }

    /// The strongest one. Nothing is taken that is weaker than the settings say.
    pub(crate) fn choose(
        settings: &OpcUaConnection,
        offered: &[EndpointDescription],
    ) -> Result<Self, Error> {
        let suitable: Vec<_> = offered.iter().filter(|it| suits(settings, it)).collect();
        if suitable.is_empty() {
            return Err(unsuitable(offered));
        }
        let (kind, what) = match settings.login {
            Login::Anonymous => (UserTokenType::Anonymous, "anonymous users"),
            Login::UserName { .. } => (UserTokenType::UserName, "user names"),
            Login::Certificate { .. } => (UserTokenType::Certificate, "user certificates"),
        };
        let logins = suitable.into_iter().flat_map(|description| {
            let tokens = description.user_identity_tokens.iter().flatten();
            (tokens.filter(move |token| token.token_type == kind))
                .map(move |token| Self::new(description, token))
        });
        let usable = logins.filter(|it| it.token_policy.is_supported());
        usable.max_by_key(Self::strength).ok_or_else(|| {
            let text = format!("the server does not take {what} on such an endpoint");
            Error::new(StatusCode::BadIdentityTokenRejected, text)
                .help("log in another way, with `user_name` or `user_certificate_file`")
        })
    }

    fn new(description: &EndpointDescription, token: &UserTokenPolicy) -> Self {
        let policy = policy_of(description);
        let token_policy = match token.security_policy_uri.as_ref() {
            _ if token.token_type == UserTokenType::Anonymous => SecurityPolicy::None,
            "" => policy,
            uri => SecurityPolicy::from_uri(uri),
        };
        Self {
            description: description.clone(),
            policy,
            token: token.clone(),
            token_policy,
            certificate: None,
        }
    }

    pub(crate) fn strength(&self) -> Strength {
        let protected = self.token_policy != SecurityPolicy::None;
        (current(self.policy), current(self.token_policy), protected)
    }

    fn check(&mut self, settings: &OpcUaConnection, pki: &Pki) -> Result<(), Error> {
        let chain = std::mem::take(&mut self.description.server_certificate);
        let bare_token = self.token_policy == SecurityPolicy::None;
        // Nothing vouches for the list of endpoints yet, so a deprecated policy is no protection.
        if current(self.token_policy).is_none()
            && self.token.token_type == UserTokenType::UserName
            && settings.security_mode != ChannelMode::SignAndEncrypt
            && !settings.allow_plain_password
        {
            let text = match self.token_policy {
                SecurityPolicy::None => "the server would have the password sent in clear text",
                _ => "the server would have the password protected by a deprecated policy",
            };
            return Err(Error::new(StatusCode::BadSecurityModeInsufficient, text)
                .help("use the mode sign_and_encrypt, or set `allow_plain_password = true`"));
        }
        if bare_token && self.policy == SecurityPolicy::None {
            return Ok(());
        }
        let (host, _) = channel::address(&settings.endpoint_url)?;
        let rules = Rules {
            host: settings.check_host_name.then_some(&host),
            application_uri: Some(self.description.server.application_uri.as_ref()),
            require_crl: settings.require_crl,
        };
        let leaf = pki.check(chain.as_ref(), &rules);
        self.description.server_certificate =
            (leaf.map_err(|error| error.during("the server is refused"))?).into();
        self.certificate = Some(X509::from_byte_string(
            &self.description.server_certificate,
        )?);
        Ok(())
    }

    /// Whether the server, once authenticated, offers a stronger policy than it seemed to before:
    /// the sign that somebody edited the first list (Part 4, 5.6.2).
    pub(crate) fn is_downgraded(
        &self,
        settings: &OpcUaConnection,
        offered: &[EndpointDescription],
    ) -> bool {
        Self::choose(settings, offered).is_ok_and(|it| it.strength() > self.strength())
    }

    pub(crate) fn security(&self) -> String {
        security(&self.description)
    }
}

fn policy_of(endpoint: &EndpointDescription) -> SecurityPolicy {
    SecurityPolicy::from_uri(endpoint.security_policy_uri.as_ref())
}

fn current(policy: SecurityPolicy) -> Option<ChannelPolicy> {
    match policy {
        SecurityPolicy::Aes128Sha256RsaOaep => Some(ChannelPolicy::Aes128Sha256RsaOaep),
        SecurityPolicy::Basic256Sha256 => Some(ChannelPolicy::Basic256Sha256),
        SecurityPolicy::Aes256Sha256RsaPss => Some(ChannelPolicy::Aes256Sha256RsaPss),
        _ => None,
    }
}

fn suits(settings: &OpcUaConnection, endpoint: &EndpointDescription) -> bool {
    let policy = policy_of(endpoint);
    let wanted = current(policy).is_some_and(|it| settings.security_policy.unwrap_or(it) == it);
    let (mode, allowed) = match settings.security_mode {
        ChannelMode::None => (MessageSecurityMode::None, policy == SecurityPolicy::None),
        ChannelMode::Sign => (MessageSecurityMode::Sign, wanted),
        ChannelMode::SignAndEncrypt => (MessageSecurityMode::SignAndEncrypt, wanted),
    };
    allowed
        && endpoint.security_mode == mode
        && endpoint.endpoint_url.as_ref().starts_with("opc.tcp:")
}

fn security(endpoint: &EndpointDescription) -> String {
    let uri = endpoint.security_policy_uri.as_ref();
    match endpoint.security_mode {
        MessageSecurityMode::None => "None".into(),
        mode => format!("{} {mode:?}", uri.rsplit('#').next().unwrap_or(uri)),
    }
}

fn unsuitable(offered: &[EndpointDescription]) -> Error {
    let kinds = Vec::from_iter(offered.iter().map(security).collect::<BTreeSet<_>>());
    let text = format!(
        "the server has no endpoint with the security that is asked for. It offers: {}",
        kinds.join(", ")
    );
    Error::new(StatusCode::BadSecurityPolicyRejected, text).help(match kinds == ["None"] {
        true => "to connect in clear text, set the security mode to none",
        false => "set the security mode and policy to one of those that are not deprecated",
    })
}

#[cfg(test)]
mod tests {
    use SecurityPolicy::{Aes256Sha256RsaPss, Basic128Rsa15, Basic256Sha256};
    use taktgate_control_plan::Secret;

    use super::*;

    const URL: &str = "opc.tcp://localhost:4840";

    fn settings() -> OpcUaConnection {
        OpcUaConnection {
            security_mode: ChannelMode::Sign,
            login: Login::UserName {
                name: "operator".into(),
                password: Secret::new(b"password".to_vec()),
            },
            ..OpcUaConnection::new(URL.into())
        }
    }

    fn offer(channel: SecurityPolicy, token: SecurityPolicy) -> [EndpointDescription; 1] {
        [EndpointDescription {
            security_mode: MessageSecurityMode::Sign,
            security_policy_uri: channel.to_uri().into(),
            user_identity_tokens: Some(vec![UserTokenPolicy {
                token_type: UserTokenType::UserName,
                security_policy_uri: token.to_uri().into(),
                ..Default::default()
            }]),
            ..URL.into()
        }]
    }

    #[test]
    fn a_stronger_channel_or_token_in_the_second_list_shows_a_downgrade() {
        let first = offer(Basic256Sha256, Basic256Sha256);
        let endpoint = Endpoint::choose(&settings(), &first).unwrap();
        let is_downgraded = |to, token| endpoint.is_downgraded(&settings(), &offer(to, token));
        assert!(!is_downgraded(Basic256Sha256, Basic256Sha256));
        assert!(is_downgraded(Aes256Sha256RsaPss, Basic256Sha256));
        assert!(is_downgraded(Basic256Sha256, Aes256Sha256RsaPss));
    }

    #[test]
    fn a_deprecated_policy_does_not_protect_a_password() {
        let dir = tempfile::tempdir().unwrap();
        let offered = offer(Basic256Sha256, Basic128Rsa15);
        let mut endpoint = Endpoint::choose(&settings(), &offered).unwrap();
        let refusal = endpoint.check(&settings(), &Pki::new(dir.path(), dir.path()));
        assert!(refusal.unwrap_err().to_string().contains("deprecated"));
    }
}
