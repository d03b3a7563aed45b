//! Live exchange with asyncua.

use crate::harness::{Config, Gateway, Site, Stack, cross_in_step};

/// asyncua writes a UInt64 PublisherId with a reserved type, and cannot read one.
fn exchange(our_encoding: &str, its_encoding: &str) {
    let site = Site::new();
    let config = Config::new(&site, "auto")
        .both_ways(&["Axis"])
        .with(&format!(
            "connection.cell.tolerate = ['reserved_publisher_id_type']
         connection.cell.publisher_id = {{ type = 'UInt16', value = 7 }}
         writer.Axis.field_encoding = '{our_encoding}'"
        ));
    let gateway = Gateway::start(&site, &config);

    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let mut publisher =
        Stack::Asyncua.start(&site.cell, &format!("write --encoding {its_encoding}"));
    publisher.write(12);
    reader.expect("Axis", &publisher.written("Axis"));
    drop(publisher);

    let subscriber = Stack::Asyncua.start(&site.cell, "read --publisher-id 7");
    let mut writer = gateway.writer(Stack::Cyclone, &site.plant, "Axis", "");
    cross_in_step("Axis", &mut writer, &[&subscriber]);
}

#[test]
#[ignore = "needs root and the peers"]
fn variants_cross_both_ways() {
    exchange("variant", "variant");
}

#[test]
#[ignore = "needs root and the peers"]
fn data_values_cross_both_ways() {
    exchange("data_value", "data-value");
}

#[test]
#[ignore = "needs root and the peers"]
fn raw_data_crosses_both_ways() {
    exchange("raw_data", "raw");
}
