//! `tsn apply` and the gateway on Debian's kernel, which has taprio, etf, mqprio and cbs.
//!
//! `tests/tsn/init` takes the steps in one boot, and this judges what they printed. The guest's
//! clock counts instructions, so its times are the same however busy the host is.

use std::collections::HashMap;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use serde_json::Value;
use tempfile::TempDir;

/// How far from its time a frame may be, in milliseconds of a cycle of 100.
const TOLERANCE: f64 = 3.0;

const CELL: &str = "
interface.cell0 = { io = 'socket', slot_margin = '10ms' }
priority.motion = { pcp = 6, socket_priority = 8, queue = 0 }
priority.io = { pcp = 5, socket_priority = 9, queue = 1 }
priority.video = { pcp = 4, socket_priority = 10, queue = 2, reserved_bandwidth = '20Mbit/s' }
dataset.Pulse.fields = []
connection.cell = { address = 'opc.eth://01-00-5e-00-00-01:100', interface = 'cell0', publisher_id = 7 }
";

/// A heartbeat in a group of its own.
fn group(id: u16, label: &str, interval: &str, offset: &str) -> String {
    let label = match label {
        "" => String::new(),
        label => format!(", priority_label = '{label}'"),
    };
    format!(
        "writer_group.g{id} = {{ connection = 'cell', publishing_interval = '{interval}', publishing_offset = '{offset}'{label} }}
         writer.w{id} = {{ writer_group = 'g{id}', dataset_writer_id = {id}, dataset = 'Pulse' }}\n"
    )
}

fn configurations() -> [(&'static str, String); 8] {
    let groups = |all: &[(&str, &str)]| -> String {
        let numbered = all.iter().zip(1..);
        (numbered.map(|(&(label, offset), id)| group(id, label, "100ms", offset))).collect()
    };
    let etf =
        "interface.cell0 = { launch_time = 'txtime', etf_delta = '5ms', launch_lead = '40ms' }";
    let steering = "interface.cell0.steering = true\nreader.pulse = { connection = 'cell', dataset = 'Pulse' }";
    let repeats = "'60ms', message_repeat_count = 1, message_repeat_delay = '20ms'";
    let long = (1..=60).map(|id| group(id, "motion", "1s", &format!("{}ms", 15 * id)));
    [
        ("cell", CELL.to_owned()),
        (
            "slots",
            groups(&[("motion", "30ms"), ("io", "60ms")]).replace("'60ms'", repeats),
        ),
        // Each is due while its gate of `slots` is closed.
        (
            "misplaced",
            groups(&[("motion", "80ms"), ("io", "10ms"), ("", "33ms")]),
        ),
        ("long", long.collect()),
        ("etf", etf.to_owned()),
        (
            "gates",
            "interface.cell0 = { gates = true, guard_band = '1ms' }".to_owned(),
        ),
        ("offload", "interface.cell0.offload = true".to_owned()),
        ("steering", steering.to_owned()),
    ]
}

fn run(command: &mut Command) -> String {
    let output = command
        .output()
        .expect("tests/run installs what the tests need");
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {errors}");
    String::from_utf8(output.stdout).unwrap()
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to.parent().unwrap()).unwrap();
    fs::copy(from, to).unwrap_or_else(|error| panic!("{}: {error}", from.display()));
}

/// The guest's files: these programs with their libraries, the modules, and the configurations.
fn fill(root: &Path, kernel: &Path) {
    let tool = |name| PathBuf::from(run(Command::new("which").arg(name)).trim());
    let tools = ["tc", "ip", "tcpdump"].map(|name| (tool(name), format!("tools/{name}")));
    let programs = [
        (
            env!("CARGO_BIN_EXE_taktgate").into(),
            "bin/taktgate".to_owned(),
        ),
        (tool("busybox"), "bin/busybox".to_owned()),
    ];
    for (program, place) in programs.into_iter().chain(tools) {
        copy(&program, &root.join(place));
        // It fails on a static program, which needs nothing.
        let libraries = Command::new("ldd").arg(program).output().unwrap().stdout;
        let libraries = String::from_utf8(libraries).unwrap();
        for library in libraries
            .split_whitespace()
            .filter(|it| it.starts_with('/'))
        {
            copy(Path::new(library), &root.join(&library[1..]));
        }
    }
    for module in fs::read_dir(kernel).unwrap().map(Result::unwrap) {
        copy(
            &module.path(),
            &root.join("modules").join(module.file_name()),
        );
    }
    for directory in ["dev", "proc", "sys", "etc", "files"] {
        fs::create_dir(root.join(directory)).unwrap();
    }
    for (name, text) in configurations() {
        fs::write(root.join(format!("files/{name}.toml")), text).unwrap();
    }
    fs::write(root.join("etc/passwd"), "root:x:0:0::/:\n").unwrap();
    fs::write(root.join("init"), include_str!("../tsn/init")).unwrap();
    fs::set_permissions(root.join("init"), fs::Permissions::from_mode(0o755)).unwrap();
}

/// What each step of the guest printed, and its exit status.
struct Steps(HashMap<String, (String, i32)>);

impl Steps {
    fn boot() -> Self {
        let peers = env::var_os("TAKTGATE_PEERS").map(PathBuf::from);
        let peers = peers.unwrap_or(Path::new(env!("CARGO_MANIFEST_DIR")).join("target/peers"));
        let (kernel, work) = (peers.join("kernel"), TempDir::new().unwrap());
        assert!(kernel.exists(), "tests/tsn/kernel fetches the kernel");
        fill(&work.path().join("root"), &kernel);
        let pack =
            "cd root && strip bin/taktgate && find . | bin/busybox cpio -o -H newc >../initrd";
        run(Command::new("sh").args(["-c", pack]).current_dir(&work));

        let machine = "900 qemu-system-x86_64 -accel tcg -icount shift=0,sleep=off -rtc clock=vm \
                       -nic none -nodefaults -display none -no-reboot -m 1024 \
                       -serial file:console -serial file:steps -initrd initrd";
        let mut qemu = Command::new("timeout");
        qemu.args(machine.split_whitespace()).current_dir(&work);
        qemu.arg("-kernel").arg(kernel.join("vmlinuz"));
        qemu.args([
            "-append",
            "console=ttyS0 quiet panic=-1 ipv6.disable=1 mitigations=off cryptomgr.notests",
        ]);
        let ended = qemu.status().unwrap();
        let [console, text] = ["console", "steps"].map(|file| {
            let bytes = fs::read(work.path().join(file)).unwrap();
            String::from_utf8_lossy(&bytes).replace('\r', "")
        });
        println!("{console}\n{text}");
        assert!(ended.success() && text.contains("@@ end"), "{ended}");

        let pieces: Vec<_> = text.split("@@ ").skip(1).collect();
        let steps = pieces.chunks(2).map(|step| {
            let (name, output) = step[0].split_once('\n').unwrap();
            let status = step[1].lines().next().unwrap().parse().unwrap();
            (name.to_owned(), (output.to_owned(), status))
        });
        Self(steps.collect())
    }

    #[track_caller]
    fn output(&self, step: &str, status: i32) -> &str {
        let (output, found) = &self.0[step];
        assert_eq!(*found, status, "{step}: {output}");
        output
    }

    #[track_caller]
    fn json(&self, step: &str) -> Value {
        serde_json::from_str(self.0[step].0.lines().next().unwrap()).unwrap()
    }

    /// The apply failed, said each of `reasons`, and left the interface as it was.
    #[track_caller]
    fn failed(&self, name: &str, reasons: [&str; 2]) {
        let error = self.output(name, 1);
        assert!(reasons.iter().all(|it| error.contains(it)), "{error}");
        let [before, after] = ["before", "after"].map(|it| self.output(&format!("{name} {it}"), 0));
        assert_eq!(before, after);
    }

    /// `tc` shows each of `expected`, and neither a second apply nor `tc` itself made a difference.
    #[track_caller]
    fn installed(&self, name: &str, expected: &[&str]) {
        let output = |step| self.output(&format!("{name} {step}"), 0);
        assert!(output("apply").contains("# changes made"));
        for text in expected {
            assert!(output("qdiscs").contains(text), "{name}: no {text}");
        }
        assert_eq!(output("commands"), "");
        for step in ["again", "after commands"] {
            assert_eq!(output(step), "# nothing to change\n", "{name} {step}");
        }
    }

    /// The frames were these: each PCP once in every cycle, so many milliseconds into it.
    #[track_caller]
    fn arrived(&self, step: &str, expected: [(u8, f64); 3]) {
        let lines = self.output(step, 0).lines().filter(|it| !it.is_empty());
        let mut cycles = [const { Vec::new() }; 3];
        for line in lines {
            let time = line.split(' ').next().unwrap().parse::<f64>().unwrap() * 1000.0;
            let stream = expected.iter().position(|&(pcp, due)| {
                line.contains(&format!(", p {pcp},"))
                    && (-0.01..TOLERANCE).contains(&(time % 100.0 - due))
            });
            cycles[stream.unwrap_or_else(|| panic!("{step}: {line}"))].push((time / 100.0).floor());
        }
        for cycles in cycles {
            let unbroken = cycles.array_windows().all(|[a, b]| b - a == 1.0);
            assert!(cycles.len() >= 4 && unbroken, "{step}: {cycles:?}");
        }
    }

    #[track_caller]
    fn level(&self, step: &str, check: &str) -> Value {
        let report = self.json(step);
        let mut findings = report["findings"].as_array().unwrap().iter();
        findings.find(|it| it["check"] == check).unwrap()["level"].clone()
    }
}

#[test]
#[ignore = "needs QEMU and Debian's kernel"]
fn the_schedule_is_installed_and_frames_are_held_to_it() {
    let steps = Steps::boot();
    assert!(
        steps
            .output("dry run", 0)
            .ends_with("# changes to make: 4\n")
    );
    assert!(
        steps
            .output("dry run qdiscs", 0)
            .starts_with("qdisc noqueue")
    );

    steps.failed("no etf", ["sch_etf", "rolled back"]);
    // A schedule that has yet to start shows after an empty one.
    let restored = steps.output("no etf after", 0);
    assert!(restored.contains("limit 77p") && !restored.contains("cycle-time 0"));
    steps.failed("htb", ["has a htb", "Nothing was changed"]);
    steps.failed("no offload", ["may lack etf offload", "rolled back"]);
    steps.failed(
        "no steering",
        ["cannot steer connection \"cell\"", "rolled back"],
    );

    let map = "tc 4 map 3 3 3 3 3 3 3 3 0 1 2 3 3 3 3 3";
    let etf = [
        "parent 7467:1 clockid TAI delta 5000000",
        "parent 7467:2 clockid TAI",
    ];
    let cbs = "parent 7467:3 hicredit 4 locredit -1539 sendslope -9980000 idleslope 20000";
    steps.installed("etf", &["qdisc mqprio", map, etf[0], etf[1], cbs]);
    steps.installed("gates", &["qdisc taprio", map, "base-time 30000000", cbs]);
    steps.installed("both", &["qdisc taprio", etf[0], etf[1], cbs]);
    assert_eq!(
        steps.output("long apply", 0).matches("sched-entry").count(),
        2 * 180
    );
    assert_eq!(steps.output("long again", 0), "# nothing to change\n");

    // The frames wait in etf, and not in the gateway.
    assert!(steps.output("etf backlog", 0).contains(" 1p "));
    for run in ["etf", "both", "forward", "back", "link"] {
        steps.arrived(&format!("{run} frames"), [(6, 30.0), (5, 60.0), (5, 80.0)]);
    }
    // Each waited for its gate: the best-effort one until the end of a slot of 10 ms.
    steps.arrived("gates frames", [(6, 30.0), (5, 60.0), (0, 40.0)]);
    for (run, launch_time) in [("etf", "txtime"), ("gates", "software"), ("both", "txtime")] {
        let status = steps.json(&format!("{run} status"));
        assert_eq!(status["writer_groups"]["g1"]["launch_time"], launch_time);
        for counter in ["dropped_launch_late", "dropped_launch_invalid"] {
            let count = status["interfaces"]["cell0"]["counters"][counter].as_u64();
            assert_eq!(count.unwrap_or(0), 0, "{run}: {counter}");
        }
    }
    assert_eq!(steps.json("steps status")["clock"]["steps"], 2);
    steps.output("watch ends", 0);
    let causes = steps
        .output("watch", 0)
        .lines()
        .filter(|it| it.ends_with(" back"));
    assert!(causes.eq(["# the clock has stepped back", "# a link has come back"]));

    assert_eq!(steps.level("doctor before", "queues"), "error");
    assert_eq!(steps.level("doctor after", "queues"), "ok");
    assert_eq!(steps.level("doctor after", "ptp_queue"), "ok");
    assert_eq!(
        steps.level("doctor with etf on PTP's queue", "ptp_queue"),
        "error"
    );
}
