//! Privileges, pinning, supervision and the end.

use std::fs;

use taktgate_lab::Signal;

use crate::harness::{
    Config, Gateway, Inbound, Installation, Outbound, Site, Stack, Station, allowed_cores, signal,
    wait_until,
};

on_each_backend!(a_killed_data_plane_is_restarted);

/// A line of the `status` file in a process's or thread's directory.
fn proc_status(directory: &str, key: &str) -> String {
    let text = fs::read_to_string(format!("{directory}/status")).unwrap();
    let mut entries = text.lines().filter_map(|line| line.split_once(':'));
    let (_, value) = entries.find(|(name, _)| *name == key).unwrap();
    value.trim().into()
}

fn has_xdp_program(port: &Station) -> bool {
    let link = port.run("ip", &["link", "show", port.interface]);
    link.contains("xdp")
}

#[test]
#[ignore = "needs root"]
fn auto_takes_af_xdp_where_it_may() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").inbound(&["Axis"]));
    let interface = gateway.get("/interfaces/cell0");
    assert_eq!(interface["io"], "af_xdp");
    let mode = interface["mode"].as_str().unwrap();
    assert!(mode.contains("copy") && !mode.contains("zero"), "{mode}");
}

#[test]
#[ignore = "needs root and the peers"]
fn auto_falls_back_without_capabilities_and_says_why() {
    let site = Site::new();
    let config = Config::new(&site, "auto").both_ways(&["Axis"]);
    let gateway = Gateway::start_from(Installation::unprivileged(), &site, &config);
    let interface = gateway.get("/interfaces/cell0");
    assert_eq!(interface["io"], "io_uring");
    assert!(interface["reason"].as_str().unwrap().contains("CAP_"));
    wait_until("the reason in the log", || {
        gateway.program.log().contains("CAP_")
    });
    Inbound::AXIS.cross(&site, &gateway);
    Outbound::AXIS.cross(&site, &gateway);
}

#[test]
#[ignore = "needs root"]
fn an_explicit_choice_that_cannot_be_had_names_the_capability() {
    for (setting, capability) in [
        ("dataplane.io = 'af_xdp'", "CAP_NET_RAW"),
        ("dataplane.realtime_priority = 50", "CAP_SYS_NICE"),
        (
            "connection.cell.address = 'opc.eth://01-00-5e-00-00-01'",
            "CAP_NET_RAW",
        ),
    ] {
        let site = Site::new();
        let config = Config::new(&site, "auto").both_ways(&["Axis"]);
        let installation = Installation::unprivileged();
        let mut run = installation.run(&site, &config.with(setting));
        assert_eq!(run.wait().code(), Some(1));
        assert!(run.log().contains(capability));
        assert!(!run.lines().contains(&"ready".into()));
    }
}

#[test]
#[ignore = "needs root"]
fn the_planes_are_separate_and_only_one_has_capabilities() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").inbound(&["Axis"]));
    let [data, control] =
        ["dataplane", "controlplane"].map(|plane| format!("/proc/{}", gateway.pid(plane)));
    assert_ne!(data, control);
    let supervisor = gateway.program.process.id().to_string();
    assert_eq!(proc_status(&data, "PPid"), supervisor);
    assert_eq!(proc_status(&control, "PPid"), supervisor);
    assert_eq!(proc_status(&control, "CapPrm"), "0000000000000000");
}

#[test]
#[ignore = "needs root and two cores"]
fn pipelines_are_pinned_and_a_cycle_runs_in_real_time() {
    let site = Site::new();
    let [first, second] = allowed_cores();
    let config = Config::new(&site, "auto")
        .both_ways(&["Axis"])
        .with(&format!(
            "dataplane.cores = [{second}, {first}]
             connection.cell.core = {second}
             writer_group.cycle.core = {first}"
        ));
    let gateway = Gateway::start(&site, &config);

    let tasks = fs::read_dir(format!("/proc/{}/task", gateway.pid("dataplane"))).unwrap();
    let mut pipelines: Vec<_> = tasks
        .map(|task| task.unwrap().path().display().to_string())
        .filter(|task| proc_status(task, "Name").starts_with("pipeline"))
        .collect();
    pipelines.sort_by_key(|task| proc_status(task, "Name"));
    assert_eq!(pipelines.len(), 2);
    for (index, (core, priority)) in [(second, 0), (first, 50)].into_iter().enumerate() {
        let task = &pipelines[index];
        assert_eq!(proc_status(task, "Cpus_allowed_list"), core.to_string());
        // Field 40 of proc_pid_stat(5), counted from the state, which is field 3.
        let stat = fs::read_to_string(format!("{task}/stat")).unwrap();
        let rt_priority = stat.rsplit_once(") ").unwrap().1.split(' ').nth(40 - 3);
        assert_eq!(rt_priority, Some(&*priority.to_string()));

        let reported = gateway.get(&format!("/pipelines/{index}"));
        assert_eq!(reported["core"], core);
        assert_eq!(reported["realtime_priority"], priority);
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn killing_the_control_plane_loses_no_sample() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").inbound(&["Axis"]));
    let (data, control) = (gateway.pid("dataplane"), gateway.pid("controlplane"));
    // Best effort, so that no repair can hide a gap.
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let mut publisher = site.cell.publisher(&["Axis"], "--rate 200");
    publisher.write(400);
    reader.at_least("Axis", 20);

    signal(control, Signal::KILL);
    gateway.wait("/processes/controlplane/pid", |pid| {
        pid.is_u64() && *pid != control
    });
    publisher.write(20);
    reader.expect("Axis", &publisher.written("Axis"));
    gateway.wait_eq("/readers/Axis/forwarded", 420);
    assert_eq!(gateway.pid("dataplane"), data);
}

fn a_killed_data_plane_is_restarted(io: &str) {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, io).both_ways(&["Axis"]));
    let data = gateway.pid("dataplane");
    signal(data, Signal::KILL);
    gateway.wait("/processes/dataplane/pid", |pid| {
        pid.is_u64() && *pid != data
    });
    gateway.wait_eq("/interfaces/cell0/io", io);
    Inbound::AXIS.cross(&site, &gateway);
    Outbound::AXIS.cross(&site, &gateway);
}

fn start_with_xdp(site: &Site) -> Gateway {
    let config = Config::new(site, "af_xdp")
        .both_ways(&["Axis"])
        .with("dds.plant.lease_duration = '1h'");
    let gateway = Gateway::start_from(Installation::copied(), site, &config);
    assert_eq!(gateway.installation.processes().len(), 3);
    assert!(has_xdp_program(&site.cell_port) && has_xdp_program(&site.plant_port));
    gateway
}

#[test]
#[ignore = "needs root and the peers"]
fn sigterm_says_goodbye_and_leaves_nothing() {
    let site = Site::new();
    let mut gateway = start_with_xdp(&site);
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");

    gateway.program.process.signal(Signal::TERM).unwrap();
    assert_eq!(gateway.program.wait().code(), Some(0));
    assert!(gateway.installation.processes().is_empty());
    assert!(!has_xdp_program(&site.cell_port) && !has_xdp_program(&site.plant_port));
    reader.wait_matched(0);
}

#[test]
#[ignore = "needs root"]
fn sigkill_leaves_nothing_either() {
    let site = Site::new();
    let mut gateway = start_with_xdp(&site);
    gateway.program.process.signal(Signal::KILL).unwrap();
    wait_until("the planes and their XDP programs to go", || {
        gateway.installation.processes().is_empty()
            && !has_xdp_program(&site.cell_port)
            && !has_xdp_program(&site.plant_port)
    });
}
