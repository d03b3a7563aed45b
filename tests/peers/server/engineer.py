"""An engineering tool. Each line of standard input names a step, which it does in a new session."""

import asyncio
import sys
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.node import Node
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import extensionobject_from_binary, extensionobject_to_binary
from scenario import client, int32, look, refused, same, step, uint32, until

UA: Any = ua
Type = ua.VariantType
Mask = UA.PubSubConfigurationRefMask
UDP = "http://opcfoundation.org/UA-Profile/Transport/pubsub-udp-uadp"
AXIS = {"counter": Type.UInt32, "position": Type.Double, "id": Type.UInt16, "enabled": Type.Boolean}
TABLE = "ns=3;s=PriorityMappingTable/AllNetworkInterfaces"
CATEGORY, NO_PCP = "opc.qos.cat://priority", ua.Variant(0xFF, Type.Byte)
# asyncua's defaults for these are empty structures, which it encodes without their length.
PLAIN = {"TransportSettings": None, "MessageSettings": None}
Connection = partial(UA.PubSubConnectionDataType, TransportSettings=None)
ReaderGroup = partial(UA.ReaderGroupDataType, **PLAIN)
WriterGroup = partial(UA.WriterGroupDataType, **PLAIN)
Reader = partial(UA.DataSetReaderDataType, SubscribedDataSet=None, **PLAIN)
Writer = partial(UA.DataSetWriterDataType, **PLAIN)


async def child(parent: Node, *names: str) -> Node:
    """By BrowseNames, in whatever namespace they are."""
    for name in names:
        references = await parent.get_children_descriptions()
        (found,) = (it for it in references if it.BrowseName.Name == name)
        parent = Node(parent.session, found.NodeId)
    return parent


async def call(owner: Node, method: str, *inputs: Any) -> Any:
    """A NodeId comes back as its node."""
    output = await owner.call_method((await child(owner, method)).nodeid, *inputs)
    return Node(owner.session, output) if isinstance(output, ua.NodeId) else output


async def switch(element: Node, method: str) -> None:
    await call(await child(element, "Status"), method)


def structures(items: list[Any]) -> ua.Variant:
    return ua.Variant(items, Type.ExtensionObject, is_array=True)


def pair(namespace: int, name: str, value: Any) -> Any:
    return UA.KeyValuePair(ua.QualifiedName(name, namespace), ua.Variant(value))


def binding(end: str, topic: str, participant: str = "plant") -> list[Any]:
    return [pair(1, f"taktgate:{end}.dds", participant), pair(1, f"taktgate:{end}.topic", topic)]


def axis() -> Any:
    fields = [
        UA.FieldMetaData(
            Name=name,
            BuiltInType=kind.value,
            DataType=UA.NodeId(kind.value),
            ValueRank=-1,
            Properties=[pair(1, "Key", True)] if name == "id" else [],
        )
        for name, kind in AXIS.items()
    ]
    return UA.DataSetMetaDataType(["urn:taktgate:types"], Name="Axis", Fields=fields)


def connection(name: str, url: str, interface: str = "cell0", **more: Any) -> Any:
    return Connection(
        Name=name,
        PublisherId=ua.Variant(7, Type.UInt64),
        TransportProfileUri=UDP,
        Address=UA.NetworkAddressUrlDataType(interface, url),
        **more,
    )


def reader(name: str, participant: str = "plant") -> Any:
    return Reader(
        Name=name,
        PublisherId=ua.Variant(1, Type.UInt64),
        DataSetWriterId=1,
        DataSetMetaData=axis(),
        DataSetReaderProperties=binding("to", f"in/{name}", participant),
    )


def listener(name: str, port: int, **more: Any) -> Any:
    """A unicast connection with one reader, all three of the same name."""
    group = ReaderGroup(Name=name, DataSetReaders=[reader(name)])
    return connection(name, f"opc.udp://localhost:{port}", ReaderGroups=[group], **more)


async def build(_: Client, root: Node) -> None:
    """A route each way, from nothing, one element at a time."""
    press = await call(root, "AddConnection", connection("press", "opc.udp://239.0.0.2:4841"))
    inputs = await call(press, "AddReaderGroup", ReaderGroup(Name="inputs"))
    await call(inputs, "AddDataSetReader", reader("Axis"))

    folder = await call(await child(root, "PublishedDataSets"), "AddDataSetFolder", "Press")
    unbound = structures([UA.PublishedVariableDataType() for _ in AXIS])
    await call(folder, "AddPublishedDataItemsTemplate", "Axis", axis(), unbound)
    group = WriterGroup(Name="cycle", WriterGroupId=1, PublishingInterval=10)
    cycle = await call(press, "AddWriterGroup", group)
    writer = Writer(
        Name="Axis",
        DataSetWriterId=1,
        KeyFrameCount=1,
        DataSetName="Axis",
        DataSetWriterProperties=binding("from", "out/Axis"),
    )
    await call(cycle, "AddDataSetWriter", writer)
    volatile = listener("trial", 4850, ConnectionProperties=[pair(0, "NotPersisted", True)])
    await call(root, "AddConnection", volatile)


async def mistakes(_: Client, root: Node) -> None:
    press, folders = await child(root, "press"), await child(root, "PublishedDataSets")
    cycle, inputs = await child(press, "cycle"), await child(press, "inputs")
    version = await child(root, "ConfigurationVersion")
    before = await version.read_value()
    orphan = Writer(Name="orphan", DataSetName="None")
    secretive = connection("broker", "mqtt://10.1.0.2")
    secretive.TransportProfileUri = UDP.replace("udp", "mqtt")
    secretive.ConnectionProperties = [pair(1, "taktgate:password_file", "gateway.toml")]
    cases: list[tuple[Any, ...]] = [
        ("BadBrowseNameDuplicated", root, "AddConnection", listener("press", 4851)),
        ("BadInvalidArgument", root, "AddConnection", listener("a\nb", 4851)),
        ("BadInvalidArgument", root, "AddConnection", connection("web", "gopher://x")),
        ("BadResourceUnavailable", root, "AddConnection", listener("busy", 4852)),
        ("BadInvalidArgument", inputs, "AddDataSetReader", reader("lost", "nowhere")),
        ("BadInvalidArgument", root, "AddConnection", secretive),
        ("BadDataSetIdInvalid", cycle, "AddDataSetWriter", orphan),
        ("BadNodeIdInvalid", cycle, "RemoveDataSetWriter", press.nodeid),
        ("BadNodeIdUnknown", press, "RemoveGroup", UA.NodeId(99, 1)),
        ("BadBrowseNameDuplicated", folders, "AddDataSetFolder", "Press"),
        ("BadInvalidState", await child(cycle, "Status"), "Enable"),
    ]
    for status, owner, method, *arguments in cases:
        await refused(status, call(owner, method, *arguments))
    interval = await child(cycle, "PublishingInterval")
    await refused("BadInvalidState", interval.write_value(20.0))
    same(await version.read_value(), before)

    await switch(cycle, "Disable")
    await refused("BadOutOfRange", interval.write_value(-1.0))
    await interval.write_value(20.0)
    mode = await child(cycle, "SecurityMode")
    await mode.write_value(int32(ua.MessageSecurityMode.Sign))
    await refused("BadConfigurationError", switch(cycle, "Enable"))
    await mode.write_value(int32(ua.MessageSecurityMode.None_))
    await switch(cycle, "Enable")
    assert await version.read_value() > before


async def read_file(file: Node, handle: ua.Variant) -> Any:
    content = b""
    while chunk := await call(file, "Read", handle, ua.Variant(500, Type.Int32)):
        content += chunk
    return extensionobject_from_binary(Buffer(content))


async def open_file(file: Node, mode: int) -> ua.Variant:
    return uint32(await call(file, "Open", ua.Variant(mode, Type.Byte)))


async def update(file: Node, change: Callable[[Any], list[Any]], complete: bool) -> Any:
    """Reads the file, lets `change` edit it and name the references, and writes it back."""
    handle = await open_file(file, 3)
    content = await read_file(file, handle)
    references = [UA.PubSubConfigurationRefDataType(*it) for it in change(content.Body.Value)]
    await call(file, "SetPosition", handle, ua.Variant(0, Type.UInt64))
    await call(file, "Write", handle, extensionobject_to_binary(content))
    applied, results, values, _ = await call(
        file, "CloseAndUpdate", handle, complete, structures(references)
    )
    return applied, [it.name for it in results], [(it.Name, it.Identifier.Value) for it in values]


async def use_file(session: Client, root: Node) -> None:
    file = await child(root, "PubSubConfiguration")
    async with client() as other:
        await open_file(other.get_node(file.nodeid), 6)
        await refused("BadNotReadable", open_file(file, 1))
    await until((await child(file, "OpenCount")).read_value, 0)
    handle = await open_file(file, 1)
    content = await read_file(file, handle)
    same(await call(file, "GetPosition", handle), await (await child(file, "Size")).read_value())
    await call(file, "Close", handle)
    same(content.Namespaces, (await session.get_namespace_array())[1:])
    same([it.Name for it in content.Body.Value.Connections], ["cell", "press", "trial"])
    one = ua.Variant(1, Type.UInt16)
    same((await call(file, "ReserveIds", UDP, one, one))[1:], [[0x8000], [0x8000]])

    def change(configuration: Any) -> list[Any]:
        cell, press, _ = configuration.Connections
        press.WriterGroups[0].Priority = 9
        press.WriterGroups.append(WriterGroup(PublishingInterval=50))
        press.ReaderGroups[0].DataSetReaders += [reader("lost", "nowhere"), reader("second")]
        same(cell.ReaderGroups[0].DataSetReaders[0].Name, "Scalars")
        return [
            (Mask.ElementModify | Mask.ReferenceReader, 0, 0, 0),
            (Mask.ElementModify | Mask.ReferenceWriterGroup, 0, 1, 0),
            (Mask.ElementAdd | Mask.ReferenceWriterGroup, 0, 1, 1),
            (Mask.ElementAdd | Mask.ReferenceReader, 1, 1, 0),
            (Mask.ElementAdd | Mask.ReferenceReader, 2, 1, 0),
        ]

    results = ["Good", "Good", "Good", "BadInvalidArgument", "Good"]
    priority = await child(root, "press", "cycle", "Priority")
    same(await update(file, change, True), (False, results, []))
    same(await priority.read_value(), 0)
    same(await update(file, change, False), (True, results, [("writer_group_1", 0x8001)]))
    same(await priority.read_value(), 9)


async def adjust(_: Client, root: Node) -> None:
    """Changes what the files have, and adds what depends on them and on the host."""
    cycle = await child(root, "cell", "cycle")
    await switch(cycle, "Disable")
    await (await child(cycle, "PublishingInterval")).write_value(20.0)
    await (await child(cycle, "Priority")).write_value(ua.Variant(9, Type.Byte))
    await switch(cycle, "Enable")
    readers = await child(root, "cell", "Readers")
    await switch(await child(readers, "Axis"), "Disable")
    await call(readers, "AddDataSetReader", reader("spare", "spare"))
    for name, port in [("first", 4851), ("second", 4852)]:
        await call(root, "AddConnection", listener(name, port))


async def secure(_: Client, root: Node) -> None:
    cycle, encrypts = await child(root, "cell", "cycle"), ua.MessageSecurityMode.SignAndEncrypt
    await switch(cycle, "Disable")
    await (await child(cycle, "SecurityMode")).write_value(int32(encrypts))
    await (await child(cycle, "SecurityGroupId")).write_value("cell")
    await switch(cycle, "Enable")


def flags(count: int) -> ua.Variant:
    return ua.Variant([0] * count, Type.UInt16)


def indices(*numbers: int) -> ua.Variant:
    return ua.Variant(list(numbers), Type.UInt32)


async def publish_variables(root: Node, folder: Node) -> Any:
    """Sends the variable Setpoint and an extension field to the reflector. Gives the metadata."""

    def source(name: str) -> Any:
        return UA.PublishedVariableDataType(UA.NodeId(name, 5), UA.AttributeIds.Value)

    sources = structures([source("Echo"), source("None"), source("Setpoint")])
    created = await call(folder, "AddPublishedDataItems", "Orders", [*"abc"], flags(3), sources)
    orders, version, results = Node(root.session, created[0]), created[1], created[2]
    same([it.name for it in results], ["Good", "BadNodeIdUnknown", "Good"])
    fields, key = await child(orders, "ExtensionFields"), ua.QualifiedName("Line", 1)
    spare = await call(fields, "AddExtensionField", ua.QualifiedName("Spare", 1), "none")
    await call(fields, "RemoveExtensionField", spare.nodeid)
    line = await call(fields, "AddExtensionField", key, uint32(3))
    await line.write_value(uint32(4))
    extension = structures([UA.PublishedVariableDataType(SubstituteValue=ua.Variant(key))])
    version, _ = await call(orders, "AddVariables", version, ["line"], [False], extension)
    version, _ = await call(orders, "RemoveVariables", version, indices(0))

    transport = UA.DatagramWriterGroupTransport2DataType(
        Address=UA.NetworkAddressUrlDataType(None, "opc.udp://10.2.0.2:4860"),
        QosCategory=CATEGORY,
        DatagramQos=[UA.TransmitQosPriorityDataType("high")],
    )
    writers = [Writer(Name="orders", DataSetName="Orders", KeyFrameCount=1)]
    group = WriterGroup(Name="out", PublishingInterval=20, DataSetWriters=writers)
    group.TransportSettings = transport
    sender = connection("out", "opc.udp://localhost:4861", "plant0", WriterGroups=[group])
    await call(root, "AddConnection", sender)
    meta = await (await child(orders, "DataSetMetaData")).read_value()
    same(([it.Name for it in meta.Fields], meta.ConfigurationVersion), (["c", "line"], version))
    return meta


async def publish_events(root: Node, folder: Node) -> None:
    def field(name: str) -> Any:
        kind, path = UA.NodeId(UA.ObjectIds.BaseEventType), [ua.QualifiedName(name)]
        return UA.SimpleAttributeOperand(kind, path, UA.AttributeIds.Value)

    server, every = UA.NodeId(UA.ObjectIds.Server), UA.ContentFilter()
    one, both = structures([field("Severity")]), structures([field("Severity"), field("Message")])
    version, made = await call(
        folder, "AddPublishedEvents", "A", server, ["s"], flags(1), one, every
    )
    alarms = Node(root.session, made)
    await call(alarms, "ModifyFieldSelection", version, ["s", "m"], [False, False], both)
    meta = await (await child(alarms, "DataSetMetaData")).read_value()
    await call(folder, "AddPublishedEventsTemplate", "B", meta, server, both, every)
    await call(folder, "RemovePublishedDataSet", made)


async def use_variables(session: Client, root: Node) -> None:
    """A route from one variable to another, over UDP, by the methods that the other steps lack."""
    table = session.get_node(TABLE)
    await call(table, "AddPriorityMappingEntry", CATEGORY, "high", NO_PCP, uint32(46))
    folder = await call(await child(root, "PublishedDataSets"), "AddDataSetFolder", "Line")
    meta = await publish_variables(root, folder)
    await publish_events(root, folder)
    await refused("BadInvalidArgument", call(table, "DeletePriorityMappingEntry", CATEGORY, "high"))

    folder = await call(await child(root, "SubscribedDataSets"), "AddDataSetFolder", "Line")
    standalone = UA.StandaloneSubscribedDataSetDataType("Wanted", [], meta, None)
    await call(folder, "AddSubscribedDataSet", standalone)
    shared = Reader(Name="mirrored", DataSetMetaData=meta)
    shared.SubscribedDataSet = UA.StandaloneSubscribedDataSetRefDataType("Wanted")
    readers = [Reader(Name="echo", DataSetMetaData=meta), shared]
    group = ReaderGroup(Name="in", DataSetReaders=readers)
    receiver = connection("in", "opc.udp://localhost:4860", "plant0", ReaderGroups=[group])
    inputs = await child(await call(root, "AddConnection", receiver), "in")
    await call(await child(inputs, "mirrored"), "CreateDataSetMirror", "Orders", structures([]))

    def target(name: str) -> Any:
        return UA.FieldTargetDataType(
            meta.Fields[0].DataSetFieldId, None, UA.NodeId(name, 5), UA.AttributeIds.Value
        )

    echo, version = await child(inputs, "echo"), meta.ConfigurationVersion
    await call(echo, "CreateTargetVariables", version, structures([target("Setpoint")]))
    targets, twice = await child(echo, "SubscribedDataSet"), structures([target("Echo")] * 2)
    results = await call(targets, "AddTargetVariables", version, twice)
    same([it.name for it in results], ["Good", "BadInvalidState"])
    await call(targets, "RemoveTargetVariables", version, indices(0))


class Reflector(asyncio.DatagramProtocol):
    """A gateway does not hear its own messages, so this sends them back to it."""

    def connection_made(self, transport: Any) -> None:
        self.transport = transport

    def datagram_received(self, data: bytes, _: Any) -> None:
        self.transport.sendto(data, ("10.2.0.1", 4860))


async def cross_and_remove(session: Client, root: Node) -> None:
    await asyncio.get_running_loop().create_datagram_endpoint(Reflector, ("10.2.0.2", 4860))
    await session.get_node("ns=5;s=Setpoint").write_value(2.5)
    for name, value in [("Echo", 2.5), ("Mirrors.Orders.c", 2.5), ("Mirrors.Orders.line", 4)]:
        await until(partial(look, session.get_node(f"ns=5;s={name}")), (value, "Good"))
    receiver, sender = await child(root, "in"), await child(root, "out")
    for owner, method, name in [
        (await child(receiver, "in"), "RemoveDataSetReader", "echo"),
        (await child(root, "SubscribedDataSets", "Line"), "RemoveSubscribedDataSet", "Wanted"),
        (await child(root, "SubscribedDataSets"), "RemoveDataSetFolder", "Line"),
        (await child(sender, "out"), "RemoveDataSetWriter", "orders"),
        (await child(root, "PublishedDataSets"), "RemoveDataSetFolder", "Line"),
        (sender, "RemoveGroup", "out"),
        (root, "RemoveConnection", "out"),
        (root, "RemoveConnection", "in"),
    ]:
        await call(owner, method, (await child(owner, name)).nodeid)
    await call(session.get_node(TABLE), "DeletePriorityMappingEntry", CATEGORY, "high")


async def add_one(_: Client, root: Node) -> None:
    await call(root, "AddConnection", listener("first", 4851))


async def no_room(_: Client, root: Node) -> None:
    await refused("BadResourceUnavailable", call(root, "AddConnection", listener("second", 4852)))
    volatile = listener("trial", 4850, ConnectionProperties=[pair(0, "NotPersisted", True)])
    await call(root, "AddConnection", volatile)


async def add_forever(_: Client, root: Node) -> None:
    """Names each pair of connections once it is told that they are stored."""
    file = await child(root, "PubSubConfiguration")
    added: list[int] = []

    def add(configuration: Any) -> list[Any]:
        connections = configuration.Connections
        added[:] = len(connections), len(connections) + 1
        connections += [connection(f"c{it}", f"opc.udp://localhost:{5000 + it}") for it in added]
        return [(Mask.ElementAdd | Mask.ReferenceConnection, 0, it) for it in added]

    while (outcome := await update(file, add, True))[0]:
        step(f"stored c{added[1]}")
    same(outcome[1], ["BadShutdown"] * 2)


STEPS: list[Callable[[Client, Node], Awaitable[None]]] = [
    *(build, mistakes, use_file, adjust, use_variables, cross_and_remove),
    *(secure, add_one, no_room, add_forever),
]


async def main() -> None:
    while name := (await asyncio.to_thread(sys.stdin.readline)).strip():
        (work,) = (it for it in STEPS if it.__name__ == name)
        try:
            async with client() as session:
                await work(session, session.get_node(UA.ObjectIds.PublishSubscribe))
        except (ConnectionError, UA.UaError, TimeoutError):
            if work is not add_forever:
                raise
        step("done")


asyncio.run(main())
