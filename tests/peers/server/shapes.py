"""The gateway specification's 10.3.2, between Cyclone DDS and asyncua, and its history."""

import asyncio
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.node import Node
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import IdlStruct, annotations, types
from scenario import (
    Cyclone,
    Watcher,
    children,
    client,
    int32,
    look,
    node,
    plain,
    refused,
    same,
    status,
    step,
    until,
)

START = datetime(2026, 1, 1, tzinfo=UTC)
METHODS = ["RegisterInstance", "UnregisterInstance", "DisposeInstance"]
PROPERTIES = "SampleState ViewState InstanceState SourceTimestamp InstanceHandle ValidData"


@dataclass
@annotations.appendable
class Shape(IdlStruct, typename="ShapeType"):
    color: types.bounded_str[128]  # type: ignore[type-arg,valid-type]
    annotations.key("color")
    x: types.int32
    y: types.int32
    shapesize: types.int32


@dataclass
@annotations.final
class OtherShape(IdlStruct, typename="ShapeType"):
    corners: types.uint16


def shape(color: Any, x: int = 0, y: int = 0, size: int = 0) -> Shape:
    return Shape(color, x, y, size)


def at(second: float) -> datetime:
    return START + timedelta(seconds=second)


async def address_space(session: Client) -> None:
    objects = await children(session.nodes.objects, ObjectIds.Organizes)
    same([name for name in objects if "Domain" in name], ["Domain_0", "Domain_1"])
    same(await session.get_namespace_index("urn:taktgate:dds"), 2)
    domain = await session.nodes.root.get_child(["0:Objects", "2:Domain_1"])
    same(await (await domain.get_child("2:DomainId")).read_value(), 1)
    same(await domain.read_type_definition(), node(session, "Types.DomainType").nodeid)
    circle = node(session, "Domain_0.Circle")
    same(await children(circle), [*METHODS, "Instance_BLUE"])
    same(await (await circle.get_child("2:RegisteredTypeName")).read_value(), "ShapeType")
    x = await session.nodes.objects.get_child(["2:Domain_0", "2:Circle", "2:Instance_BLUE", "2:x"])
    same(x, node(session, "Domain_0.Circle.Instance_BLUE.x"))
    same(await look(x), (0, "UncertainInitialValue"))
    blue: Any = await x.get_parent()
    same(await children(blue), ["color", "x", "y", "shapesize"])
    same(await children(blue, ObjectIds.HasProperty), PROPERTIES.split())
    declared = session.get_node(await blue.read_type_definition())
    same((await declared.read_browse_name()).Name, "ShapeTypeVariableType")
    same(await children(declared), await children(blue))
    data_type = session.get_node(await blue.read_data_type())
    same(await children(data_type, ObjectIds.HasEncoding), ["Default Binary"])
    await refused("BadNodeIdUnknown", node(session, "Domain_0.Circle.Instance_BLUE.z").read_value())


async def writes(session: Client, circles: Cyclone) -> None:
    blue = node(session, "Domain_0.Circle.Instance_BLUE")
    color, x, y = [await blue.get_child(f"2:{name}") for name in ("color", "x", "y")]
    await until(lambda: status("topics", "DomainParticipant0", "Circle", "writer", "matched"), 2)
    await until(lambda: circles.reader.get_subscription_matched_status().current_count, 1)
    await x.write_value(int32(5))
    same(await circles.next(), shape("BLUE", 5))
    await session.write_values([x, y], [int32(6), int32(7)])
    same(await circles.next(), shape("BLUE", 6, 7))
    whole = await blue.read_value()
    same((whole.color, whole.x, whole.y), ("BLUE", 6, 7))
    whole.shapesize = 30
    await blue.write_value(whole)
    same(await circles.next(), shape("BLUE", 6, 7, 30))
    whole.color = "RED"
    await refused("BadUserAccessDenied", blue.write_value(whole))
    await refused("BadNotWritable", color.write_value("RED"))
    await refused("BadNotWritable", (await blue.get_child("2:ValidData")).write_value(False))
    await refused("BadTypeMismatch", x.write_value(1.5))
    assert ua.AccessLevel.CurrentWrite not in await color.get_access_level()
    # What the gateway hears of its own writes is no further sample.
    past = await x.read_raw_history(START, datetime.now(UTC) + timedelta(days=1), 0, False)
    same([plain(value)[0] for value in past], [5, 6, 6])


async def pages(variable: Node, start: Any, end: Any, count: int, bounds: bool) -> list[list[Any]]:
    details = ua.ReadRawModifiedDetails(False, start, end, ua.UInt32(count), bounds)
    found, point = [], None
    while True:
        result = await variable.history_read(details, point)
        result.StatusCode.check()
        values = map(plain, result.HistoryData.DataValues)
        found.append([value if name == "Good" else name for value, name in values])
        if not (point := result.ContinuationPoint):
            return found


async def history(session: Client, circles: Cyclone) -> None:
    x = node(session, "Domain_0.Circle.Instance_RED.x")
    watcher = Watcher()
    subscription = await session.create_subscription(20, watcher)
    await subscription.subscribe_data_change(x, queuesize=100, sampling_interval=ua.Double(0))
    await watcher.shows(x, None, "BadNodeIdUnknown")
    await circles.reaches("DomainParticipant0", 2)
    # The fourth comes late, and takes its place by its time.
    seconds = [0, 1, 2, 4, 3, 5, 6]
    for second in seconds:
        circles.writer.write(shape("RED", second), int(at(second).timestamp()) * 10**9)
        await watcher.shows(x, second)
    same([value for value, _ in watcher.seen[x][1:]], seconds)
    same((await x.read_data_value()).SourceTimestamp, at(6))
    same(await pages(x, at(0), at(9), 3, False), [[0, 1, 2], [3, 4, 5], [6]])
    same(await pages(x, at(4.5), at(1.5), 2, True), [[5, 4], [3, 2], [1]])
    same(await pages(x, at(5), at(9), 0, True), [[5, 6, "BadBoundNotFound"]])
    same(await pages(x, ua.get_win_epoch(), at(9), 2, False), [[6, 5]])
    (wholes,) = await pages(node(session, "Domain_0.Circle.Instance_RED"), at(1), at(3), 0, False)
    same([(whole.color, whole.x) for whole in wholes], [("RED", 1), ("RED", 2)])
    capability = ObjectIds.HistoryServerCapabilities_AccessHistoryDataCapability
    same(await session.get_node(capability).read_value(), True)
    same((await x.read_attribute(AttributeIds.Historizing)).Value, ua.Variant(True))


async def groups(session: Client, first: DomainParticipant) -> None:
    hidden, square = Cyclone(first, "Square", Shape), Cyclone(first, "dds/v1.Square", Shape)
    other = Cyclone(DomainParticipant(1), "Square", OtherShape)
    await square.reaches("DomainParticipant0")
    await other.reaches("DomainParticipant1")
    same(await children(node(session, "Domain_0")), ["Circle", "dds/v1.Square"])
    hidden.writer.write(shape("GREEN"))
    square.writer.write(shape("a.b:c", 3))
    x = node(session, "Domain_0.dds/v1%2ESquare.Instance_a%2Eb%3Ac.x")
    await until(lambda: look(x), (3, "Good"))
    await refused("BadNotWritable", x.write_value(int32(4)))
    await refused("BadHistoryOperationUnsupported", pages(x, at(0), at(9), 0, False))
    topic = node(session, "Domain_0.dds/v1%2ESquare")
    await refused("BadNotExecutable", topic.call_method("2:RegisterInstance", "GREEN"))
    # It has no key, and another type by the same name.
    only = node(session, "Domain_1.Square.Instance")
    same(await children(node(session, "Domain_1.Square")), ["Instance"])
    same(await look(only), (None, "BadWaitingForInitialData"))
    other.writer.write(OtherShape(4))
    await session.load_data_type_definitions()
    await until(lambda: look(node(session, "Domain_1.Square.Instance.corners")), (4, "Good"))
    same((await only.read_value()).corners, 4)
    # Its peer is replaced by one with another type.
    del other
    other = Cyclone(DomainParticipant(1), "Square", Shape)
    await until(lambda: children(node(session, "Domain_1.Square")), METHODS)
    await other.reaches("DomainParticipant1")


async def main() -> None:
    async with client() as session:
        await session.load_data_type_definitions()
        step("address space")
        await address_space(session)
        participant = DomainParticipant(0)
        circles = Cyclone(participant, "Circle", Shape)
        step("writes")
        await writes(session, circles)
        step("history")
        await history(session, circles)
        step("groups")
        await groups(session, participant)
    step("done")


asyncio.run(main())
