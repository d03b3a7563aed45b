//! What tools read of real peers' traffic.

use taktgate_rtps::*;

use crate::captured::*;

fn announcements(capture: &str) -> Vec<Announcement> {
    let mut all = Vec::new();
    for datagram in datagrams(capture) {
        let message = Message::parse(&datagram).unwrap();
        for inspected in message.inspect() {
            if let Content::Endpoint(Submessage::Data(data)) = inspected.unwrap().content {
                all.extend(Announcement::parse(&data, message.vendor).unwrap());
            }
        }
    }
    all
}

#[test]
fn the_life_of_a_fast_dds_participant_reads_as_plain_values() {
    let all = announcements(FAST_DDS_DISCOVERY);
    let [
        Announcement::Participant(participant),
        Announcement::Endpoint(writer),
        Announcement::EndpointGone(writer_gone),
        Announcement::ParticipantGone(gone),
    ] = &all[..]
    else {
        panic!("{all:?}")
    };
    assert_eq!(vendor_name(participant.vendor), "Fast DDS");
    assert_eq!(
        (&*participant.name, participant.domain),
        ("RTPSParticipant", Some(0))
    );
    assert_eq!(
        participant.default_unicast,
        ["10.9.0.1:7411".parse().unwrap()]
    );
    assert_eq!((&*writer.topic, &*writer.type_name), ("test", "Axis"));
    assert_eq!(writer.reliability, Reliability::Reliable);
    assert_eq!((writer.guid, participant.prefix), (*writer_gone, *gone));
    assert_eq!(announcements(FAST_DDS_DATA), []);
}

#[test]
fn every_submessage_is_listed_whoever_it_is_for() {
    let mut datagram = datagrams(CYCLONE_DISCOVERY).remove(0);
    datagram.extend([0x80, 1, 4, 0, 1, 2, 3, 4, 7, 1, 99, 0, 0]);
    let mut all: Vec<_> = Message::parse(&datagram).unwrap().inspect().collect();
    assert_eq!(all.pop().unwrap().unwrap_err().offset, datagram.len() - 5);
    let all: Vec<_> = all.into_iter().map(Result::unwrap).collect();
    let names: Vec<_> = all.iter().map(Inspected::name).collect();
    assert_eq!(
        names,
        [Some("INFO_DST"), Some("INFO_TS"), Some("DATA"), None]
    );
    let to = GuidPrefix(datagram[24..36].try_into().unwrap());
    assert_eq!(
        (all[0].offset, all[0].content),
        (20, Content::Destination(to))
    );
    assert!(matches!(all[1].content, Content::Timestamp(Some(_))));
    assert_eq!((all[3].kind, all[3].body), (0x80, &[1, 2, 3, 4][..]));
}
