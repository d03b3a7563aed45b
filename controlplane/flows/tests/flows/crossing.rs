//! What a pipeline's writer is told when a sample does not cross.

use std::sync::{Arc, Mutex};

use taktgate_engine::crossing::{Kind, Record};
use taktgate_flows::Inlet;
use taktgate_ports::{code, lock};

use crate::rig::Rig;

#[tokio::test(start_paused = true)]
async fn a_pipeline_is_not_left_with_an_older_sample() {
    let rig = Rig::start("").await;
    // Whether the ring is full, and the last byte of each sample in it, `-` for a withdrawal, or
    // `+` for a keep-alive.
    let ring = Arc::new(Mutex::new((true, String::new())));
    let shared = Arc::clone(&ring);
    let push = move |record: &Record<'_>| {
        let (is_full, told) = &mut *lock(&shared);
        match record.kind {
            _ if record.payload.len() > 100 => return Err("oversized"),
            _ if *is_full => return Err("crossing_full"),
            Kind::Gone => told.push('-'),
            Kind::KeepAlive => told.push('+'),
            _ => told.extend(record.payload.last().copied().map(char::from)),
        }
        Ok(())
    };
    let inlet = Inlet::new([0; 4], &rig.axis(), Box::new(push));
    let drain = || {
        inlet.retry();
        lock(&ring).0 = false;
        inlet.retry();
        inlet.retry();
        rig.axis().renew();
        std::mem::replace(&mut *lock(&ring), (true, String::new())).1
    };
    rig.give(7, 0.0, "a");
    rig.give(7, 0.0, "b");
    assert_eq!(drain(), "b+");
    rig.give(7, 0.0, &"c".repeat(100));
    assert_eq!(drain(), "-");
    rig.give(7, 0.0, "d");
    rig.axis().lose(code::BAD_NO_COMMUNICATION);
    assert_eq!(drain(), "-");
    rig.give(7, 0.0, "e");
    assert_eq!(drain(), "e+");
}
