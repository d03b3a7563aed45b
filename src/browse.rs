//! `taktgate browse`

use std::io::{self, BufWriter, Read, Write};
use std::path::{self, Path, PathBuf};
use std::time::Duration;

use taktgate_config::password_in;
use taktgate_control_plan::{ChannelMode, ChannelPolicy, Login, Node, OpcUaConnection, Secret};
use taktgate_tools::{ConnectionFiles, Tree};

use crate::cert;
use crate::exit::Failure;

/// The largest password, certificate or key, in bytes.
const MAX_FILE: u64 = 1 << 20;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The server, as in opc.tcp://10.0.0.5:4840
    #[arg(value_parser = taktgate_config::endpoint_url)]
    url: String,
    /// Where to start: a NodeId such as ns=2;s=Motor, or a path such as /Objects/Motor
    #[arg(default_value = "/Objects")]
    node: Node,
    /// How many levels to go down
    #[arg(long, default_value_t = 16, value_parser = clap::value_parser!(u8).range(..=64))]
    depth: u8,
    /// Print a line of JSON for each node
    #[arg(long, conflicts_with = "emit_config")]
    json: bool,
    /// Print a configuration that publishes the variables on DDS
    #[arg(long)]
    emit_config: bool,
    /// The DDS interface of that configuration
    #[arg(long, value_name = "IF", requires = "emit_config")]
    interface: Option<String>,
    /// none, sign or sign_and_encrypt
    #[arg(long, value_name = "MODE", default_value = "sign_and_encrypt",
        value_parser = taktgate_config::security_mode)]
    security_mode: ChannelMode,
    /// Aes256_Sha256_RsaPss, Basic256Sha256 or Aes128_Sha256_RsaOaep [default: the strongest]
    #[arg(long, value_name = "POLICY", value_parser = taktgate_config::security_policy)]
    security_policy: Option<ChannelPolicy>,
    /// Log in as this user
    #[arg(long, value_name = "NAME", requires = "password_file")]
    user_name: Option<String>,
    /// The file that holds the user's password
    #[arg(long, value_name = "FILE", requires = "user_name")]
    password_file: Option<PathBuf>,
    /// Log in with this certificate
    #[arg(
        long,
        value_name = "FILE",
        requires = "user_key_file",
        conflicts_with = "user_name"
    )]
    user_certificate_file: Option<PathBuf>,
    /// The key of that certificate
    #[arg(long, value_name = "FILE", requires = "user_certificate_file")]
    user_key_file: Option<PathBuf>,
    /// Whether the server's certificate must name the URL's host
    #[arg(long, value_name = "BOOL", default_value_t = true, action = clap::ArgAction::Set)]
    check_host_name: bool,
    /// Whether each authority in the server's chain needs a current revocation list
    #[arg(long, value_name = "BOOL", default_value_t = true, action = clap::ArgAction::Set)]
    require_crl: bool,
    /// Send the password even if others on the network could read it
    #[arg(long)]
    allow_plain_password: bool,
    /// How long the server may take to answer
    #[arg(long, default_value = "5s", value_parser = humantime::parse_duration)]
    timeout: Duration,
}

pub(crate) fn main(args: &Args, state_dir: &Path) -> Result<(), Failure> {
    if args.security_mode == ChannelMode::None && args.security_policy.is_some() {
        return Err(Failure::Usage(
            "--security-policy has no effect with the mode none".into(),
        ));
    }
    let mut files = ConnectionFiles::new();
    let settings = OpcUaConnection {
        timeout: args
            .timeout
            .clamp(Duration::from_millis(100), Duration::from_secs(3_600)),
        security_mode: args.security_mode,
        security_policy: args.security_policy,
        login: login(args, &mut files)?,
        check_host_name: args.check_host_name,
        require_crl: args.require_crl,
        allow_plain_password: args.allow_plain_password,
        ..OpcUaConnection::new(args.url.clone())
    };
    let tree = Tree::browse(
        &settings,
        &cert::open(state_dir)?,
        &args.node,
        args.depth.into(),
    )?;
    let mut out = BufWriter::new(io::stdout().lock());
    if args.emit_config {
        let text = tree.configuration(&settings, &files, args.interface.as_deref());
        let empty =
            || Failure::Runtime(format!("there is no variable to read under {}", args.node));
        out.write_all(text.ok_or_else(empty)?.as_bytes())?;
    } else if args.json {
        tree.write_json(&mut out)?;
    } else {
        tree.write_text(&mut out)?;
    }
    out.flush()?;
    match tree.is_cut {
        true => Err(Failure::Runtime(
            "the tree is too large to be whole: start lower down".into(),
        )),
        false => Ok(()),
    }
}

fn login(args: &Args, files: &mut ConnectionFiles) -> Result<Login, Failure> {
    let mut read = |key, path: &Path| {
        let mut bytes = Vec::new();
        let whole =
            std::fs::File::open(path).and_then(|it| it.take(MAX_FILE).read_to_end(&mut bytes));
        let path = whole.and_then(|_| path::absolute(path)).map_err(|error| {
            Failure::Runtime(format!("cannot read {}: {error}", path.display()))
        })?;
        files.push((key, path));
        Ok::<_, Failure>(Secret::new(bytes))
    };
    if let (Some(name), Some(file)) = (&args.user_name, &args.password_file) {
        let password = password_in(read("password_file", file)?.expose());
        let wrong = || Failure::Runtime(format!("{} is not one line of text", file.display()));
        let (name, password) = (name.clone(), password.ok_or_else(wrong)?);
        return Ok(Login::UserName { name, password });
    }
    let (Some(certificate), Some(key)) = (&args.user_certificate_file, &args.user_key_file) else {
        return Ok(Login::Anonymous);
    };
    Ok(Login::Certificate {
        certificate: read("user_certificate_file", certificate)?.expose().into(),
        key: read("user_key_file", key)?,
    })
}
