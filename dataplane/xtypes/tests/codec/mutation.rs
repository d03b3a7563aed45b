//! Seeded damage to the peers' samples and TypeObjects, and to TypeLookup messages.

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};
use taktgate_xtypes::lookup::{Dialect, Operation, Reply, Request, RequestId};
use taktgate_xtypes::{
    ByteOrder, Encapsulation, Equivalence, Representation, TypeAssembler, TypeConsistency,
    TypeInformation, TypeObjects, assignable,
};

use crate::vectors::vectors;

const ROUNDS: usize = 60;

fn damaged(rng: &mut TestRng, bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    let [how, byte, ..] = rng.next_u32().to_le_bytes();
    let at = rng.next_u32() as usize % bytes.len();
    match how % 8 {
        0 => bytes.truncate(at),
        1..4 => bytes[at] = byte,
        _ => bytes[at] ^= 1 << (byte % 8),
    }
    bytes
}

#[test]
fn a_damaged_sample_is_refused_or_is_of_the_type() {
    let (rng, mut taken) = (&mut TestRng::from_seed(RngAlgorithm::ChaCha, &[1; 32]), 0);
    for (_, ty, sample) in vectors() {
        for encapsulation in Encapsulation::ALL {
            let payload = ty.encode(&sample, encapsulation).unwrap();
            for value in (0..ROUNDS).filter_map(|_| ty.decode(&damaged(rng, &payload)).ok()) {
                ty.encode(&value, encapsulation).unwrap();
                ty.from_json(&ty.to_json(&value)).unwrap();
                taken += 1;
            }
        }
    }
    assert!(taken > 1000);
}

#[test]
fn a_damaged_reply_is_refused_or_gives_a_type_that_works() {
    let (rng, mut taken) = (&mut TestRng::from_seed(RngAlgorithm::ChaCha, &[2; 32]), 0);
    let dialects = [Dialect::Standard, Dialect::Final, Dialect::Appendable]
        .into_iter()
        .cycle();
    for ((_, ty, sample), dialect) in vectors().into_iter().zip(dialects) {
        let objects = TypeObjects::of(&ty).unwrap();
        let payload = ty.encode(&sample, Encapsulation::KEY_HASH).unwrap();
        let root = objects.id(Equivalence::Complete);
        let announced = TypeInformation::parse(&objects.information(), ByteOrder::Little);
        assert_eq!(announced.unwrap().best(), Some(root));
        let request = Request {
            id: RequestId {
                writer: [3; 16],
                sequence: 1 << 32 | 2,
            },
            dialect,
            operation: Operation::Types,
            types: vec![root],
        };
        let asked = request.serialize([4; 16]);
        assert_eq!(Request::parse(&asked).as_ref(), Ok(&request));
        let reply = request.reply(&Vec::from_iter(objects.list(Equivalence::Complete)));
        assert_eq!(
            Reply::parse(&reply).unwrap().objects,
            objects.list(Equivalence::Complete)
        );
        for _ in 0..ROUNDS {
            let _ = Request::parse(&damaged(rng, &asked));
            let _ =
                TypeInformation::parse(&damaged(rng, &objects.information()), ByteOrder::Little);
            let mut assembler = TypeAssembler::new(root);
            if let Ok(reply) = Reply::parse(&damaged(rng, &reply))
                && let Ok(learnt) = assembler
                    .add(&reply.objects)
                    .and_then(|()| assembler.finish())
            {
                let _ = assignable(
                    &ty,
                    &learnt,
                    &TypeConsistency::default(),
                    Representation::Xcdr2,
                );
                if let Ok(value) = learnt.decode(&payload) {
                    learnt.encode(&value, Encapsulation::ALL[1]).unwrap();
                }
                taken += 1;
            }
        }
    }
    assert!(taken > 500);
}
