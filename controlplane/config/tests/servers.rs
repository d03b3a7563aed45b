//! OPC UA servers and the DDS to OPC UA bridge, in TOML and in the gateway XML.

#![allow(clippy::unwrap_used)]

#[expect(dead_code, reason = "these tests need no cell")]
mod common;

use common::load;
use taktgate_control_plan::ChannelMode;

const HASH: &str = "$argon2id$v=19$m=19456,t=2,p=1$c2FsdHNhbHRzYWx0$aGFzaGhhc2hoYXNoaGFzaA";
const TOML: &str = r#"types = ["motion.idl"]
dds.plant = { domain = 3, register_type.Axis.type_ref = "motion::Axis" }
[opcua_server.main]
endpoint = "opc.tcp://0.0.0.0:4841"
allow_sign_only = true
anonymous_roles = ["observer"]
max_sessions = 7
discovery_server = "opc.tcp://lds:4840"
user.otto = { password_hash = "HASH", roles = ["operator", "configure_admin"] }
[opcua_server.main.dds.plant.topic.axis]
registered_type_name = "Axis"
remove_after = "2s"
write_access = { enabled = true, instance.one.fields = { id = 1, mode = "AUTO" } }
[opcua_server.main.dds.plant.topic.axis.read_access]
enabled = true
historical_access = true
history = 50
filter = "position > %0"
filter_parameters = [1.5]
[opcua_server.main.dds.plant.topic_group.rest]
deny_topic_name_filter = ["rq/*", "rr/*"]
read_access.enabled = true
write_access.enabled = false
"#;
const XML: &str = r#"<dds><ddsopcua_gateway>
<domain_participant name="plant" domain_id="3">
  <register_type name="Axis" type_ref="motion::Axis"/>
</domain_participant>
<dds_to_opcua_bridge name="B" opcua_server_ref="main"><domain domain_participant_ref="plant">
  <topic name="axis">
    <registered_type_name>Axis</registered_type_name><remove_after>2000</remove_after>
    <write_access><enabled>true</enabled><preregistered_instances>
      <instance name="one"><field name="id">1</field><field name="mode">AUTO</field></instance>
    </preregistered_instances></write_access>
    <read_access>
      <enabled>true</enabled><historical_access><enabled>true</enabled></historical_access>
      <datareader_qos><history><kind>KEEP_LAST_HISTORY_QOS</kind><depth>50</depth></history></datareader_qos>
      <content_filter>
        <expression>position &gt; %0</expression>
        <expression_parameters><element>1.5</element></expression_parameters>
      </content_filter>
    </read_access>
  </topic>
  <topic_group name="rest">
    <deny_topic_name_filter>rq/*, rr/*</deny_topic_name_filter>
    <read_access><enabled>true</enabled></read_access>
  </topic_group>
</domain></dds_to_opcua_bridge>
<opcua_server name="main">
  <endpoint>opc.tcp://0.0.0.0:4841</endpoint><allow_sign_only>true</allow_sign_only>
  <anonymous_roles>observer</anonymous_roles><max_sessions>7</max_sessions>
  <discovery_server>opc.tcp://lds:4840</discovery_server>
  <user name="otto"><password_hash>HASH</password_hash><roles>operator,configure_admin</roles></user>
</opcua_server>
</ddsopcua_gateway></dds>"#;

#[test]
fn toml_and_xml_give_the_same_server() {
    let toml = load(&[TOML.replace("HASH", HASH)]).unwrap();
    let xml = load(&[XML.replace("HASH", HASH), "types = 'motion.idl'".into()]).unwrap();
    assert_eq!(toml.control_plan(), xml.control_plan());
    let server = &toml.control_plan().opcua_servers["main"];
    let modes = [ChannelMode::SignAndEncrypt, ChannelMode::Sign];
    assert_eq!(server.host.security_modes, modes);
    assert!(server.domains["plant"].groups[0].access.write.is_none());
    assert!(toml.plan().participants.is_empty());
    let shown = toml.routes().to_string();
    assert!(shown.contains("topic \"axis\" of motion::Axis: read, history, write"));
    assert!(!shown.contains("argon2"), "{shown}");
}

#[test]
fn each_mistake_gives_one_error_with_its_cause() {
    let second = "[opcua_server.other]\nendpoint = 'opc.tcp://0.0.0.0:4841/x'\n[opcua_server.main]";
    let twice = "dds.twin.domain = 3\n[opcua_server.main]\ndds.twin = {}";
    for (old, new, cause) in [
        ("endpoint = ", "# ", "opcua_server.main has no `endpoint`"),
        ("[opcua_server.main]", second, "two servers have this port"),
        ("[opcua_server.main]", twice, "shows domain 3 twice"),
        (
            "max_sessions = 7",
            "configuration_file = 'lost'",
            "there is no file",
        ),
        (
            "discovery_server = ",
            "discovery_security_mode = 'none' #",
            "has no effect",
        ),
        ("\"observer\"", "\"observr\"", "observer"),
        ("HASH", "hunter2", "is not an Argon2 hash"),
        ("HASH", &HASH.replace("t=2", "t=99"), "costs more than"),
        (
            "password_hash = \"HASH\"",
            "password = 'hunter2'",
            "hash-password",
        ),
        ("password_hash = \"HASH\",", "", "has no way to log in"),
        (
            "password_hash = \"HASH\"",
            "certificate_file = 'motion.idl'",
            "no X.509",
        ),
        (
            "plant.topic_group",
            "plnt.topic_group",
            "unknown dds \"plnt\"",
        ),
        (
            "name = \"Axis\"",
            "name = \"Axes\"",
            "no registered type \"Axes\"",
        ),
        (
            "remove_after",
            "type = 'motion::Axis'\nremove_after",
            "has two types",
        ),
        ("id = 1", "id = -1", "\"-1\" is no value for \"id\""),
        ("id = 1", "idx = 1", "no member \"idx\""),
        (
            "instance.one",
            "instance.two.fields.id = 1, instance.one",
            "one key",
        ),
        ("position >", "positon >", "positon"),
        ("filter = \"pos", "# ", "no effect without `filter`"),
        (
            "read_access.enabled = true",
            "read_access.history = 5",
            "has no `enabled`",
        ),
    ] {
        assert!(TOML.contains(old), "{old}");
        let errors = load(&[TOML.replacen(old, new, 1).replace("HASH", HASH)]).unwrap_err();
        let is_one = errors.matches("error: ").count() == 1;
        assert!(is_one && errors.contains(cause), "{new}: {errors}");
        assert!(!errors.contains("hunter2"), "{errors}");
    }
}

#[test]
fn the_examples_are_valid() {
    for file in ["plant.toml", "shapes.xml"] {
        let path = format!(
            "{}/../../examples/server/{file}",
            env!("CARGO_MANIFEST_DIR")
        );
        let configuration = taktgate_config::Configuration::load(&[path.into()]).unwrap();
        assert_eq!(configuration.control_plan().opcua_servers.len(), 1);
        assert_eq!(configuration.warnings(), [""; 0]);
    }
}
