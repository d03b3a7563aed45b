//! XCDR samples and keys of any type.
//!
//! Input: the TypeObjects of a type, and then payloads.

#![no_main]

use taktgate_fuzz::{Input, learn};
use taktgate_xtypes::Encapsulation;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut input = Input(data);
    let Some(ty) = learn(input.record()) else {
        return;
    };
    for payload in input.take(4) {
        _ = ty.decode_key(payload);
        let Ok(value) = ty.decode(payload) else {
            continue;
        };
        _ = ty.from_json(&ty.to_json(&value));
        _ = ty.key_hash(&value);
        // A default may be one that cannot be written, such as a label outside its discriminator.
        if let Ok(written) = ty.encode(&value, Encapsulation::KEY_HASH)
            && let Ok(again) = ty.decode(&written)
        {
            // Bytes are compared, since a NaN is not equal to itself.
            assert_eq!(ty.encode(&again, Encapsulation::KEY_HASH), Ok(written));
        }
    }
});
