//! The settings of DTLS (Part 14, 6.4.1.7).

use taktgate_control_plan::Node;

use super::duration::HOUR;
use super::setting::tables;
use super::{List, Locate, Name, Period, Setting};
use crate::source::Origin;

tables! {
    Dtls {
        client_cipher_suite: Setting<Name>,
        server_cipher_suites: Setting<List<Name, 16>>,
        zero_rtt: Setting<bool>,
        certificate_group_id: Setting<Node>,
        verify_client_certificate: Setting<bool>,
        check_host_name: Setting<bool>,
        require_crl: Setting<bool>,
        idle_timeout: Setting<Period<0, { 24 * HOUR }>>,
    }
}
