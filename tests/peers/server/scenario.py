"""What the scenarios share: the gateway's commands, DDS peers, and waiting."""

import asyncio
import json
import logging
import os
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.node import Node
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors._base import UaStatusCodeError
from cyclonedds.core import Policy, Qos
from cyclonedds.domain import DomainParticipant
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic
from cyclonedds.util import duration

GATEWAY, DIRECTORY, PEERS = (Path(argument) for argument in sys.argv[1:4])
URL, INTERFACE = sys.argv[4:6]
PATIENCE = 25
FORWARD = ua.BrowseDirection.Forward
RELIABLE = Qos(Policy.Reliability.Reliable(duration(seconds=10)), Policy.History.KeepAll)

logging.getLogger("asyncua").setLevel(logging.ERROR)
os.environ["CYCLONEDDS_URI"] = (
    f'<General><Interfaces><NetworkInterface name="{INTERFACE}"/></Interfaces></General>'
    "<Discovery><LeaseDuration>60s</LeaseDuration></Discovery>"
)


def step(name: str) -> None:
    print(name, flush=True)


def same(got: Any, expected: Any) -> None:
    assert got == expected, f"{got!r} is not {expected!r}"


def command(*arguments: str) -> str:
    line = [str(GATEWAY), "--state-dir", str(DIRECTORY / "state"), *arguments]
    return subprocess.run(line, cwd=DIRECTORY, check=True, capture_output=True, text=True).stdout


def status(*path: str) -> Any:
    """A member of the only server's status, or None."""
    (found,) = json.loads(command("status", "--json"))["opcua_servers"].values()
    for key in path:
        found = found and found.get(key)
    return found


async def until(probe: Callable[[], Any], expected: Any = True) -> None:
    deadline = time.monotonic() + PATIENCE
    while True:
        got = probe()
        if isinstance(got, Awaitable):
            got = await got
        if got == expected:
            return
        assert time.monotonic() < deadline, f"{got!r} has not become {expected!r}"
        await asyncio.sleep(0.05)


async def matched(participant: str, topic: str, end: str, count: int = 1) -> None:
    await until(lambda: status("topics", participant, topic, end, "matched"), count)


async def refused(name: str, attempt: Awaitable[Any]) -> None:
    try:
        await attempt
    except UaStatusCodeError as error:
        same(ua.StatusCode(ua.UInt32(error.code)).name, name)
    else:
        raise AssertionError(f"it was not refused with {name}")


def client() -> Client:
    return Client(URL, timeout=PATIENCE, watchdog_intervall=PATIENCE)


def node(session: Client, path: str) -> Node:
    return session.get_node(f"ns=2;s={path}")


def plain(value: Any) -> tuple[Any, str]:
    """The value, and the name of its status without the bit that says that a queue overflowed."""
    code = ua.StatusCode(value.StatusCode.value & 0xFFFF0000)
    return value.Value.Value if value.Value else None, code.name


async def look(variable: Node) -> tuple[Any, str]:
    """The value and the name of its status."""
    return plain(await variable.read_data_value(raise_on_bad_status=False))


async def children(parent: Node, kind: int = ObjectIds.HasComponent) -> list[str]:
    return [str(child.BrowseName.Name) for child in await parent.get_references(kind, FORWARD)]


def int32(number: int) -> ua.Variant:
    return ua.Variant(number, ua.VariantType.Int32)


def uint32(number: int) -> ua.Variant:
    return ua.Variant(number, ua.VariantType.UInt32)


class Watcher:
    """What a subscription has been told: each node's values with their status, and the events."""

    def __init__(self) -> None:
        self.seen: dict[Node, list[tuple[Any, str]]] = {}
        self.events: list[Any] = []

    def datachange_notification(self, variable: Node, _: Any, data: Any) -> None:
        self.seen.setdefault(variable, []).append(plain(data.monitored_item.Value))

    def event_notification(self, event: Any) -> None:
        self.events.append(event)

    async def shows(self, variable: Node, value: Any, status: str = "Good") -> None:
        await until(lambda: self.seen.get(variable, [None])[-1], (value, status))


class Cyclone:
    """A reliable writer and reader of one topic, in this process."""

    def __init__(self, participant: DomainParticipant, name: str, kind: Any) -> None:
        topic = Topic(participant, name, kind)
        qos = RELIABLE + Qos(Policy.IgnoreLocal.Participant)
        self.writer: Any = DataWriter(participant, topic, qos)
        self.reader: Any = DataReader(participant, topic, qos)
        self.taken: list[Any] = []

    async def reaches(self, participant: str, writers: int = 1) -> None:
        """Waits until the writer and the gateway's reader, which has `writers`, know each other."""
        await matched(participant, self.writer.topic.name, "reader", writers)
        await until(lambda: self.writer.get_publication_matched_status().current_count > 0)

    async def next(self) -> Any:
        def has_one() -> bool:
            self.taken += [it for it in self.reader.take(100) if it.sample_info.valid_data]
            return bool(self.taken)

        await until(has_one)
        return self.taken.pop(0)


class Program:
    """A peer that takes lines and prints lines. It ends with its input."""

    def __init__(self, *line: str | Path) -> None:
        pipe = subprocess.PIPE
        process: Any = subprocess.Popen(line, stdin=pipe, stdout=pipe, bufsize=0)
        self.process = process
        os.set_blocking(process.stdout.fileno(), False)
        self.output = b""

    def say(self, line: str) -> None:
        self.process.stdin.write(f"{line}\n".encode())

    def lines(self) -> list[str]:
        self.output += self.process.stdout.read() or b""
        return self.output.decode().split("\n")[:-1]

    async def prints(self, line: str) -> None:
        await until(lambda: line in self.lines() or self.lines())
