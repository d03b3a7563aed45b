"""Datasets of variables and events, targets and mirrors, made with the standard's methods alone."""

import asyncio
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.node import Node
from asyncua.ua.object_ids import ObjectIds
from scenario import children, client, look, node, refused, same, step, uint32, until
from uadp_peer import Uadp, field

UA: Any = ua
Type = ua.VariantType
ITEMS, EVENTS, TARGETS, MIRROR = 1, 2, 10, 11
VALUE = 13
# asyncua would write its empty defaults for these with no length.
NO_SETTINGS = {"TransportSettings": ua.ExtensionObject(), "MessageSettings": ua.ExtensionObject()}
INSTANCE = "ns=2;s=Domain_0.life.Instance_t"


def listed(items: list[Any], kind: Any = Type.ExtensionObject) -> ua.Variant:
    return ua.Variant(items, kind, is_array=True)


def names(results: list[ua.StatusCode]) -> list[str]:
    return [result.name for result in results]


def fields(*aliases: str) -> list[ua.Variant]:
    return [listed(list(aliases), Type.String), listed([0] * len(aliases), Type.UInt16)]


def at(session: Client, path: str) -> Node:
    return session.get_node(f"ns=3;s={path}")


def published(text: str, **more: Any) -> Any:
    return UA.PublishedVariableDataType(ua.NodeId.from_string(text), VALUE, -1, **more)


async def add_writer(session: Client, name: str, number: int, key_frames: int) -> None:
    writer = UA.DataSetWriterDataType(
        Name=name,
        Enabled=True,
        DataSetWriterId=number,
        KeyFrameCount=key_frames,
        DataSetName=name,
        **NO_SETTINGS,
    )
    writer.DataSetFieldContentMask = UA.DataSetFieldContentMask(key_frames)
    await at(session, "WriterGroup/cell/out").call_method("0:AddDataSetWriter", writer)


async def data_items(session: Client, admin: Client, peer: Uadp) -> None:
    wanted = {
        "speed": published("ns=5;s=Speed", MetaDataProperties=[ua.QualifiedName("EURange")]),
        "middle": published("ns=5;s=Row", IndexRange="1:2"),
        "probe": published(INSTANCE),
        "state": published("ns=3;s=Connection/cell.Status.State"),
        "unknown": published("ns=5;s=Nothing"),
        "beyond": published("ns=5;s=Row", IndexRange="4"),
        "unranged": published("ns=5;s=Row", DeadbandType=2, DeadbandValue=5),
    }
    arguments: Any = (
        "0:AddPublishedDataItems",
        "Items",
        *fields(*wanted),
        listed(list(wanted.values())),
    )
    folder = ObjectIds.PublishSubscribe_PublishedDataSets
    await refused("BadUserAccessDenied", admin.get_node(folder).call_method(*arguments))
    dataset, _, results = await session.get_node(folder).call_method(*arguments)
    faults = ["BadNodeIdUnknown", "BadIndexRangeNoData", "BadDeadbandFilterInvalid"]
    same(names(results), ["Good"] * 4 + faults)
    meta = await (await session.get_node(dataset).get_child("0:DataSetMetaData")).read_value()
    shapes = [(it.BuiltInType, it.ValueRank, it.ArrayDimensions or []) for it in meta.Fields]
    same(shapes, [(11, -1, []), (4, 1, [2]), (22, -1, []), (6, -1, [])])
    same(meta.Fields[0].Properties[0].Value.Value.High, 200)
    (structure,) = meta.StructureDataTypes
    same(meta.Namespaces[structure.DataTypeId.NamespaceIndex - 1], "urn:taktgate:dds")

    await refused("BadUserAccessDenied", add_writer(admin, "Items", ITEMS, 1))
    await add_writer(session, "Items", ITEMS, 1)
    described = b"EURange", b"urn:taktgate:dds", meta.Fields[1].DataSetFieldId.bytes_le
    await until(lambda: any(all(map(it.__contains__, described)) for it in peer.announcements))
    await session.load_data_type_definitions()
    await session.get_node("ns=5;s=Speed").write_value(12.5)
    await node(session, "Domain_0.life.Instance_t.value").write_value(uint32(8))
    await peer.shows(ITEMS, 0, 12.5)
    await peer.shows(ITEMS, 1, [2, 3])
    await until(lambda: getattr(peer.latest(ITEMS, 2)[0], "value", None), 8)
    await peer.shows(ITEMS, 3, UA.PubSubState.Operational)


async def events(session: Client, admin: Client, peer: Uadp) -> None:
    def operand(kind: int, name: str) -> Any:
        return UA.SimpleAttributeOperand(UA.NodeId(kind), [ua.QualifiedName(name)], VALUE)

    source = operand(ObjectIds.BaseEventType, "SourceName")
    selected = listed([source, operand(ObjectIds.PubSubStatusEventType, "State")])
    is_items = [source, UA.LiteralOperand(ua.Variant("Items"))]
    where = UA.ContentFilter([UA.ContentFilterElement(UA.FilterOperator.Equals, is_items)])
    looping = UA.ContentFilter(
        [UA.ContentFilterElement(UA.FilterOperator.Not, [UA.ElementOperand(0)])]
    )

    def add(notifier: int, condition: Any) -> Any:
        folder = session.get_node(ObjectIds.PublishSubscribe_PublishedDataSets)
        arguments = "Events", UA.NodeId(notifier), *fields("source", "state"), selected, condition
        return folder.call_method("0:AddPublishedEvents", *arguments)

    await refused("BadNodeIdUnknown", add(ObjectIds.ObjectsFolder, where))
    await refused("BadEventFilterInvalid", add(ObjectIds.Server, looping))
    await add(ObjectIds.Server, where)
    await add_writer(session, "Events", EVENTS, 0)
    # To stop a route gives no right to its variables.
    await at(admin, "DataSetWriter/cell/out/Items.Status").call_method("0:Disable")
    await until(lambda: peer.events.get(EVENTS, [None])[-1], ["Items", UA.PubSubState.Disabled])
    same({event[0] for event in peer.events[EVENTS]}, {"Items"})


async def targets(session: Client, admin: Client, peer: Uadp) -> None:
    reader = "DataSetReader/cell/Readers/targets"
    meta = await at(session, f"{reader}.DataSetMetaData").read_value()
    number, count = (it.DataSetFieldId for it in meta.Fields)

    def target(field_id: Any, text: str, **more: Any) -> Any:
        node_id = ua.NodeId.from_string(text)
        return UA.FieldTargetDataType(field_id, TargetNodeId=node_id, AttributeId=VALUE, **more)

    last = {"OverrideValueHandling": UA.OverrideValueHandling.LastUsableValue}
    wanted = {
        "Good": [target(number, "ns=5;s=Speed"), target(count, f"{INSTANCE}.value", **last)],
        "BadTypeMismatch": [target(count, "ns=5;s=Other")],
        "BadNotWritable": [target(number, "ns=5;s=Reserved"), target(count, "i=2267")],
        "BadNoMatch": [target(meta.DataSetClassId, "ns=5;s=Other")],
        "BadNodeIdUnknown": [target(number, "ns=5;s=Nothing")],
        "BadIndexRangeNoData": [target(number, "ns=5;s=Other", WriteIndexRange="1")],
    }
    every = listed([it for group in wanted.values() for it in group])
    arguments = "0:CreateTargetVariables", meta.ConfigurationVersion, every
    await refused("BadUserAccessDenied", at(admin, reader).call_method(*arguments))
    results = await at(session, reader).call_method(*arguments)
    same(names(results), [name for name, group in wanted.items() for _ in group])
    peer.sending[TARGETS] = [field(1.5), field(44, "UInt32")]
    await until(lambda: look(session.get_node("ns=5;s=Speed")), (1.5, "Good"))
    await until(lambda: look(session.get_node(f"{INSTANCE}.value")), (44, "Good"))
    await at(admin, f"{reader}.Status").call_method("0:Disable")
    await until(lambda: look(session.get_node("ns=5;s=Speed")), (None, "BadOutOfService"))


async def mirror(session: Client, admin: Client, peer: Uadp) -> None:
    """Its metadata has a namespace that the server has not, in which a value lies too."""
    kind = UA.NodeId(7, 1)
    where = UA.FieldMetaData(Name="where", BuiltInType=17, DataType=kind, ValueRank=-1)
    where.Properties = [UA.KeyValuePair(ua.QualifiedName("Unit", 1), ua.Variant("place"))]
    simple = UA.SimpleTypeDescription(kind, ua.QualifiedName("Place", 1), UA.NodeId(17), 17)
    meta = UA.DataSetMetaDataType(
        Namespaces=["urn:plc"], SimpleDataTypes=[simple], Name="M", Fields=[where]
    )
    settings = UA.DataSetReaderDataType(
        Name="m", Enabled=True, DataSetWriterId=MIRROR, DataSetMetaData=meta, **NO_SETTINGS
    )
    settings.SubscribedDataSet = ua.ExtensionObject()
    group = at(admin, "ReaderGroup/cell/Readers")
    reader = admin.get_node(await group.call_method("0:AddDataSetReader", settings))
    parent = await reader.call_method("0:CreateDataSetMirror", "Plc", listed([]))
    await refused("BadUserAccessDenied", admin.get_node(parent).read_browse_name())

    holder = await session.get_node(reader.nodeid).get_child("0:SubscribedDataSet")
    await until(lambda: children(holder), ["Plc"])
    same((await holder.get_child("5:Plc")).nodeid, parent)
    variable = await holder.get_child(["5:Plc", "5:where"])
    index = await session.get_namespace_index("urn:plc")
    data_type = session.get_node(await variable.read_data_type())
    same(
        (data_type.nodeid, (await data_type.read_browse_name()).Name),
        (UA.NodeId(7, index), "Place"),
    )
    same(await (await variable.get_child(f"{index}:Unit")).read_value(), "place")
    peer.sending[MIRROR] = [field(UA.NodeId(9, 1), "NodeId")]
    await until(lambda: look(variable), (UA.NodeId(9, index), "Good"))
    await group.call_method("0:RemoveDataSetReader", reader.nodeid)
    await until(lambda: look(variable), (None, "BadNodeIdUnknown"))


def user(name: str) -> Client:
    session = client()
    session.set_user(name)
    session.set_password("secret")
    return session


async def main() -> None:
    peer = await Uadp().start()
    async with user("eve") as session, user("ada") as admin:
        for part in (data_items, events, targets, mirror):
            step(part.__name__)
            await part(session, admin, peer)
    step("done")


asyncio.run(main())
