//! Settings that the command line takes too, read by the same rules as in a file.

use taktgate_control_plan::{ChannelMode, ChannelPolicy};

use crate::model::Text;
use crate::model::bridge::EndpointUrl;

/// The `opc.tcp` URL of a server.
pub fn endpoint_url(text: &str) -> Result<String, String> {
    parse(text).map(|url: EndpointUrl| url.0)
}

/// The `security_mode` of an OPC UA connection.
pub fn security_mode(text: &str) -> Result<ChannelMode, String> {
    parse(text)
}

/// The `security_policy` of an OPC UA connection.
pub fn security_policy(text: &str) -> Result<ChannelPolicy, String> {
    parse(text)
}

fn parse<T: Text>(text: &str) -> Result<T, String> {
    T::parse(text).map_err(|mistake| mistake.one_line())
}
