//! Who may log in, and in which roles.

use std::collections::BTreeSet;
use std::sync::Arc;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use async_trait::async_trait;
use opcua::crypto::{Thumbprint, X509};
use opcua::server::ServerEndpoint;
use opcua::server::authenticator::{
    AuthManager, Password, UserToken, user_pass_security_policy_id,
};
use opcua::server::node_manager::RequestContext;
use opcua::types::{self as ua, StatusCode, UserTokenPolicy, UserTokenType};
use taktgate_control_plan::server::{Role, User};
use taktgate_opcua::Error;
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;

use super::channels::Channel;
use super::{Shared, failure};

/// Keeps a user's name apart from the library's for the anonymous user.
const PREFIX: &str = "user:";

pub(crate) struct Users {
    shared: Arc<Shared>,
    /// Logins take turns, which bounds the memory of the hashes and the rate of guesses.
    turn: Arc<Semaphore>,
}

/// An Argon2id hash with a new salt, as `password_hash` takes it.
pub fn hash_password(password: &[u8]) -> Result<String, String> {
    let hash = Argon2::default().hash_password(password);
    hash.map(|it| it.to_string()).map_err(|it| it.to_string())
}

fn is_password(user: &User, password: &Password) -> bool {
    let text = (user.password_hash.as_ref()).and_then(|it| str::from_utf8(it.expose()).ok());
    let hash = text.and_then(|text| PasswordHash::new(text).ok());
    let password = password.get().as_bytes();
    hash.is_some_and(|hash| Argon2::default().verify_password(password, &hash).is_ok())
}

impl Users {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            turn: Arc::new(Semaphore::new(1)),
        }
    }

    /// Whether the session of `token` has this role. An operator is an observer too.
    pub(crate) fn has(&self, token: &UserToken, role: Role) -> bool {
        let settings = &self.shared.settings;
        let roles = match token.0.strip_prefix(PREFIX) {
            Some(name) => settings.users.get(name).map(|user| &user.roles),
            None => token.is_anonymous().then_some(&settings.anonymous_roles),
        };
        let grants = |roles: &BTreeSet<_>| {
            roles.contains(&role) || role == Role::Observer && roles.contains(&Role::Operator)
        };
        roles.is_some_and(grants)
    }

    /// Refuses a request whose session lacks this role.
    pub(crate) fn require(&self, context: &RequestContext, role: Role) -> Result<(), StatusCode> {
        let granted = self.has(&context.token, role);
        granted.then_some(()).ok_or(StatusCode::BadUserAccessDenied)
    }

    /// That of the session's user, if it has one.
    pub(crate) fn name<'a>(&self, token: &'a UserToken) -> Option<&'a str> {
        token.0.strip_prefix(PREFIX)
    }

    /// The channel that a request has come on, if that is secured.
    pub(crate) fn channel(&self, context: &RequestContext) -> Option<Channel> {
        let id = context.session.read().secure_channel_id();
        self.shared.channels.get(id)
    }

    /// Counts a request that is turned away, and logs the first few.
    pub(crate) fn refuse(&self, reason: &str, why: &Error) {
        self.shared.refuse(reason, why);
    }

    /// `judge` gives the name of the user. The client learns only `told` of a refusal.
    async fn log_in(
        &self,
        (reason, told): (&str, StatusCode),
        judge: impl FnOnce(&Shared) -> Result<String, Error> + Send + 'static,
    ) -> Result<UserToken, ua::Error> {
        let turn = Arc::clone(&self.turn).acquire_owned().await;
        let shared = Arc::clone(&self.shared);
        let judgement = spawn_blocking(move || {
            let _turn = turn;
            judge(&shared)
        });
        match judgement.await.map_err(failure).flatten() {
            Ok(name) => Ok(UserToken(format!("{PREFIX}{name}"))),
            Err(error) => {
                (self.shared).refuse(reason, &error.during("a login is refused"));
                Err(ua::Error::new(told, "the login is refused"))
            }
        }
    }
}

#[async_trait]
impl AuthManager for Users {
    async fn authenticate_anonymous_token(&self, _: &ServerEndpoint) -> Result<(), ua::Error> {
        if !self.shared.settings.anonymous_roles.is_empty() {
            return Ok(());
        }
        let text = "an anonymous login is refused: `anonymous_roles` is empty";
        let status = StatusCode::BadIdentityTokenRejected;
        self.shared.refuse("anonymous", &Error::new(status, text));
        Err(ua::Error::new(status, text))
    }

    async fn authenticate_username_identity_token(
        &self,
        _: &ServerEndpoint,
        name: &str,
        password: &Password,
    ) -> Result<UserToken, ua::Error> {
        let (name, password) = (name.to_owned(), password.clone());
        let denied = StatusCode::BadUserAccessDenied;
        let judge = move |shared: &Shared| {
            let users = &shared.settings.users;
            let has_password = |user: &&User| user.password_hash.is_some();
            let named = users.get(&name).filter(has_password);
            // An unknown name takes as long as a known one.
            let tried = named.or(users.values().find(has_password));
            match (tried.is_some_and(|it| is_password(it, &password)), named) {
                (true, Some(_)) => Ok(name),
                (_, Some(_)) => Err(Error::new(denied, format!("wrong password for {name:?}"))),
                // It may be a password that was typed into the wrong field.
                (_, None) => Err(Error::new(denied, "no user with a password has that name")),
            }
        };
        self.log_in(("password", denied), judge).await
    }

    async fn authenticate_x509_identity_token(
        &self,
        _: &ServerEndpoint,
        thumbprint: &Thumbprint,
    ) -> Result<UserToken, ua::Error> {
        let (thumbprint, rejected) = (thumbprint.clone(), StatusCode::BadIdentityTokenRejected);
        let judge = move |shared: &Shared| {
            let users = shared.settings.users.iter();
            let mut known = users.filter_map(|(name, it)| Some((name, it.certificate.as_ref()?)));
            let is_it =
                |der: &[u8]| X509::from_der(der).is_ok_and(|it| it.thumbprint() == thumbprint);
            let Some((name, der)) = known.find(|(_, der)| is_it(der)) else {
                let text = format!("no user has the certificate {}", thumbprint.as_hex_string());
                return Err(Error::new(rejected, text));
            };
            (shared.pki.check_named(der, shared.settings.require_crl))
                .map_err(|error| error.during(format_args!("the user {name:?}")))?;
            Ok(name.clone())
        };
        self.log_in(("user_certificate", rejected), judge).await
    }

    fn user_token_policies(&self, endpoint: &ServerEndpoint) -> Vec<UserTokenPolicy> {
        let settings = &self.shared.settings;
        let policy = |token_type, policy_id| UserTokenPolicy {
            policy_id,
            token_type,
            security_policy_uri: match token_type {
                UserTokenType::Anonymous => ua::UAString::null(),
                _ => endpoint.password_security_policy().to_uri().into(),
            },
            ..Default::default()
        };
        let any = |has: fn(&User) -> bool| settings.users.values().any(has);
        // The ids are those that the library demands.
        let offers = [
            (!settings.anonymous_roles.is_empty())
                .then(|| policy(UserTokenType::Anonymous, "anonymous".into())),
            any(|user| user.password_hash.is_some()).then(|| {
                policy(
                    UserTokenType::UserName,
                    user_pass_security_policy_id(endpoint),
                )
            }),
            any(|user| user.certificate.is_some())
                .then(|| policy(UserTokenType::Certificate, "x509".into())),
        ];
        offers.into_iter().flatten().collect()
    }
}
