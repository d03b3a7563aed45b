//! The keys of DTLS.

use super::table::Table;
use crate::model::dtls::Dtls;

pub(super) fn dtls(table: &mut Table<'_>, settings: &mut Dtls) {
    keys!(table, settings: client_cipher_suite, server_cipher_suites, zero_rtt,
        certificate_group_id, verify_client_certificate, check_host_name, require_crl,
        idle_timeout);
}
