//! MQTT 3.1.1 on the wire, for a session that thinks in the packets of 5.0.

use bytes::{Bytes, BytesMut};
use mqtt_v4 as old;
use mqtt_v5::{
    ConnAck, ConnectAuth, ConnectReturnCode, Packet, PubAck, PubComp, PubRec, PubRel, Publish,
    SubAck, SubscribeReasonCode, UnsubAck,
};

/// The CONNACK that refuses a protocol version.
pub(super) const VERSION_REFUSED: [u8; 4] = [0x20, 2, 0, 1];

/// Any packet but PUBLISH.
pub(super) fn read(bytes: &mut BytesMut) -> Result<Packet, String> {
    let packet = old::Packet::read(bytes, usize::MAX).map_err(|it| it.to_string())?;
    Ok(match packet {
        old::Packet::ConnAck(it) => Packet::ConnAck(ConnAck {
            session_present: it.session_present,
            code: connect_code(it.code),
            properties: None,
        }),
        old::Packet::PubAck(it) => Packet::PubAck(PubAck::new(it.pkid, None)),
        old::Packet::PubRec(it) => Packet::PubRec(PubRec::new(it.pkid, None)),
        old::Packet::PubRel(it) => Packet::PubRel(PubRel::new(it.pkid, None)),
        old::Packet::PubComp(it) => Packet::PubComp(PubComp::new(it.pkid, None)),
        old::Packet::SubAck(it) => Packet::SubAck(SubAck {
            pkid: it.pkid,
            return_codes: it.return_codes.into_iter().map(subscribe_code).collect(),
            properties: None,
        }),
        old::Packet::UnsubAck(it) => Packet::UnsubAck(UnsubAck {
            pkid: it.pkid,
            reasons: Vec::new(),
            properties: None,
        }),
        old::Packet::PingResp => Packet::PingResp,
        other => return Err(format!("a {:?} packet", other.packet_type())),
    })
}

fn connect_code(code: old::ConnectReturnCode) -> ConnectReturnCode {
    use old::ConnectReturnCode as Old;
    match code {
        Old::Success => ConnectReturnCode::Success,
        Old::RefusedProtocolVersion => ConnectReturnCode::UnsupportedProtocolVersion,
        Old::BadClientId => ConnectReturnCode::ClientIdentifierNotValid,
        Old::ServiceUnavailable => ConnectReturnCode::ServerUnavailable,
        Old::BadUserNamePassword => ConnectReturnCode::BadUserNamePassword,
        Old::NotAuthorized => ConnectReturnCode::NotAuthorized,
    }
}

fn subscribe_code(code: old::SubscribeReasonCode) -> SubscribeReasonCode {
    match code {
        old::SubscribeReasonCode::Success(qos) => SubscribeReasonCode::Success(qos),
        old::SubscribeReasonCode::Failure => SubscribeReasonCode::Failure,
    }
}

/// `packet` may lack the end of its payload. Its length takes `digits` bytes.
pub(super) fn read_publish(first: u8, digits: usize, packet: Bytes) -> Option<Publish> {
    let header = old::FixedHeader::new(first, digits, packet.len() - 1 - digits);
    let it = old::Publish::read(header, packet).ok()?;
    Some(Publish {
        dup: it.dup,
        qos: it.qos,
        retain: it.retain,
        topic: it.topic,
        pkid: it.pkid,
        payload: it.payload,
        properties: None,
    })
}

/// Leaves out all properties.
pub(super) fn write(packet: Packet, bytes: &mut BytesMut) -> Result<usize, String> {
    let packet = match packet {
        Packet::Connect(it, will, auth) => old::Packet::Connect(old::Connect {
            keep_alive: it.keep_alive,
            client_id: it.client_id,
            clean_session: it.clean_start,
            last_will: will.map(|will| old::LastWill {
                topic: String::from_utf8_lossy(&will.topic).into_owned(),
                message: will.message,
                qos: will.qos,
                retain: will.retain,
            }),
            auth: login(auth),
        }),
        Packet::Publish(it) => old::Packet::Publish(old::Publish {
            dup: it.dup,
            qos: it.qos,
            retain: it.retain,
            topic: it.topic,
            pkid: it.pkid,
            payload: it.payload,
        }),
        Packet::PubAck(it) => old::Packet::PubAck(old::PubAck::new(it.pkid)),
        Packet::PubRec(it) => old::Packet::PubRec(old::PubRec::new(it.pkid)),
        Packet::PubRel(it) => old::Packet::PubRel(old::PubRel::new(it.pkid)),
        Packet::PubComp(it) => old::Packet::PubComp(old::PubComp::new(it.pkid)),
        Packet::Subscribe(it) => old::Packet::Subscribe(old::Subscribe {
            pkid: it.pkid,
            filters: (it.filters.into_iter())
                .map(|it| old::SubscribeFilter::new(it.path, it.qos))
                .collect(),
        }),
        Packet::Unsubscribe(it) => old::Packet::Unsubscribe(old::Unsubscribe {
            pkid: it.pkid,
            topics: it.filters,
        }),
        Packet::PingReq => old::Packet::PingReq,
        Packet::Disconnect(_) => old::Packet::Disconnect,
        other => return Err(format!("3.1.1 has no {:?}", other.packet_type())),
    };
    packet.write(bytes, usize::MAX).map_err(|it| it.to_string())
}

fn login(auth: ConnectAuth) -> old::ConnectAuth {
    let (username, password) = match auth {
        ConnectAuth::None => return old::ConnectAuth::None,
        ConnectAuth::Username { username } => return old::ConnectAuth::Username { username },
        ConnectAuth::Password { password } => (String::new(), password),
        ConnectAuth::UsernamePassword { username, password } => (username, password),
    };
    old::ConnectAuth::UsernamePassword { username, password }
}
