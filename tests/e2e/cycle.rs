//! Frames keep to the cycle. How closely is for `taktgate bench` to say.

use std::thread;
use std::time::Duration;

use taktgate_lab::Signal;

use crate::harness::{Capture, Config, Frame, Gateway, Site, signal};

on_each_backend!(
    frames_leave_at_their_offsets,
    missed_cycles_are_counted_and_not_made_up_for,
);

/// Divides a second, so that cycles of TAI and of the capture's UTC begin together.
const CYCLE: Duration = Duration::from_millis(100);

fn frames_leave_at_their_offsets(io: &str) {
    let site = Site::new();
    let config = Config::new(&site, io).outbound(&["Axis", "Scalars"]).with(
        "[writer_group.cycle]
         publishing_interval = '100ms'
         publishing_offset = ['30ms', '80ms']
         dataset_ordering = 'ascending_writer_id_single'",
    );
    let _gateway = Gateway::start(&site, &config);
    let capture = Capture::start(&site.cell);

    const WRITER_ID_AT: usize = 11;
    for (writer_id, offset_us) in [(1, 30_000), (2, 80_000)] {
        let is_wanted = |frame: &Frame| frame.is_uadp() && frame.payload[WRITER_ID_AT] == writer_id;
        let frames = capture.at_least(15, is_wanted);
        let phase = |frame: &Frame| frame.time.as_micros() % CYCLE.as_micros();
        let mut phases: Vec<_> = frames.iter().map(phase).collect();
        phases.sort_unstable();
        let median = phases[phases.len() / 2];
        println!("offset {offset_us} µs: the median frame arrived at {median} µs");
        let generous = offset_us - 1_000..offset_us + 20_000;
        assert!(generous.contains(&median), "{phases:?}");
    }
}

fn missed_cycles_are_counted_and_not_made_up_for(io: &str) {
    let site = Site::new();
    let config = Config::new(&site, io)
        .outbound(&["Axis"])
        .with("writer_group.cycle.publishing_interval = '100ms'")
        .with("dataplane.hang_timeout = '1h'");
    let gateway = Gateway::start(&site, &config);
    let dataplane = gateway.pid("dataplane");
    let capture = Capture::start(&site.cell);
    capture.at_least(2, Frame::is_uadp);

    signal(dataplane, Signal::STOP);
    thread::sleep(CYCLE * 12);
    signal(dataplane, Signal::CONT);

    // The stop's two edges may each cut a cycle either way.
    const SURELY_MISSED: u32 = 9;
    gateway.wait_at_least("/writer_groups/cycle/missed_cycles", SURELY_MISSED.into());
    let so_far = capture.at_least(0, Frame::is_uadp).len();
    let frames = capture.at_least(so_far + 3, Frame::is_uadp);
    let span = frames.last().unwrap().time - frames[0].time;
    let sent = u32::try_from(frames.len()).unwrap();
    assert!(
        CYCLE * (sent - 1 + SURELY_MISSED) <= span,
        "{sent} frames in {span:?}"
    );
    assert_eq!(gateway.pid("dataplane"), dataplane);
}
