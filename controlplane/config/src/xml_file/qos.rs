//! The QoS building block of DDS-XML: libraries, profiles and policies.

use roxmltree::Node;
use taktgate_plan::plan::Representation;
use taktgate_rtps::History;

use super::{Xml, boolean, content, elements, integer, name};
use crate::error::{Mistake, quoted};
use crate::model::{
    Choice, Depth, Entry, Filtered, List, Located, Model, Name, Number, Partition, Qos, QosProfile,
    Role, Span, Text,
};

const PARTS: [&str; 5] = [
    "datawriter_qos",
    "datareader_qos",
    "topic_qos",
    "publisher_qos",
    "subscriber_qos",
];

/// The policies that take effect, and their members.
const POLICIES: [(&str, &[&str]); 16] = [
    (
        "type_consistency",
        &[
            "kind",
            "ignore_sequence_bounds",
            "ignore_string_bounds",
            "ignore_member_names",
            "prevent_type_widening",
            "force_type_validation",
        ],
    ),
    ("reliability", &["kind", "max_blocking_time"]),
    ("partition", &["name"]),
    ("representation", &["value"]),
    ("data_representation", &["value"]),
    ("durability", &["kind"]),
    ("history", &["kind", "depth"]),
    ("deadline", &["period"]),
    ("latency_budget", &["duration"]),
    ("liveliness", &["kind", "lease_duration"]),
    ("lifespan", &["duration"]),
    ("ownership", &["kind"]),
    ("ownership_strength", &["value"]),
    ("destination_order", &["kind"]),
    ("resource_limits", &["max_samples", "max_instances"]),
    (
        "writer_data_lifecycle",
        &["autodispose_unregistered_instances"],
    ),
];

/// A `<qos_library>`, whose profiles go by the names `library::profile`.
pub(super) fn library(xml: &mut Xml<'_>, node: Node<'_, '_>, model: &mut Model) {
    // Not placed, since the line that would be quoted may hold a secret.
    if node.descendants().any(asks_for_security) {
        let help = "move them to the participant's own QoS, or to [dds.NAME.security]";
        xml.report.add(Mistake::unsupported(
            "security settings in a QoS library",
            help,
        ));
    }
    let Some(library) = xml.required::<Name>(node, "name") else {
        return;
    };
    for child in elements(node) {
        let whole = name(child) == "qos_profile";
        if !whole && !PARTS.contains(&name(child)) {
            pass_over(xml, child, &["qos_profile"]);
        } else if let Some(own) = xml.required::<Name>(child, "name") {
            let full = format!("{}::{}", library.value.0, own.value.0);
            let title = format!("QoS profile {}", quoted(&full));
            let entry = model.qos_profile.entry(full);
            let entry = entry.or_insert_with(|| Entry::new(title, own.origin));
            if whole {
                base(xml, child, &mut entry.settings.common);
                let default = xml.attribute(child, "is_default_qos", boolean);
                xml.set(&mut entry.settings.default, default);
                parts(xml, elements(child), entry);
            } else {
                parts(xml, [child].into_iter(), entry);
            }
        }
    }
}

fn parts<'a, 'i: 'a>(
    xml: &mut Xml<'_>,
    nodes: impl Iterator<Item = Node<'a, 'i>>,
    profile: &mut Entry<QosProfile>,
) {
    let (settings, mut filtered) = (&mut profile.settings, Vec::new());
    for node in nodes {
        let (part, role) = match name(node) {
            "datawriter_qos" => (&mut settings.datawriter, Some(Some(Role::Writer))),
            "datareader_qos" => (&mut settings.datareader, Some(Some(Role::Reader))),
            "topic_qos" => (&mut settings.topic, Some(None)),
            "publisher_qos" => (&mut settings.publisher, None),
            "subscriber_qos" => (&mut settings.subscriber, None),
            "base_name" => {
                let cause = "a list of base profiles";
                let help = "name one base in the attribute `base_name`";
                let mistake = Mistake::unsupported(cause, help).at(xml.origin(node));
                xml.report.add(mistake);
                continue;
            }
            _ => {
                pass_over(xml, node, &PARTS);
                continue;
            }
        };
        if let Some((role, filter)) = role.zip(xml.attribute(node, "topic_filter", Name::parse)) {
            let mut qos = Qos::default();
            policies(xml, node, &mut qos);
            filtered.push(Filtered {
                role,
                topic_filter: filter.value,
                qos,
            });
        } else {
            let new = || Entry::new(profile.title.clone(), xml.origin(node));
            let part = part.get_or_insert_with(new);
            policies(xml, node, &mut part.settings);
        }
    }
    let (value, origin) = (filtered, profile.origin);
    let filtered = (!value.is_empty()).then_some(Located { value, origin });
    xml.set(&mut settings.filtered, filtered);
}

/// Within a library, a name with no `::` is that of another of its profiles.
fn base(xml: &mut Xml<'_>, node: Node<'_, '_>, qos: &mut Qos) {
    let is_library = |node: &Node<'_, '_>| name(*node).starts_with("qos_librar");
    let library = node.ancestors().find(is_library);
    let library = library.and_then(|library| library.attribute("name"));
    let base = xml.attribute(node, "base_name", |text| match library {
        Some(library) if !text.contains("::") => Name::parse(&format!("{library}::{text}")),
        _ => Name::parse(text.trim_start_matches("::")),
    });
    xml.set(&mut qos.qos_profile, base);
}

/// A `<datawriter_qos>`, or any other element that holds policies.
pub(super) fn policies(xml: &mut Xml<'_>, node: Node<'_, '_>, qos: &mut Qos) {
    base(xml, node, qos);
    for policy in elements(node) {
        let Some((_, members)) = POLICIES.iter().find(|(known, _)| *known == name(policy)) else {
            pass_over(xml, policy, &POLICIES.map(|(known, _)| known));
            continue;
        };
        if !content(policy).is_empty() {
            let cause = format!("<{}> holds text, and not its members", name(policy));
            let help = format!("put the value in <{}>", members[0]);
            let mistake = Mistake::new(cause, help).at(xml.origin(policy));
            xml.report.add(mistake);
        }
        for node in elements(policy) {
            if members.contains(&name(node)) {
                member(xml, name(policy), node, qos);
            } else {
                pass_over(xml, node, members);
            }
        }
        if name(policy) == "history" {
            let history = history(xml, policy);
            xml.set(&mut qos.history, history);
        }
    }
}

fn member(xml: &mut Xml<'_>, policy: &str, node: Node<'_, '_>, qos: &mut Qos) {
    macro_rules! set {
        ($key:ident, $value:expr) => {{
            let value = $value;
            xml.set(&mut qos.$key, value)
        }};
    }
    match (policy, name(node)) {
        ("reliability", "kind") => set!(reliability, kind(xml, node, "RELIABILITY")),
        ("durability", _) => set!(durability, kind(xml, node, "DURABILITY")),
        ("liveliness", "kind") => set!(liveliness, kind(xml, node, "LIVELINESS")),
        ("ownership", _) => set!(ownership, kind(xml, node, "OWNERSHIP")),
        ("destination_order", _) => set!(destination_order, kind(xml, node, "DESTINATIONORDER")),
        ("liveliness", _) => set!(lease_duration, span(xml, node)),
        ("deadline", _) => set!(deadline, span(xml, node)),
        ("latency_budget", _) => set!(latency_budget, span(xml, node)),
        ("lifespan", _) => set!(lifespan, span(xml, node)),
        ("ownership_strength", _) => set!(ownership_strength, xml.value(node, strength)),
        ("writer_data_lifecycle", _) => set!(autodispose, xml.value(node, boolean)),
        ("type_consistency", "kind") => set!(type_coercion, xml.value(node, coercion)),
        (_, "ignore_sequence_bounds") => set!(ignore_sequence_bounds, xml.value(node, boolean)),
        (_, "ignore_string_bounds") => set!(ignore_string_bounds, xml.value(node, boolean)),
        (_, "ignore_member_names") => set!(ignore_member_names, xml.value(node, boolean)),
        (_, "prevent_type_widening") => set!(prevent_type_widening, xml.value(node, boolean)),
        (_, "force_type_validation") => set!(force_type_validation, xml.value(node, boolean)),
        ("partition", _) => set!(partition, list(xml, node, Partition::parse)),
        ("representation" | "data_representation", _) => {
            set!(data_representation, list(xml, node, representation));
        }
        // Nothing here is unlimited: our own default stands.
        ("resource_limits", _) if matches!(&*word(&content(node)), "LENGTH_UNLIMITED" | "-1") => {}
        (_, "max_samples") => set!(history_depth, xml.value(node, number)),
        (_, "max_instances") => set!(max_instances, xml.value(node, number)),
        // A history is read as a whole, and no writer of ours ever blocks.
        _ => {}
    }
}

/// Whether it names a property of DDS Security, in any place or in RTI's spelling.
pub(super) fn asks_for_security(node: Node<'_, '_>) -> bool {
    let mut texts = node.attributes().map(|it| it.value());
    let is_security = |text: &str| {
        let text = text.trim().to_lowercase();
        text.starts_with("dds.sec") || text.starts_with("com.rti.serv.secure")
    };
    node.is_element() && (is_security(&content(node)) || texts.any(is_security))
}

/// Vendors add elements of their own, so only what looks like a slip is an error.
fn pass_over(xml: &mut Xml<'_>, node: Node<'_, '_>, known: &[&str]) {
    let own = name(node).to_ascii_lowercase();
    let is_near =
        |known: &&str| own.len() < 64 && strsim::osa_distance(&own, known) <= known.len() / 4;
    if known.iter().any(is_near) {
        return xml.unknown(node, known);
    }
    let within = node.parent_element().map_or("", name);
    let warning = format!("<{}> in <{within}> has no effect", name(node));
    if xml.report.warnings.len() < 64 && !xml.report.warnings.contains(&warning) {
        xml.report.warn(&warning);
    }
}

/// A constant's name, without the prefix that some vendors give it.
fn word(text: &str) -> String {
    let upper = text.to_ascii_uppercase();
    upper.trim_start_matches("DDS_").to_owned()
}

/// A kind such as `TRANSIENT_LOCAL_DURABILITY_QOS`, with or without its ending.
fn kind<T: Choice>(xml: &mut Xml<'_>, node: Node<'_, '_>, policy: &str) -> Option<Located<T>> {
    xml.value(node, |text| {
        T::choose(word(text).trim_end_matches(&format!("_{policy}_QOS")))
    })
}

fn coercion(text: &str) -> Result<bool, Mistake> {
    match &*word(text) {
        "ALLOW_TYPE_COERCION" | "AUTO_TYPE_COERCION" => Ok(true),
        "DISALLOW_TYPE_COERCION" => Ok(false),
        _ => Err(Mistake::new(
            format!("unknown type consistency {}", quoted(text)),
            "use ALLOW_TYPE_COERCION or DISALLOW_TYPE_COERCION",
        )),
    }
}

fn representation(text: &str) -> Result<Representation, Mistake> {
    match word(text).trim_end_matches("_DATA_REPRESENTATION") {
        "XCDR" | "0" => Ok(Representation::Xcdr1),
        "2" => Ok(Representation::Xcdr2),
        other => Representation::choose(other),
    }
}

fn number<T: TryFrom<i128>, const MIN: u64, const MAX: u64>(
    text: &str,
) -> Result<Number<T, MIN, MAX>, Mistake> {
    Number::new(integer(text)?)
}

fn strength(text: &str) -> Result<i32, Mistake> {
    i32::try_from(integer(text)?)
        .map_err(|_| Mistake::new("this strength is out of range", "give a 32-bit integer"))
}

/// A sequence of `<element>`s. Bare text is a sequence of one.
fn list<T, const MAX: usize>(
    xml: &mut Xml<'_>,
    node: Node<'_, '_>,
    parse: fn(&str) -> Result<T, Mistake>,
) -> Option<Located<List<T, MAX>>> {
    let bare = (!content(node).is_empty()).then_some(node);
    let items = elements(node).chain(bare);
    let items = items.filter_map(|item| xml.value(item, parse)).collect();
    xml.locate(List::new(items), xml.origin(node))
}

fn history(xml: &mut Xml<'_>, policy: Node<'_, '_>) -> Option<Located<History>> {
    let member = |wanted| elements(policy).find(|&node| name(node) == wanted);
    let keeps_all = |text: &str| match word(text).trim_end_matches("_HISTORY_QOS") {
        "KEEP_ALL" => Ok(true),
        "KEEP_LAST" => Ok(false),
        _ => Err(Mistake::new(
            format!("unknown history {}", quoted(text)),
            "use KEEP_LAST_HISTORY_QOS or KEEP_ALL_HISTORY_QOS",
        )),
    };
    let value = match (member("kind"), member("depth")) {
        (None, None) => return None,
        (Some(kind), _) if xml.value(kind, keeps_all)?.value => History::KeepAll,
        (_, Some(depth)) => {
            let depth: Depth = xml.value(depth, number)?.value;
            History::KeepLast(depth.0)
        }
        (_, None) => History::KeepLast(1),
    };
    xml.locate(Ok(value), xml.origin(policy))
}

/// A duration in `<sec>` and `<nanosec>`.
fn span<const MIN: u64>(xml: &mut Xml<'_>, node: Node<'_, '_>) -> Option<Located<Span<MIN>>> {
    const INFINITE: i128 = 0x7fff_ffff;
    let amount = |text: &str| match &*word(text) {
        "DURATION_INFINITY" | "DURATION_INFINITE_SEC" | "DURATION_INFINITE_NSEC" => Ok(None),
        "DURATION_ZERO_SEC" | "DURATION_ZERO_NSEC" => Ok(Some(0)),
        _ => integer(text).map(|amount| (amount < INFINITE).then_some(amount)),
    };
    if !content(node).is_empty() {
        return xml.value(node, |text| match amount(text) {
            Ok(None) => Ok(Span(None)),
            _ => Span::parse(text),
        });
    }
    let mut nanos = Some(0_i128);
    for part in elements(node) {
        let unit = match name(part) {
            "sec" => 1_000_000_000,
            "nanosec" => 1,
            _ => {
                xml.unknown(part, &["sec", "nanosec"]);
                return None;
            }
        };
        let both = nanos.zip(xml.value(part, amount)?.value);
        nanos = both.map(|(sum, amount)| sum.saturating_add(amount.saturating_mul(unit)));
    }
    let span = nanos.map_or(Ok(Span(None)), |nanos| Span::parse(&format!("{nanos}ns")));
    xml.locate(span, xml.origin(node))
}
