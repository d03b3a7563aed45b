"""States, counters and events that follow UADP messages which this script sends."""

import asyncio
import json
import os
import signal
import socket
import struct
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.object_ids import ObjectIds
from scenario import URL, Watcher, client, command, int32, look, refused, same, step, until

State = ua.PubSubState
GATEWAY = ("10.1.0.1", 4850)
CONNECTION, READERS = "Connection/cell", "ReaderGroup/cell/Readers"
AXIS, TIMED, SECURED = (
    f"DataSetReader/cell/Readers/{it}" for it in (r"axis\.x", "timed", "secured")
)
MOTION, RELAY = "WriterGroup/cell/motion", "DataSetWriter/cell/motion/relay"
FIELD = b"\x06" + struct.pack("<i", 1)


def text(length: int) -> bytes:
    return b"\x0c" + struct.pack("<i", length) + b"x" * length


def report() -> Any:
    return json.loads(command("status", "--json"))


class Scenario:
    def __init__(self, session: Client) -> None:
        self.session, self.watcher, self.number = session, Watcher(), 0
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("10.1.0.2", 4860))
        self.socket.setblocking(False)

    def send(self, writer: int, field: bytes = FIELD, count: int = 1) -> None:
        """Key frames of publisher 9, with a payload header and a sequence number."""
        for _ in range(count):
            self.number += 1
            header = struct.pack("<BBHBHBHH", 0xD1, 1, 9, 1, writer, 9, self.number, 1)
            self.socket.sendto(header + field, GATEWAY)

    def node(self, path: str) -> Any:
        return self.session.get_node(f"ns=3;s={path}")

    async def becomes(self, component: str, member: str, value: Any, status: str = "Good") -> None:
        node = self.node(f"{component}.{member}")
        await until(lambda: look(node), (value, status))

    async def counts(self, component: str, **counters: int) -> None:
        for name, value in counters.items():
            await self.becomes(component, f"Diagnostics.Counters.{name}", value)

    async def call(self, component: str, owner: str, method: str) -> None:
        await self.node(f"{component}.{owner}").call_method(f"0:{method}")

    def events(self, component: str, kind: int = ObjectIds.PubSubStatusEventType) -> list[Any]:
        wanted = (self.node(component).nodeid, kind)
        return [
            it for it in self.watcher.events if (it.SourceNode, it.EventType.Identifier) == wanted
        ]

    def states(self, component: str) -> list[int]:
        return [it.State for it in self.events(component)]

    async def traffic(self) -> None:
        await self.becomes(CONNECTION, "Status.State", State.Operational)
        await self.becomes(CONNECTION, "Diagnostics.LiveValues.ResolvedAddress", "localhost:4850")
        await self.becomes(AXIS, "Status.State", State.PreOperational)
        received = self.node(f"{READERS}.Diagnostics.Counters.ReceivedNetworkMessages")
        first = await received.get_child("0:TimeFirstChange")
        same(await first.read_value(), None)
        subscription = await self.session.create_subscription(20, self.watcher)
        await subscription.subscribe_data_change(received)
        kinds = [
            ObjectIds.PubSubTransportLimitsExceedEventType,
            ObjectIds.PubSubCommunicationFailureEventType,
        ]
        await subscription.subscribe_events(
            evtypes=kinds, queuesize=1000, where_clause_generation=False
        )

        self.send(1, count=10)
        self.send(77)
        self.send(1, text(1), count=2)
        self.send(3, count=4)
        for _ in range(3):
            self.socket.sendto(b"\xd1\x01", GATEWAY)
        await self.counts(READERS, ReceivedInvalidNetworkMessages=3, DecryptionErrors=4)
        await self.watcher.shows(received, 16)
        assert await first.read_value()
        await self.counts(AXIS, FailedDataSetMessages=2, StateOperationalByParent=1)
        await self.counts(SECURED, FailedDataSetMessages=0, DecryptionErrors=4)
        await self.becomes(AXIS, "Diagnostics.LiveValues.MajorVersion", 5)
        await self.becomes(READERS, "Diagnostics.TotalError", 7)
        await self.becomes(READERS, "Diagnostics.TotalInformation", 17)
        await self.becomes(READERS, "Diagnostics.SubError", True)
        await self.becomes(READERS, "Diagnostics.LiveValues.OperationalDataSetReaders", 1)
        root = self.session.get_node(ObjectIds.PublishSubscribe_Diagnostics_LiveValues)
        same(await (await root.get_child("0:ConfiguredDataSetReaders")).read_value(), 5)
        await self.becomes(RELAY, "Status.State", State.Operational)
        sent = self.node(f"{MOTION}.Diagnostics.Counters.SentNetworkMessages")

        async def agrees() -> bool:
            return bool(await sent.read_value() == report()["writer_groups"]["motion"]["sent"] > 1)

        await until(agrees)

    async def levels(self) -> None:
        level = self.node(f"{READERS}.Diagnostics.DiagnosticsLevel")
        await refused("BadOutOfRange", level.write_value(int32(5)))
        await level.write_value(int32(ua.DiagnosticsLevel.Basic))
        counter = "Diagnostics.Counters.DecryptionErrors"
        await self.becomes(READERS, counter, None, "BadOutOfService")
        await self.becomes(READERS, f"{counter}.Active", False)
        await self.becomes(READERS, "Diagnostics.TotalError", 0)
        await level.write_value(int32(ua.DiagnosticsLevel.Advanced))
        self.send(3)
        await self.counts(READERS, DecryptionErrors=1)
        await self.counts(SECURED, DecryptionErrors=5)
        for reader in (AXIS, SECURED):
            await self.call(reader, "Diagnostics", "Reset")
        await self.becomes(READERS, "Diagnostics.SubError", False)
        self.send(1, text(1))
        await self.counts(AXIS, FailedDataSetMessages=1, StateOperationalByParent=0)

    async def faults(self) -> None:
        self.send(2)
        await self.counts(TIMED, StateError=1)
        await until(lambda: self.states(TIMED)[-1:], [State.Error])
        event = self.events(TIMED)[-1]
        owners = [self.node(it).nodeid for it in (CONNECTION, READERS)]
        same([event.ConnectionId, event.GroupId, event.SourceName], [*owners, "timed"])
        self.send(1)
        self.send(2)
        await until(lambda: report()["readers"]["timed"]["interruptions"], 1)

        self.send(4, text(200))
        small = "WriterGroup/cell/small"
        await until(
            lambda: len(self.events(small, ObjectIds.PubSubTransportLimitsExceedEventType)) > 0
        )
        event = self.events(small, ObjectIds.PubSubTransportLimitsExceedEventType)[0]
        assert event.Actual > 200 and event.Maximum == 64, event
        lost = "WriterGroup/nowhere/lost"
        await self.call(lost, "Status", "Enable")
        await until(
            lambda: len(self.events(lost, ObjectIds.PubSubCommunicationFailureEventType)) > 0
        )
        event = self.events(lost, ObjectIds.PubSubCommunicationFailureEventType)[0]
        same(event.Error.name, "BadCommunicationError")
        await self.becomes(lost, "Status.State", State.Error)
        assert await self.node(f"{lost}.Diagnostics.Counters.FailedTransmissions").read_value() > 0

    async def broker(self) -> None:
        """Its routes run in the control plane."""
        await self.becomes("Connection/cloud", "Status.State", State.Error)
        await self.counts("Connection/cloud", StateError=1)
        await self.becomes("DataSetWriter/cloud/up/up", "Status.State", State.Operational)

    async def switches(self) -> None:
        self.watcher.events.clear()
        await self.call(READERS, "Status", "Disable")
        same(await look(self.node(f"{AXIS}.Status.State")), (State.Paused, "Good"))
        await self.call(READERS, "Status", "Enable")
        self.send(1)
        await until(
            lambda: self.states(AXIS), [State.Paused, State.PreOperational, State.Operational]
        )
        await self.counts(
            AXIS, StatePausedByParent=1, StateOperationalByParent=1, FailedDataSetMessages=1
        )
        await self.counts(READERS, StateDisabledByMethod=1, StateOperationalByMethod=1)
        os.kill(report()["processes"]["dataplane"]["pid"], signal.SIGKILL)
        await until(lambda: self.states(AXIS)[-1], State.PreOperational)
        self.send(1, text(1))
        await self.counts(AXIS, FailedDataSetMessages=2)

    async def endpoints(self) -> None:
        """A ServerEndpoints probe for publisher 7 (Part 14, 7.2.4.6.12.4)."""

        def answered() -> bool:
            self.socket.sendto(struct.pack("<BBBHBB", 0x91, 0x81, 0x04, 7, 1, 1), GATEWAY)
            try:
                while URL.encode() not in self.socket.recv(65_536):
                    pass
            except BlockingIOError:
                return False
            return True

        await until(answered)

    async def learning(self) -> None:
        """The reader hears the gateway's own announcement, passed back to it."""
        meta_data = self.node("DataSetReader/cell/Readers/learner.DataSetMetaData")

        async def fields() -> list[str]:
            self.socket.sendto(struct.pack("<BBBHBBiH", 0x91, 0x81, 0x04, 7, 1, 2, 1, 3), GATEWAY)
            try:
                while True:
                    if b"position" in (message := self.socket.recv(65_536)):
                        self.socket.sendto(message[:3] + b"\x08" + message[4:], GATEWAY)
            except BlockingIOError:
                return [it.Name for it in (await meta_data.read_value()).Fields or []]

        await until(fields, ["position"])


async def main() -> None:
    async with client() as session:
        it = Scenario(session)
        for part in (
            it.traffic,
            it.levels,
            it.endpoints,
            it.learning,
            it.broker,
            it.faults,
            it.switches,
        ):
            await part()
            step(part.__name__)
    step("done")


asyncio.run(main())
