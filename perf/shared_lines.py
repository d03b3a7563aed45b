#!/usr/bin/env python3
"""Counts the cache lines that both pipelines of a running data plane write.

    sudo perf/shared_lines.py PID

PID is a data plane with two pipelines that both have traffic, such as that of
`taktgate bench -m pipelines -d 10s`. All its threads are stopped, and the pipelines then run in
turn while its memory is compared before and after. So it stalls the gateway: never use it on one
in service. A write that leaves a line as it was is not seen. Frame buffers are left out, because
the kernel writes them whoever runs.
"""

import ctypes
import os
import re
import sys
import time
from pathlib import Path

LINE = 64
PAGE = 4096
TURNS = 10
PTRACE_CONT, PTRACE_SEIZE, PTRACE_INTERRUPT = 7, 0x4206, 0x4207
WAIT_FOR_THREADS = 0x40000000
LIBC = ctypes.CDLL(None, use_errno=True)


def ptrace(request: int, thread: int) -> None:
    if LIBC.ptrace(request, thread, None, None) != 0:
        raise OSError(ctypes.get_errno(), f"cannot trace thread {thread}")


def stop(thread: int) -> None:
    ptrace(PTRACE_INTERRUPT, thread)
    os.waitpid(thread, WAIT_FOR_THREADS)


def snapshot(pid: int) -> dict[int, bytes]:
    """The private, writable memory by address. Only frame buffers ask for huge pages."""
    smaps = Path(f"/proc/{pid}/smaps").read_text()
    pattern = r"^(\w+)-(\w+) (\S+) .*?^VmFlags:([^\n]*)"
    memory = {}
    with open(f"/proc/{pid}/mem", "rb", buffering=0) as file:
        for start, end, mode, flags in re.findall(pattern, smaps, re.M | re.S):
            if mode == "rw-p" and "hg" not in flags.split():
                address = int(start, 16)
                memory[address] = os.pread(file.fileno(), int(end, 16) - address, address)
    return memory


def changed(before: dict[int, bytes], after: dict[int, bytes]) -> set[int]:
    lines = set()
    for address, new in after.items():
        old = before.get(address, new)
        for page in range(0, len(new), PAGE):
            if old[page : page + PAGE] != new[page : page + PAGE]:
                for at in range(page, page + PAGE, LINE):
                    if old[at : at + LINE] != new[at : at + LINE]:
                        lines.add(address + at)
    return lines


def main(pid: int) -> int:
    tasks = Path(f"/proc/{pid}/task").iterdir()
    names = {int(task.name): (task / "comm").read_text().strip() for task in tasks}
    written: dict[int, set[int]] = {
        thread: set() for thread, name in names.items() if name.startswith("pipeline-")
    }
    if len(written) != 2:
        sys.exit(f"process {pid} has {len(written)} pipelines, not two")
    # The supervisor would take the data plane for hung. All run again when this process ends.
    supervisor = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[1]
    watchers = [int(task.name) for task in Path(f"/proc/{supervisor}/task").iterdir()]
    for thread in [*watchers, *names]:
        ptrace(PTRACE_SEIZE, thread)
        stop(thread)
    memory = snapshot(pid)
    for thread in list(written) * TURNS:
        ptrace(PTRACE_CONT, thread)
        time.sleep(0.02)
        stop(thread)
        before, memory = memory, snapshot(pid)
        written[thread] |= changed(before, memory)
    for thread, lines in written.items():
        print(f"{names[thread]} wrote {len(lines)} lines")
    first, second = written.values()
    print(f"both wrote {len(first & second)}:", *(hex(line) for line in sorted(first & second)))
    return 0


if __name__ == "__main__":
    if len(sys.argv) != 2 or not sys.argv[1].isdigit():
        sys.exit(__doc__)
    sys.exit(main(int(sys.argv[1])))
