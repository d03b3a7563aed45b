//! The Status and Diagnostics objects of a component (9.1.10 and 9.1.11).

use opcua::types::DiagnosticsLevel::{self, Basic, Info};
use opcua::types::{
    DataValue, DateTime, NetworkAddressUrlDataType,
    PubSubDiagnosticsCounterClassification as Class, StatusCode, Variant,
};

use super::counters::{Count, Counters, Kind};
use super::index::Place;
use super::member::{Member, Members, methods};
use super::view::View;

/// `at` is the component's position in the index.
pub(super) fn members(view: View<'_>, at: usize) -> [Member<'_>; 2] {
    let health = &view.model.health[at];
    let status = move || {
        let mut members = methods(&["Enable", "Disable"]);
        let state = move || since(health.state, Some(health.since));
        members.push(Member::live("State", state));
        members
    };
    let diagnostics = move || {
        let counters = &health.counters;
        let total = |name, class| counter(name, counters, (Basic, class), counters.total(class));
        vec![
            Member::variable("DiagnosticsLevel", move || counters.level()),
            total("TotalInformation", Class::Information),
            total("TotalError", Class::Error),
            Member::declared("Reset"),
            Member::variable("SubError", move || health.below.error),
            Member::object("Counters", move || {
                let place = view.model.index.components[at].place;
                let own = Kind::ALL.iter().filter(|it| it.belongs_to(place));
                own.map(|&it| {
                    counter(
                        it.name(),
                        counters,
                        (it.level(), it.class()),
                        counters.get(it),
                    )
                })
                .collect()
            }),
            Member::object("LiveValues", move || live_values(view, at)),
        ]
    };
    [
        Member::object("Status", status),
        Member::object("Diagnostics", diagnostics),
    ]
}

fn since(value: impl Into<Variant>, time: Option<DateTime>) -> DataValue {
    let mut value = DataValue::new_now(value.into());
    value.source_timestamp = time.or(value.source_timestamp);
    value
}

fn if_active(is_active: bool, value: DataValue) -> DataValue {
    match is_active {
        true => value,
        false => DataValue::new_now_status(Variant::Empty, StatusCode::BadOutOfService),
    }
}

fn counter<'a>(
    name: &'static str,
    counters: &Counters,
    (level, class): (DiagnosticsLevel, Class),
    count: Count,
) -> Member<'a> {
    let is_active = counters.provides(level);
    let (first, last) = count.times.unzip();
    Member::live(name, move || if_active(is_active, since(count.value, last))).with(move || {
        vec![
            Member::variable("Active", move || is_active),
            Member::variable("Classification", move || class),
            Member::variable("DiagnosticsLevel", move || level),
            Member::variable("TimeFirstChange", move || first),
        ]
    })
}

/// Tables 290, 292, 295, 298, 301 and 304.
fn live_values(view: View<'_>, at: usize) -> Members<'_> {
    let health = &view.model.health[at];
    let live = |name: &'static str, level: DiagnosticsLevel, value: Variant| {
        let is_active = health.counters.provides(level);
        Member::live(name, move || {
            if_active(is_active, DataValue::new_now(value.clone()))
        })
        .with(move || vec![Member::variable("DiagnosticsLevel", move || level)])
    };
    let number = |name, number: u16| live(name, Basic, number.into());
    let (writers, readers) = (health.below.writers, health.below.readers);
    let writers = || {
        [
            number("ConfiguredDataSetWriters", writers.configured),
            number("OperationalDataSetWriters", writers.operational),
        ]
    };
    let readers = || {
        [
            number("ConfiguredDataSetReaders", readers.configured),
            number("OperationalDataSetReaders", readers.operational),
        ]
    };
    match view.model.index.components[at].place {
        Place::Root => writers().into_iter().chain(readers()).collect(),
        Place::Connection(c) => {
            let address = view
                .connection(c)
                .address
                .inner_as::<NetworkAddressUrlDataType>();
            let authority = address.and_then(|it| it.url.as_ref().split('/').nth(2));
            vec![live(
                "ResolvedAddress",
                Basic,
                authority.unwrap_or_default().into(),
            )]
        }
        Place::WriterGroup(..) => writers().into(),
        Place::ReaderGroup(..) => readers().into(),
        _ => {
            let version = view
                .meta_data(at)
                .map(|it| it.configuration_version.clone());
            let version = version.unwrap_or_default();
            vec![
                live("MajorVersion", Info, version.major_version.into()),
                live("MinorVersion", Info, version.minor_version.into()),
            ]
        }
    }
}
