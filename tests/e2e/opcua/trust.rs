//! Which servers are refused, and what it takes to be let in. `browse` connects as `run` does.

use std::os::unix::fs::PermissionsExt;

use super::{Server, URL, make_certificates};
use crate::harness::{Installation, Site};

struct User {
    site: Site,
    installation: Installation,
}

impl User {
    /// The log of a command that fails, or `None`.
    fn failure(&self, arguments: &str) -> Option<String> {
        let arguments: Vec<_> = arguments.split_whitespace().collect();
        let mut program = self
            .installation
            .start(Some(&self.site.cell_port.ns), &arguments);
        let code = program.wait().code();
        assert!(matches!(code, Some(0 | 1)) && !program.log().contains("wörd"));
        (code == Some(1)).then(|| program.log())
    }

    #[track_caller]
    fn cert(&self, arguments: &str) {
        assert_eq!(self.failure(&format!("cert {arguments}")), None);
    }

    fn browse(&self, options: &str) -> Option<String> {
        self.failure(&format!("browse {URL} i=2259 --timeout 20s {options}"))
    }

    #[track_caller]
    fn connects(&self, options: &str) {
        assert_eq!(self.browse(options), None, "{options}");
    }

    #[track_caller]
    fn is_refused(&self, options: &str, why: &str) {
        let log = self.browse(options).expect("a refusal");
        assert!(log.contains(why), "no `{why}` in\n{log}");
    }
}

fn start() -> (User, Server) {
    let (site, installation) = (Site::new(), Installation::verbose());
    let server = Server::asyncua(
        &site,
        &["--certificates", &make_certificates(&installation)],
    );
    (User { site, installation }, server)
}

#[test]
#[ignore = "needs root and the peers"]
fn each_flaw_of_a_certificate_is_refused_by_name() {
    let (user, mut server) = start();
    user.is_refused(
        "",
        "\"CN=server\" is not trusted; if the device shows the same thumbprint",
    );
    let listed = user.installation.output(None, &["cert", "list"]);
    let thumbprint = &listed.split_once("rejected ").unwrap().1[..8];
    user.cert(&format!("trust {thumbprint}"));
    user.connects("");
    user.cert(&format!("remove {thumbprint}"));
    user.is_refused("", "is not trusted");
    let key = user.installation.path("state/pki/private/private.pem");
    assert_eq!(key.metadata().unwrap().permissions().mode() & 0o777, 0o600);

    for (name, why) in [
        ("expired", "expired on"),
        ("early", "is not valid before"),
        ("weak", "has no RSA key of 2048 to 4096 bits"),
        ("renamed", "its certificate is for \"urn:example:other\""),
        ("elsewhere", "is for [\"10.1.0.9\"], not for 10.1.0.2"),
    ] {
        server.command(&format!("certificate {name}"));
        user.cert(&format!("trust {name}.der"));
        user.is_refused("", why);
    }
    user.connects("--check-host-name false");

    server.command("certificate issued");
    user.is_refused("", "the authority \"CN=line\" is unknown");
    assert!(
        user.failure("cert crl line.crl")
            .unwrap()
            .contains("no known authority")
    );
    user.cert("trust --issuer line.der");
    user.is_refused("", "the authority \"CN=root\" is unknown");
    user.cert("trust --issuer root.der");
    user.is_refused("", "is not trusted");
    user.cert("trust root.der");
    user.cert("crl root.crl");
    user.cert("crl line-stale.crl");
    user.is_refused("", "no current revocation list of \"CN=line\"");
    user.connects("--require-crl false");
    user.cert("crl line.crl");
    user.connects("");

    // The server's own chain can stand in for an issuer.
    let listed = user.installation.output(None, &["cert", "list"]);
    let line = &listed.split_once("issuers ").unwrap().1.trim_start()[..8];
    user.cert(&format!("remove {line}"));
    user.is_refused("", "the authority \"CN=line\" is unknown");
    server.command("chain line root");
    user.connects("");
    user.cert("trust --issuer line.der");

    user.cert("trust user.der");
    for (name, why) in [
        (
            "revoked",
            "\"CN=line\" has revoked the certificate \"CN=revoked\"",
        ),
        ("forged", "certificate signature failure"),
        ("usurped", "invalid CA certificate"),
    ] {
        server.command(&format!("certificate {name}"));
        user.is_refused("--require-crl false", why);
    }
    server.command("certificate issued");
    user.cert("crl root-without-line.crl");
    user.is_refused("", "\"CN=root\" has revoked the certificate \"CN=line\"");
}

#[test]
#[ignore = "needs root and the peers"]
fn each_policy_and_login_works_and_nothing_falls_back() {
    const NAME: &str = "--user-name operator --password-file password";
    const OWNER: &str = "--user-certificate-file user.der --user-key-file user-key.pem";
    let (user, mut server) = start();
    // Even on a channel in clear text, a password goes only to a server that is known.
    user.is_refused(&format!("--security-mode none {NAME}"), "is not trusted");
    user.cert("trust server.der");
    let attempts = [
        (
            "sign_and_encrypt --security-policy Aes256_Sha256_RsaPss",
            OWNER,
        ),
        ("sign_and_encrypt --security-policy Basic256Sha256", NAME),
        (
            "sign_and_encrypt --security-policy Aes128_Sha256_RsaOaep",
            "",
        ),
        ("sign --security-policy Aes256_Sha256_RsaPss", NAME),
        ("sign --security-policy Basic256Sha256", OWNER),
        ("sign --security-policy Aes128_Sha256_RsaOaep", NAME),
        ("none", NAME),
    ];
    for (security, login) in attempts {
        user.connects(&format!("--security-mode {security} {login}"));
    }
    server.command("certificate server");
    let logins = attempts.map(|(_, login)| match login {
        OWNER => "login certificate",
        NAME => "login operator",
        _ => "login anonymous",
    });
    assert_eq!(server.program.lines()[1..=logins.len()], logins);

    user.installation.write("wrong", "password");
    user.is_refused(
        "--user-name operator --password-file wrong",
        "BadUserAccessDenied",
    );
    user.is_refused(
        &OWNER.replace("user.der", "stranger.der"),
        "BadUserAccessDenied",
    );
    user.is_refused(
        &OWNER.replace("user-key.pem", "root-key.der"),
        "does not belong",
    );
    server.command("distrust");
    user.is_refused("", "may not trust our certificate yet");
    server.command("open-in-clear");
    user.is_refused("", "does not have the channel's policy");

    drop(server);
    let _unsecured = Server::asyncua(&user.site, &[]);
    user.is_refused("", "It offers: None; to connect in clear text");
    user.is_refused(
        &format!("--security-mode none {NAME}"),
        "password sent in clear text",
    );
    user.connects(&format!(
        "--security-mode none {NAME} --allow-plain-password"
    ));
}
