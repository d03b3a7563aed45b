//! Connections to OPC UA servers.

use taktgate_control_plan::{ChannelMode, Login, OpcUaConnection};

use crate::error::{Mistake, Report};
use crate::model::{Entry, bridge};
use crate::secret_file;

pub(super) fn resolve(
    entry: &Entry<bridge::OpcUaConnection>,
    report: &mut Report,
) -> Option<OpcUaConnection> {
    let example = "\"opc.tcp://10.0.0.5:4840\"";
    let url = entry.require(entry.endpoint_url.value(), "endpoint_url", example, report);
    let login = login(entry, report);
    let default = OpcUaConnection::new(url?.0.clone());
    entry.complete()?;
    let security_mode = entry.security_mode.get().unwrap_or(default.security_mode);
    if let (ChannelMode::None, Some(origin)) = (security_mode, entry.security_policy.origin()) {
        let cause = "`security_policy` has no effect with the mode none";
        let mistake = Mistake::new(cause, "remove it, or choose another mode").at(origin);
        report.add(mistake.and(entry.security_mode.origin(), "the mode"));
    }
    let max_message_size = (entry.max_message_size.non_null()).unwrap_or(default.max_message_size);
    let recv_buffer_size = (entry.recv_buffer_size.number()).unwrap_or(default.recv_buffer_size);
    if max_message_size < recv_buffer_size {
        let cause =
            format!("a message must be able to fill one chunk, of {recv_buffer_size} bytes");
        let mistake = Mistake::new(cause, "raise this, or lower `recv_buffer_size`");
        report.add(mistake.at(entry.max_message_size.origin()));
    }
    Some(OpcUaConnection {
        timeout: entry.timeout.duration().unwrap_or(default.timeout),
        secure_channel_lifetime: (entry.secure_channel_lifetime.duration())
            .unwrap_or(default.secure_channel_lifetime),
        session_timeout: (entry.session_timeout.duration()).unwrap_or(default.session_timeout),
        max_reconnect_delay: (entry.max_reconnect_delay.duration())
            .unwrap_or(default.max_reconnect_delay),
        send_buffer_size: (entry.send_buffer_size.number()).unwrap_or(default.send_buffer_size),
        recv_buffer_size,
        max_message_size,
        max_chunk_count: entry.max_chunk_count.non_null(),
        security_mode,
        security_policy: entry.security_policy.get(),
        login: login?,
        check_host_name: (entry.check_host_name.get()).unwrap_or(default.check_host_name),
        require_crl: entry.require_crl.get().unwrap_or(default.require_crl),
        allow_plain_password: (entry.allow_plain_password.get())
            .unwrap_or(default.allow_plain_password),
        ..default
    })
}

fn login(entry: &Entry<bridge::OpcUaConnection>, report: &mut Report) -> Option<Login> {
    let (certificate, key) = (&entry.user_certificate_file, &entry.user_key_file);
    let by_name = entry.user_name.origin().or(entry.password_file.origin());
    match (by_name, certificate.origin().or(key.origin())) {
        (None, None) => Some(Login::Anonymous),
        (Some(_), None) => {
            let name = entry.require(entry.user_name.text(), "user_name", "\"gateway\"", report);
            let file = &entry.password_file;
            entry.require(file.value(), "password_file", "\"plc.password\"", report)?;
            let password = secret_file::password(file, report)?;
            let name = name?.to_owned();
            Some(Login::UserName { name, password })
        }
        (None, Some(_)) => {
            let example = "\"user.der\"";
            entry.require(
                certificate.value(),
                "user_certificate_file",
                example,
                report,
            )?;
            entry.require(key.value(), "user_key_file", "\"user.pem\"", report)?;
            Some(Login::Certificate {
                certificate: secret_file::read_public(certificate, report)?,
                key: secret_file::read(key, report)?,
            })
        }
        (Some(name), certificate) => {
            let cause = format!("{} has two ways to log in", entry.title);
            let mistake = Mistake::new(cause, "keep the user name or the user's certificate");
            report.add(mistake.at(name).and(certificate, "the other"));
            None
        }
    }
}
