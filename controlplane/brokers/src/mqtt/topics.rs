//! The standard topic tree (Part 14, 7.3.5.7), and the text that MQTT allows.

use std::fmt::Write;

use taktgate_control_plan::broker::is_forbidden_in_mqtt;
use taktgate_ports::{Level, Topic};

/// `root` is the prefix and the encoding.
pub(super) fn name(root: &str, topic: &Topic<'_>) -> String {
    let mut text = format!("{root}/{}", topic.kind.name());
    for level in topic.levels {
        text.push('/');
        match level {
            Level::Name(name) => escape(name, &mut text),
            Level::Any => text.push('+'),
            Level::Rest => text.push('#'),
        }
    }
    text
}

/// Percent-encodes what 7.3.5.7.1 forbids in a level, and `%`, so that no two names meet.
fn escape(name: &str, text: &mut String) {
    for (at, c) in name.char_indices() {
        if matches!((at, c), (_, '/' | '+' | '#' | '%') | (0, '$'))
            || c.is_whitespace() && c != ' '
            || is_forbidden_in_mqtt(c)
        {
            for byte in c.encode_utf8(&mut [0; 4]).bytes() {
                _ = write!(text, "%{byte:02X}");
            }
        } else {
            text.push(c);
        }
    }
}

/// `text` as a property can have it, unless it is too long.
pub(super) fn property_text(text: &str) -> Option<String> {
    let text = text.replace(is_forbidden_in_mqtt, "\u{fffd}");
    u16::try_from(text.len()).is_ok().then_some(text)
}

pub(super) fn matches(filter: &str, topic: &str) -> bool {
    let shared = filter.strip_prefix("$share/");
    let filter = (shared.and_then(|it| it.split_once('/'))).map_or(filter, |it| it.1);
    // The library matches no topic that starts with `$`, although only wildcards must not.
    let reserved = topic.strip_prefix('$').zip(filter.strip_prefix('$'));
    let (topic, filter) = reserved.unwrap_or((topic, filter));
    mqtt_v5::matches(topic, filter)
}

#[cfg(test)]
mod tests {
    use taktgate_ports::Kind;

    use super::*;

    #[test]
    fn a_name_stays_one_level() {
        let levels = [
            Level::Name("$a$/+#"),
            Level::Name("Süd 5%\t\u{a0}\0\u{ffff}"),
            Level::Any,
        ];
        let (kind, levels) = (Kind::MetaData, &levels);
        assert_eq!(
            name("opcua/json", &Topic { kind, levels }),
            "opcua/json/metadata/%24a$%2F%2B%23/Süd 5%25%09%C2%A0%00%EF%BF%BF/+"
        );
    }

    #[test]
    fn shared_and_reserved_filters_match() {
        assert!(matches("$share/pool/line/#", "line"));
        assert!(matches("$aws/things/+", "$aws/things/press"));
        assert!(!matches("#", "$aws/things/press"));
        assert!(!matches("line/+", "line/4/press"));
    }
}
