//! The standard properties that say what a key does (Part 14, 6.3.2.4.4 and Table 196).

use opcua_types::Variant;
use taktgate_uadp::Guid;

use crate::error::{Mistake, Report};
use crate::model::component::Component;
use crate::model::dtls::Dtls;
use crate::model::{Entry, Located, Model, Name, Setting, Text};

pub(crate) const CLASS_ID: &str = "DataSetClassId";
const CIPHER_SUITE: &str = "DtlsClientCipherSuite";

/// Gives each key the value of its property.
pub(super) fn apply(model: &mut Model, report: &mut Report) {
    for reader in model.reader.values_mut().map(|it| &mut it.settings) {
        if let Some(id) = given::<Guid>(&reader.component, CLASS_ID, report) {
            report.ok(merge(&mut reader.dataset_class_id, id));
        }
    }
    let mut suite = |component: &Component, dtls: &mut Option<Entry<Dtls>>| {
        if let Some(suite) = given::<Name>(component, CIPHER_SUITE, report) {
            let dtls = dtls.get_or_insert_with(|| Entry::new("dtls".into(), suite.origin));
            report.ok(merge(&mut dtls.settings.client_cipher_suite, suite));
        }
    };
    for it in model.pubsub.iter_mut().map(|it| &mut it.settings) {
        suite(&it.component, &mut it.dtls);
    }
    for it in model.connection.values_mut().map(|it| &mut it.settings) {
        suite(&it.component, &mut it.dtls);
    }
    for it in model.writer_group.values_mut().map(|it| &mut it.settings) {
        suite(&it.component, &mut it.dtls);
    }
}

fn given<T: Text>(component: &Component, name: &str, report: &mut Report) -> Option<Located<T>> {
    let mut pairs = component.properties.pairs().iter();
    let Located { value, origin } =
        pairs.find(|it| it.value.0.namespace.is_none() && it.value.0.name == name)?;
    let parsed = match &value.1.0 {
        Variant::Empty => return None,
        Variant::Guid(guid) => T::parse(&guid.to_string()),
        Variant::String(text) => T::parse(text.as_ref()),
        _ => Err(Mistake::new(
            format!("the property {name} has the wrong type"),
            format!("expected {}", T::EXPECTED),
        )),
    };
    let (value, origin) = (report.ok(parsed.map_err(|it| it.at(*origin)))?, *origin);
    Some(Located { value, origin })
}

fn merge<T: PartialEq>(key: &mut Setting<T>, property: Located<T>) -> Result<(), Mistake> {
    let origin = property.origin;
    key.merge(property).map_err(|other| {
        let mistake = Mistake::new("this property contradicts a key", "remove one of the two");
        mistake.at(origin).and(other, "the key")
    })
}
