//! TypeObjects, TypeInformation and the messages of the TypeLookup service.
//!
//! Input: the TypeObjects of two types, and then messages.

#![no_main]

use taktgate_fuzz::{Input, learn};
use taktgate_xtypes::lookup::{Reply, Request};
use taktgate_xtypes::*;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut input = Input(data);
    let types = [learn(input.record()), learn(input.record())];
    types.iter().flatten().for_each(check_round_trip);
    if let [Some(reader), Some(writer)] = &types {
        _ = assignable(
            reader,
            writer,
            &TypeConsistency::DEFAULT,
            Representation::Xcdr2,
        );
    }
    for message in input {
        _ = TypeInformation::parse(message, ByteOrder::Little);
        _ = Reply::parse(message);
        if let Ok(request) = Request::parse(message) {
            assert_eq!(
                Request::parse(&request.serialize([0; 16])).as_ref(),
                Ok(&request)
            );
            assert_eq!(Reply::parse(&request.reply(&[])).unwrap().id, request.id);
        }
    }
});

/// The complete TypeObjects that we make of a type give it back, as far as its encoding goes.
fn check_round_trip(ty: &Type) {
    let Ok(objects) = TypeObjects::of(ty) else {
        return;
    };
    let root = objects.id(Equivalence::Complete);
    let information = TypeInformation::parse(&objects.information(), ByteOrder::Little);
    assert_eq!(information.unwrap().best(), Some(root));
    let mut assembler = TypeAssembler::new(root);
    assembler.add(objects.list(Equivalence::Complete)).unwrap();
    assert_eq!(assembler.missing(), []);
    if let (Ok(copy), Some(value)) = (assembler.finish(), ty.default_value()) {
        let [ours, theirs] = [ty, &copy].map(|ty| ty.encode(&value, Encapsulation::KEY_HASH));
        assert_eq!(ours, theirs);
    }
}
