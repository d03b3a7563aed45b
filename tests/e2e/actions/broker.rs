//! Actions over Mosquitto, with its clients on the far side, and over a Qpid Proton server.

use std::process::Command;

use serde_json::{Value, json};

use super::{KEY, MOVE, PLC, SECURED, call, counting_server, finish_call, runs, start_call};
use crate::harness::broker::{Home, Mosquitto, script};
use crate::harness::{Config, Gateway, Installation, Site};

const REQUESTS: &str = "opcua/json/action-request/line4/actions";

fn request(id: u16, address: Option<&str>, payload: &Value) -> String {
    let message = json!({
        "DataSetWriterId": 5, "ActionTargetId": 2, "RequestId": id, "ActionState": 1, "Payload": payload,
    });
    let mut request = json!({
        "MessageId": format!("m{id}"), "MessageType": "ua-action-request", "PublisherId": "line4",
        "Timestamp": "2026-01-01T00:00:00Z", "CorrelationData": "AQID", "RequestorId": "mes",
        "TimeoutHint": 20_000, "Messages": [message],
    });
    address.inspect(|it| request["ResponseAddress"] = json!(it));
    request.to_string()
}

#[test]
#[ignore = "needs root and the peers"]
fn both_ends_work_through_mosquitto() {
    let site = Site::new();
    let (server, broker) = (counting_server(&site), Mosquitto::start(&site.plant));
    let payload = |ticket: u32| json!({ "note": "ab", "ticket": ticket });
    broker.publish_with(REQUESTS, request(1, None, &payload(1)), "-q 1 -r");
    let config = Config::new(&site, "socket")
        .with(MOVE)
        .with(PLC)
        .with(SECURED)
        .with(
            "connection.json = { address = 'mqtt://10.2.0.2', publisher_id = 'line4' }
         connection.uadp = { address = 'mqtt://10.2.0.2', publisher_id = 7, encoding = 'uadp' }
         writer_group.actions.connection = 'json'
         writer_group.secured = { connection = 'uadp', security_group = 'cell' }
         [writer.move]
         writer_group = 'actions'
         dataset = 'Move'
         dataset_writer_id = 5
         execute = { opcua_connection = 'plc', response_addresses = ['mes/*', 'opcua/*'] }
         [writer.binary]
         writer_group = 'secured'
         dataset = 'Move'
         dataset_writer_id = 6
         execute.opcua_connection = 'plc'
         [requestor.robot]
         connection = 'json'
         publisher_id = 'robot'
         writer_group_name = 'arm'
         dataset_writer_id = 3
         timeout = '25s'
         [requestor.own]
         connection = 'uadp'
         publisher_id = 7
         writer_group_name = 'secured'
         dataset_writer_id = 6
         security_group = 'cell'
         timeout = '25s'",
        );
    let installation = Installation::new();
    installation.write("cell.key", KEY);
    let gateway = Gateway::start_from(installation, &site, &config);
    gateway.wait_eq("/connections/json/dropped/retained", 1);
    gateway.wait_eq("/responders/move/state", "Operational");
    let heard = broker.subscribe("#");

    let announced = heard.first("opcua/json/action-metadata/line4/actions/move");
    let mut metadata = announced.json();
    assert!(announced.retain && metadata["MessageType"] == "ua-action-metadata");
    assert_eq!(metadata["ActionTargets"][1]["Name"], "two");
    assert_eq!(metadata["Request"]["Fields"][0]["Name"], "ticket");
    assert_eq!(metadata["Response"]["Name"], "Move");
    assert_eq!(metadata["ActionMethods"].as_array().unwrap().len(), 2);
    let settings = heard.first("opcua/json/action-responder/line4").json();
    let group = &settings["Connection"]["WriterGroups"][0];
    assert_eq!(group["TransportSettings"]["QueueName"], REQUESTS);
    assert_eq!(group["DataSetWriters"][0]["DataSetName"], "Move");

    // A second copy gets the same result, and is not carried out.
    for copies in 1..=2 {
        broker.publish(REQUESTS, request(2, Some("mes/replies"), &payload(21)));
        let response = heard.at_least("mes/replies", copies).pop().unwrap();
        let (json, qos) = (response.json(), response.qos);
        assert_eq!(
            json!([
                json["MessageType"],
                json["PublisherId"],
                json["RequestorId"],
                json["CorrelationData"],
                qos
            ]),
            json!(["ua-action-response", "line4", "mes", "AQID", 1])
        );
        let message = &json["Messages"][0];
        assert_eq!(
            json!([
                message["RequestId"],
                message["ActionState"],
                message["Payload"]
            ]),
            json!([2, "Done_2", { "doubled": 42, "echo": "ba" }])
        );
    }
    broker.publish(REQUESTS, request(3, None, &json!({ "ticket": 3 })));
    let refusal = heard
        .first("opcua/json/action-response/line4/actions")
        .json();
    assert_eq!(refusal["Messages"][0]["Status"]["Code"], 0x8076_0000_u32);
    for address in ["mes/#", "valves/open"] {
        broker.publish(REQUESTS, request(4, Some(address), &payload(4)));
    }
    gateway.wait_eq("/responders/move/dropped/response_address", 2);

    // A requestor learns the same Action of a publisher that is played from here.
    gateway.wait_eq("/requestors/robot/error", "it waits for the ActionMetaData");
    (metadata["PublisherId"], metadata["DataSetWriterId"]) = (json!("robot"), json!(3));
    let topic = "opcua/json/action-metadata/robot/arm/move";
    broker.publish_with(topic, metadata.to_string(), "-q 1 -r");
    gateway.wait_eq("/requestors/robot/state", "Operational");
    let calling = start_call(&gateway, "robot --target one ticket=8 note=x");
    let asked = heard.first("opcua/json/action-request/robot/arm").json();
    let message = &asked["Messages"][0];
    assert_eq!(message["Payload"], json!({ "ticket": 8, "note": "x" }));
    assert_eq!(
        json!([asked["RequestorId"], asked["TimeoutHint"].as_f64()]),
        json!(["line4", 25e3])
    );
    let response = json!({
        "MessageId": "r", "MessageType": "ua-action-response", "PublisherId": "robot",
        "RequestorId": "line4", "CorrelationData": asked["CorrelationData"],
        "Messages": [{
            "DataSetWriterId": 3, "ActionTargetId": 1, "RequestId": message["RequestId"],
            "ActionState": 2, "Status": { "Code": 0x4000_0000 }, "Payload": { "doubled": 1, "echo": "y" },
        }],
    });
    broker.publish(
        asked["ResponseAddress"].as_str().unwrap(),
        response.to_string(),
    );
    let (code, result) = finish_call(calling);
    assert_eq!(
        json!([code, result["status"], result["values"]]),
        json!([0, "Uncertain", { "doubled": 1, "echo": "y" }])
    );

    // Secured UADP, from our requestor to our responder. A recording of it is of no use.
    gateway.wait_eq("/requestors/own/state", "Operational");
    let (code, result) = call(&gateway, "own --target 1 ticket=30 note=secret");
    assert_eq!((code, &result["values"]["echo"]), (0, &json!("terces")));
    let topic = "opcua/uadp/action-request/7/secured";
    let recorded = heard.first(topic).body;
    assert!(!recorded.windows(6).any(|it| it == b"secret"));
    broker.publish(topic, recorded);
    gateway.wait_eq("/responders/binary/dropped/replay", 1);
    assert_eq!(runs(&server, 2), [(2, 21), (1, 30)]);
}

#[test]
#[ignore = "needs root and the peers"]
fn both_ends_work_through_an_amqp_server() {
    let site = Site::new();
    let (server, home) = (counting_server(&site), Home::new(&site.plant));
    let proton = home.start(Command::new("/usr/bin/python3").arg(script("amqp_server.py")));
    proton.wait_for_line("ready");
    let config = Config::new(&site, "socket").with(MOVE).with(PLC).with(
        "connection.bus = { address = 'amqp://10.2.0.2', publisher_id = 'line4' }
         writer_group.actions = { connection = 'bus', queue_name = 'requests' }
         [writer.move]
         writer_group = 'actions'
         dataset = 'Move'
         dataset_writer_id = 5
         metadata_queue_name = 'metadata'
         execute.opcua_connection = 'plc'
         [requestor.own]
         connection = 'bus'
         publisher_id = 'line4'
         dataset_writer_id = 5
         queue_name = 'requests'
         metadata_queue_name = 'metadata'
         response_address = 'replies'
         timeout = '25s'",
    );
    let gateway = Gateway::start(&site, &config);
    gateway.wait_eq("/responders/move/state", "Operational");
    gateway.wait_eq("/requestors/own/state", "Operational");
    let (code, result) = call(&gateway, "own --target 1 ticket=30 note=ab");
    assert_eq!((code, &result["values"]["echo"]), (0, &json!("ba")));
    for subject in [
        "ua-action-metadata",
        "ua-action-request",
        "ua-action-response",
    ] {
        proton.wait_for(subject, |lines| {
            lines.iter().find(|it| it.contains(subject)).map(drop)
        });
    }
    assert_eq!(runs(&server, 1), [(1, 30)]);
}
