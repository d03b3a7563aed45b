"""Each type mapping, read and written. The clients know only the server's definitions."""

import asyncio
import copy
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Optional

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import (
    IdlBitmask,
    IdlEnum,
    IdlStruct,
    IdlUnion,
    annotations,
    make_idl_struct,
    types,
)
from scenario import (
    INTERFACE,
    PEERS,
    Cyclone,
    Program,
    children,
    client,
    int32,
    look,
    matched,
    node,
    refused,
    same,
    step,
    until,
)

T: Any = types
V = ua.VariantType
ORDERED = ObjectIds.HasOrderedComponent
MADE: Any = ua


class Mode(IdlEnum, typename="cell::Mode"):
    IDLE = 1
    RUN = 5


@dataclass
@annotations.bit_bound(10)
class Flags(IdlBitmask, typename="cell::Flags"):
    READY: bool = False
    FAULT: bool = False
    annotations.position("FAULT", 9)


@dataclass
@annotations.final
class Point(IdlStruct, typename="cell::Point"):
    x: types.int16
    y: types.int16


@annotations.final
class Choice(IdlUnion, discriminator=types.int32, typename="cell::Choice"):
    number: T.case[[10, 11], types.float64]
    point: T.case[20, Point]
    text: T.default[str]


choice: Any = Choice

# The DDS type, the first value, the OPC UA type, and the value that the client writes.
SCALARS: dict[str, tuple[Any, Any, Any, Any]] = {
    "truth": (bool, True, V.Boolean, False),
    "tiny": (types.int8, -8, V.SByte, -128),
    "octet_": (types.byte, 8, V.Byte, 255),
    "i16": (types.int16, -16, V.Int16, -(2**15)),
    "u16": (types.uint16, 16, V.UInt16, 2**16 - 1),
    "i32": (types.int32, -32, V.Int32, -(2**31)),
    "u32": (types.uint32, 32, V.UInt32, 2**32 - 1),
    "i64": (types.int64, -64, V.Int64, -(2**63)),
    "u64": (types.uint64, 64, V.UInt64, 2**64 - 1),
    "f32": (types.float32, 0.5, V.Float, -1.25),
    "f64": (types.float64, 0.1, V.Double, 1e300),
    "text": (T.bounded_str[8], "Größe", V.String, "näher"),
    "list_": (T.sequence[types.uint16, 4], [1, 2], V.UInt16, [7, 8, 9]),
    "matrix": (T.array[T.array[types.int32, 3], 2], [[1, 2, 3], [4, 5, 6]], V.Int32, [[0] * 3] * 2),
}
OTHERS = {
    "letter": (types.char, "a"),
    "mode": (Mode, Mode.RUN),
    "modes": (T.sequence[Mode], [Mode.RUN, Mode.IDLE]),
    "flags": (Flags, Flags(False, True)),
    "masks": (T.array[Flags, 2], [Flags(True, False), Flags(True, True)]),
    "choice": (Choice, choice(discriminator=11, value=2.5)),
    "choices": (T.sequence[Choice], [choice(point=Point(1, 2))]),
    "points": (T.sequence[Point], [Point(1, 2), Point(3, 4)]),
    "corners": (T.array[Point, 2], [Point(5, 6), Point(7, 8)]),
    "nested": (T.sequence[T.sequence[types.int32]], [[1], [2, 3]]),
    "alias": (T.typedef["cell::Count", types.int32], 9),
    "maybe": (Optional[types.int32], None),  # noqa: UP045
}
MEMBERS = {"place": (Point, Point(1, 2)), **SCALARS, **OTHERS}
Everything: Any = make_idl_struct(
    "Everything",
    "cell::Everything",
    {name: it[0] for name, it in MEMBERS.items()},
    field_annotations={"place": {"key": True}},
)
annotations.appendable(Everything)
SAMPLE = Everything(**{name: it[1] for name, it in MEMBERS.items()})


async def reads(session: Client, path: str) -> None:
    def member(name: str) -> Any:
        return node(session, f"{path}.{name}")

    whole = await node(session, path).read_value()
    for name, (_, value, kind, _) in SCALARS.items():
        got = (await member(name).read_data_value()).Value
        same((name, got.Value, got.VariantType), (name, value, kind))
        same((await member(name).read_data_type()).Identifier, kind.value)
        same(getattr(whole, name), [1, 2, 3, 4, 5, 6] if name == "matrix" else value)
    for name, rank, dimensions in (("matrix", 2, [2, 3]), ("list_", 1, [0]), ("i16", -1, None)):
        same(await member(name).read_value_rank(), rank)
        same(await member(name).read_array_dimensions(), dimensions)
    same((whole.letter, whole.mode.name, whole.modes, whole.alias), (97, "RUN", [5, 1], 9))
    same((whole.flags.Value, whole.flags.ValidBits), (b"\0\2", b"\1\2"))
    same([mask.Value for mask in whole.masks], [b"\1\0", b"\1\2"])
    same((whole.choice.number, whole.choices[0].point.y, whole.maybe), (2.5, 2, None))
    same([row.Elements for row in whole.nested], [[1], [2, 3]])
    for name in OTHERS.keys() - {"nested"}:
        same(await member(name).read_value(), getattr(whole, name))
    same(await children(member("points"), ORDERED), ["cell::Point_0", "cell::Point_1"])
    same(await member("corners.1.x").read_value(), 7)
    same(await member("nested").read_node_class(), ua.NodeClass.Object)
    same(await children(member("nested"), ORDERED), ["nested_0", "nested_1"])
    same(await member("nested.1").read_value(), [2, 3])
    same((await member("list_").read_attribute(AttributeIds.Value, "1")).Value.Value, [2])
    literals = await node(session, "Types.cell::ModeDataType.@EnumValues").read_value()
    same([(it.Value, it.DisplayName.Text) for it in literals], [(1, "IDLE"), (5, "RUN")])
    bits = await node(session, "Types.cell::FlagsDataType.@OptionSetValues").read_value()
    same([bits[at].Text for at in (0, 1, 9)], ["READY", "UndefinedPosition_1", "FAULT"])


async def writes(session: Client, path: str, peer: Cyclone) -> None:
    expected, whole = copy.deepcopy(SAMPLE), await node(session, path).read_value()

    async def write(way: str, given: Any, result: Any, indices: str | None = None) -> None:
        variant = given if isinstance(given, ua.Variant) else ua.Variant(given)
        variable = node(session, f"{path}.{way}")
        await variable.write_attribute(AttributeIds.Value, ua.DataValue(variant), indices)
        setattr(expected, way.split(".")[0], result)
        same(await peer.next(), expected)

    for name, (_, _, kind, value) in SCALARS.items():
        await write(name, ua.Variant(value, kind), value)
    await write("list_", ua.Variant([1], V.UInt16), [7, 1, 9], "1")
    await write("letter", ua.Variant(98, V.Byte), "b")
    await write("mode", int32(1), Mode.IDLE)
    await write("modes", ua.Variant([1], V.Int32), [Mode.IDLE])
    await write("flags", MADE.cell_FlagsDataType(b"\1\0", b"\1\0"), Flags(True, True))
    await write("masks", whole.masks[::-1], SAMPLE.masks[::-1])
    await write("choice", whole.choices[0], choice(point=Point(1, 2)))
    await write("choices", [whole.choice], [choice(number=2.5)])
    await write("points", whole.corners[:1], [Point(5, 6)])
    await write("corners.0.y", ua.Variant(-1, V.Int16), [Point(5, -1), Point(7, 8)])
    await write("nested.0", ua.Variant([4, 5], V.Int32), [[4, 5], [2, 3]])
    await write("maybe", int32(3), 3)
    same((await node(session, path).read_value()).maybe, 3)
    await write("maybe", None, None)
    for way, wrong, name in (
        ("text", ua.Variant("far too long"), "BadOutOfRange"),
        ("list_", ua.Variant([0] * 5, V.UInt16), "BadOutOfRange"),
        ("matrix", ua.Variant([0] * 5, V.Int32), "BadOutOfRange"),
        ("mode", int32(2), "BadOutOfRange"),
        ("choice", ua.Variant(whole.place), "BadTypeMismatch"),
        ("place.x", ua.Variant(0, V.Int16), "BadNotWritable"),
    ):
        await refused(name, node(session, f"{path}.{way}").write_value(wrong))
    whole.choice.text = "other"
    await node(session, path).write_value(whole)
    got = await peer.next()
    same(got.choice.value, "other")
    got.choice = SAMPLE.choice
    same(got, SAMPLE)


async def with_cyclone(session: Client) -> None:
    peer = Cyclone(DomainParticipant(0), "everything", Everything)
    await peer.reaches("plant", 2)
    await matched("plant", "everything", "writer", 2)
    peer.writer.write(SAMPLE)
    topic, path = node(session, "Domain_0.everything"), "Domain_0.everything.Instance_1:2"
    await until(lambda: look(node(session, f"{path}.alias")), (9, "Good"))
    await session.load_data_type_definitions()
    arguments = await topic.get_child(["2:RegisterInstance", "0:InputArguments"])
    same([it.Name for it in await arguments.read_value()], ["place__x", "place__y"])
    step("reads")
    await reads(session, path)
    step("writes")
    await writes(session, path, peer)


async def with_fast_dds(session: Client) -> None:
    file = Path(__file__).with_name("types.xml")
    peer = Program(PEERS / "server-fastdds", INTERFACE, file, "Rare")
    # Its reader announces the type of `in`, and its writer that of `out`.
    await matched("plant", "in", "writer")
    await session.load_data_type_definitions()
    await node(session, "Domain_0.in").call_method("2:RegisterInstance", int32(1))
    sent = MADE.RareDataType(
        id=1,
        letter=0xE4,
        packed=MADE.PackedDataType(5, 1000),
        ages=[MADE.EntryOf_String_Int32DataType("Ana.B", 57)],
        spots=[MADE.EntryOf_Int16_SpotDataType(-3, MADE.SpotDataType(4))],
        rows=[MADE.EntryOf_String_SequenceOf_Int32DataType("r", [1, 2])],
        huge=bytes(range(16)),
    )
    await node(session, "Domain_0.in.Instance_1").write_value(sent)
    await refused("BadNotReadable", node(session, "Domain_0.in.Instance_1").read_value())
    out = "Domain_0.out.Instance_1"
    await until(lambda: look(node(session, f"{out}.id")), (1, "Good"))
    back = await node(session, out).read_value()
    # Fast DDS keeps only the ten bytes of an x87 number.
    sent.huge = sent.huge[:10] + back.huge[10:]
    same(back, sent)
    seen = json.loads(peer.lines()[-1])
    same((seen["letter"], seen["packed"]), ("ä", {"low": 5, "high": 1000}))
    same((seen["ages"], seen["spots"]), ({"Ana.B": 57}, {"-3": {"row": 4}}))
    same(await node(session, f"{out}.ages").read_node_class(), ua.NodeClass.Object)
    same(await children(node(session, f"{out}.ages")), ["Ana.B"])
    for way, value in (("spots.-3.row", 4), ("rows.r", [1, 2]), ("huge", sent.huge)):
        same(await node(session, f"{out}.{way}").read_value(), value)
    await node(session, "Domain_0.in.Instance_1.ages.Ana%2EB").write_value(int32(58))
    await until(node(session, f"{out}.ages.Ana%2EB").read_value, 58)


async def with_no_peer(session: Client) -> None:
    """Cyclone's binding has no wide string, and Fast DDS counts one in characters."""
    wide, text = node(session, "Domain_0.own.Instance.wide"), "Größe".encode("utf-16-le")
    same(await look(wide), ("Grün".encode("utf-16-le"), "UncertainInitialValue"))
    await wide.write_value(text)
    same((await node(session, "Domain_0.own.Instance").read_value()).wide, text)
    await refused("BadOutOfRange", wide.write_value(text[1:]))


async def main() -> None:
    async with client() as session:
        await with_cyclone(session)
        step("Fast DDS")
        await with_fast_dds(session)
        await with_no_peer(session)
    step("done")


asyncio.run(main())
