//! Synchronisation, offsets, launch time and overload. Real gates and etf need another kernel.

use std::process::Command;
use std::time::Duration;

use taktgate_lab::Signal;

use crate::harness::uadp::{BODY_AT, Header, Message, variants};
use crate::harness::{
    Capture, Config, Frame, Gateway, Inbound, Installation, Program, Site, Station, signal,
    wait_until,
};

on_each_backend!(low_priority_is_shed_first);

/// Divides a second, so that cycles of TAI and of the capture's UTC begin together.
const CYCLE: Duration = Duration::from_millis(200);

/// It measures and never steers, and it has no capability to set the clock with.
fn ptp4l(home: &Installation, station: &Station, name: &str, priority: u8) -> Program {
    let settings = format!(
        "[global]\nfree_running 1\ntime_stamping software\nnetwork_transport L2\n\
         transportSpecific 1\ndomainNumber 5\npriority1 {priority}\nlogSyncInterval -3\n\
         logMinDelayReqInterval -3\nlogAnnounceInterval -2\nannounceReceiptTimeout 10\n\
         tx_timestamp_timeout 2000\nfault_reset_interval ASAP\nuse_syslog 0\nuds_address {}\n",
        home.path(name).display()
    );
    let file = format!("{name}.conf");
    home.write(&file, &settings);
    let mut command = Command::new("setpriv");
    command.args(["--bounding-set=-sys_time", "--inh-caps=-sys_time"]);
    command.args(["--pdeathsig=keep", "ptp4l", "-m", "-i", station.interface]);
    Program::start(Some(&station.ns), command.arg("-f").arg(home.path(&file)))
}

#[test]
#[ignore = "needs root and the peers"]
fn a_group_waits_for_ptp4l_and_goes_on_when_the_master_is_lost() {
    let (site, home) = (Site::new(), Installation::new());
    let config = Config::new(&site, "auto")
        .outbound(&["Axis"])
        .with(&format!(
            "ptp = {{ socket = '{}', domain = 5, max_offset = '1s' }}
         writer_group.cycle.wait_for_sync = true",
            home.path("own").display()
        ));
    let gateway = Gateway::start(&site, &config);
    let logged = |text: &str| wait_until(text, || gateway.program.log().contains(text));
    logged("ptp4l does not answer at");
    let group = gateway.get("/writer_groups/cycle");
    assert!(
        group["state"] == "PreOperational" && group["sent"] == 0,
        "{group}"
    );
    assert_eq!(group["waiting_for"], "clock");
    assert_eq!(gateway.get("/clock/fault"), "no_answer");

    // With no better clock, ptp4l makes itself the grandmaster. That is not synchronised.
    let _own = ptp4l(&home, &site.cell_port, "own", 200);
    gateway.wait_eq("/clock/ptp/port_state", "master");
    assert_eq!(gateway.get("/clock/fault"), "no_master");
    assert_eq!(gateway.number("/writer_groups/cycle/sent"), 0);

    let master = ptp4l(&home, &site.cell, "master", 10);
    gateway.wait_eq("/writer_groups/cycle/state", "Operational");
    gateway.wait_eq("/clock/synchronised", true);
    gateway.wait_eq("/clock/ptp/grandmaster", "02000a.fffe.010002");
    logged("the clock is synchronised");

    drop(master);
    gateway.wait_eq("/clock/fault", "no_master");
    let sent = gateway.number("/writer_groups/cycle/sent");
    gateway.wait_at_least("/writer_groups/cycle/sent", sent + 10);
    assert_eq!(gateway.get("/clock/synchronised"), false);
    assert_eq!(gateway.program.log().matches("does not answer").count(), 1);
}

#[test]
#[ignore = "needs root and the peers"]
fn samples_enter_dds_at_their_offset_and_late_messages_are_counted() {
    for (settings, late) in [
        (
            "to = { publishing_interval = '200ms', publishing_offset = '120ms' }",
            false,
        ),
        (
            "publishing_interval = '200ms'\nreceive_offset = '1ms'\nprocessing_offset = '120ms'",
            true,
        ),
    ] {
        let site = Site::new();
        let config = Config::new(&site, "auto")
            .inbound(&["Axis"])
            .with(&format!("[reader.Axis]\n{settings}"));
        let gateway = Gateway::start(&site, &config);
        let capture = Capture::start(&site.plant);
        Inbound::AXIS.cross(&site, &gateway);
        let socket = site.cell.socket();
        let before = capture.at_least(0, Frame::has_sample).len();
        let mut counter = 0;
        wait_until("samples of five cycles", || {
            counter += 1;
            let message = Message {
                sequence_number: 1000 + counter,
                ..Message::axis(counter)
            };
            message.send(&socket);
            capture.at_least(0, Frame::has_sample).len() >= before + 5
        });

        let frames = capture.at_least(0, Frame::has_sample);
        let phase = |frame: &Frame| frame.time.as_millis() % CYCLE.as_millis();
        let phases: Vec<_> = frames.iter().map(phase).collect();
        let near = phases.iter().filter(|it| (120..160).contains(*it)).count();
        assert!(3 * near >= 2 * phases.len(), "{phases:?}");
        assert_eq!(gateway.number("/readers/Axis/late") > 0, late);
        assert_eq!(gateway.number("/pipelines/0/realtime_priority"), 50);
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn a_message_is_made_at_the_sampling_offset_and_sent_at_the_publishing_offset() {
    let site = Site::new();
    let config = Config::new(&site, "auto").outbound(&[]).with(
        "writer_group.cycle = { publishing_interval = '200ms', sampling_offset = '20ms', publishing_offset = '150ms' }
         reader.in = { connection = 'cell', publisher_id = 1, dataset = 'Axis' }
         writer.out = { writer_group = 'cycle', dataset_writer_id = 1, from = { reader = 'in' } }",
    );
    let _gateway = Gateway::start(&site, &config);
    let capture = Capture::start(&site.cell);
    // A message with no sample carries the time at which it was made.
    let frames = capture.at_least(7, Frame::is_uadp);
    let on_time = frames.iter().filter(|frame| {
        const TIMESTAMP_AT: usize = 17;
        let ticks = u64::from_le_bytes(*frame.payload[TIMESTAMP_AT..].first_chunk().unwrap());
        let made = u128::from(ticks / 10_000) % CYCLE.as_millis();
        (19..60).contains(&made)
            && (150..190).contains(&(frame.time.as_millis() % CYCLE.as_millis()))
    });
    assert!(on_time.count() > frames.len() / 2);

    Message::axis(5).send(&site.cell.socket());
    let is_good = |frame: &Frame| Header::parse(&frame.payload).is_some_and(|it| it.valid);
    let frames = capture.at_least(1, is_good);
    assert!(frames[0].payload[BODY_AT..].ends_with(&variants(5).concat()));
}

#[test]
#[ignore = "needs root and the peers"]
fn what_the_host_cannot_give_is_refused_and_gated_frames_pass_the_kernel() {
    let site = Site::new();
    let config = Config::new(&site, "af_xdp").outbound(&["Axis"]);
    for (settings, cause) in [
        (
            "interface.cell0.launch_time = 'txtime'",
            "its queue has no etf",
        ),
        (
            "interface.cell0.launch_time = 'af_xdp'",
            "the driver does not offer it",
        ),
        (
            "dataplane.clock = '/dev/ptp60000'",
            "cannot read the clock /dev/ptp60000",
        ),
    ] {
        let home = Installation::new();
        let mut program = home.run(&site, &config.clone().with(settings));
        assert!(!program.wait().success());
        assert!(program.log().contains(cause), "{}", program.log());
    }
    let queued =
        "priority.high = { pcp = 6, queue = 0 }\nwriter_group.cycle.priority_label = 'high'";
    for (settings, path) in [
        ("interface.cell0.launch_time = 'software'", "af_xdp"),
        ("interface.cell0.gates = true", "udp socket"),
        (queued, "packet socket"),
    ] {
        let mut gateway = Gateway::start(&site, &config.clone().with(settings));
        gateway.wait_eq("/writer_groups/cycle/path", path);
        assert_eq!(gateway.get("/writer_groups/cycle/launch_time"), "software");
        Capture::start(&site.cell).at_least(2, Frame::is_uadp);
        gateway.program.process.signal(Signal::TERM).unwrap();
        gateway.program.wait();
    }
}

/// Frames pile up while the data plane is stopped, which is overload at any speed.
fn low_priority_is_shed_first(io: &str) {
    const LOW: u16 = 1_800;
    const EVERY: u16 = 20;
    let site = Site::new();
    let config = Config::new(&site, io).with(
        "priority = { high = { pcp = 6 }, low = { pcp = 1 } }
         dataplane.hang_timeout = '1h'
         reader.low = { connection = 'cell', publisher_id = 1, dataset = 'Axis', priority_label = 'low' }
         reader.high = { connection = 'cell', publisher_id = 2, dataset = 'Axis', priority_label = 'high' }",
    );
    let gateway = Gateway::start(&site, &config);
    let (dataplane, socket) = (gateway.pid("dataplane"), site.cell.socket());
    signal(dataplane, Signal::STOP);
    for counter in 0..LOW {
        Message::axis(counter).send(&socket);
        if counter % EVERY == 0 {
            let urgent = Message {
                publisher_id: 2,
                ..Message::axis(counter / EVERY)
            };
            urgent.send(&socket);
        }
    }
    signal(dataplane, Signal::CONT);
    gateway.wait_eq("/readers/low/received", LOW);
    gateway.wait_eq("/readers/high/forwarded", LOW / EVERY);
    let forwarded = gateway.number("/readers/low/forwarded");
    assert!(forwarded < LOW.into());
    gateway.wait_eq("/readers/low/dropped/shed", u64::from(LOW) - forwarded);

    Message::axis(LOW).send(&socket);
    gateway.wait_eq("/readers/low/forwarded", forwarded + 1);
}
