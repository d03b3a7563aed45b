"""The PublishSubscribe object against the standard NodeSet, and the rights to it.

The gateway has three servers, on consecutive ports, whose anonymous users have other roles.
"""

import asyncio
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.object_ids import ObjectIds
from nodeset_walk import NodeSet, Visit, Walk, read
from scenario import PATIENCE, PEERS, URL, Watcher, client, look, refused, same, step, until

CONFORMANCE = Path(__file__).parents[3] / "docs/conformance.md"
TYPES = """
    PubSubConnectionType WriterGroupType ReaderGroupType DataSetWriterType DataSetReaderType
    DataSetFolderType PublishedDataSetType PublishedDataItemsType PublishedEventsType
    ExtensionFieldsType SubscribedDataSetFolderType StandaloneSubscribedDataSetType
    TargetVariablesType SubscribedDataSetMirrorType NetworkAddressUrlType PriorityMappingTableType
    UadpWriterGroupMessageType UadpDataSetWriterMessageType UadpDataSetReaderMessageType
    JsonWriterGroupMessageType JsonDataSetWriterMessageType JsonDataSetReaderMessageType
    DatagramConnectionTransportType DatagramWriterGroupTransportType
    DatagramDataSetReaderTransportType BrokerConnectionTransportType BrokerWriterGroupTransportType
    BrokerDataSetWriterTransportType BrokerDataSetReaderTransportType PubSubDiagnosticsRootType
    PubSubDiagnosticsConnectionType PubSubDiagnosticsWriterGroupType
    PubSubDiagnosticsReaderGroupType PubSubDiagnosticsDataSetWriterType
    PubSubDiagnosticsDataSetReaderType PubSubCapabilitiesType PubSubConfigurationType
"""
KEY_SERVICE = ("SecurityKeys", "/GetSecurityGroup", "/SecurityGroups", "/KeyPushTargets")
FOR_ALL = ("Open", "Close", "Read", "GetPosition", "SetPosition")


def server(offset: int) -> Client:
    host, _, port = URL.rpartition(":")
    return Client(f"{host}:{int(port) + offset}", timeout=PATIENCE, watchdog_intervall=PATIENCE)


async def calls(session: Client, targets: list[tuple[Any, Any]], inputs: list[Any]) -> list[str]:
    requests = [ua.CallMethodRequest(owner, method, inputs) for owner, method in targets]
    names = []
    for at in range(0, len(requests), 50):
        names += [it.StatusCode.name for it in await session.uaclient.call(requests[at : at + 50])]
    return names


async def rewrite(session: Client, visits: list[Visit]) -> list[str]:
    """Writes to each variable the value that it has."""
    values = [ua.DataValue(it.attributes["Value"]) for it in visits]
    results = await session.uaclient.write_attributes([it.node for it in visits], values)
    return [it.name for it in results]


def each(visits: list[Visit], got: list[Any], expected: Any) -> None:
    wrong = [(it.path, one) for it, one in zip(visits, got, strict=True) if one != expected(it)]
    same(wrong, [])


def last(visit: Visit) -> str:
    return visit.path.rpartition("/")[2]


async def values(session: Client) -> None:
    root = session.get_node(ObjectIds.PublishSubscribe)
    for path, expected in {
        "3:cell,0:PublisherId": 7,
        "3:cell,0:Address,0:Url": "opc.udp://localhost:4850",
        "3:cell,3:motion,0:PublishingInterval": 20.0,
        "3:cell,3:motion,0:TransportSettings,0:Address,0:Url": "opc.udp://10.1.0.2:4860",
        "3:cell,3:motion,3:relay,0:DataSetWriterId": 3,
        "3:cell,3:Readers,3:axis.x,0:PublisherId": 9,
        "3:cloud,3:up,0:TransportSettings,0:QueueName": "line4/up",
        "3:cloud,0:Status,0:State": ua.PubSubState.Disabled,
        "3:cloud,3:Readers,3:wanted,0:Status,0:State": ua.PubSubState.Paused,
        "0:PublishedDataSets,3:Line 4,3:Axes,3:Axis,0:ExtensionFields,1:Site": "north",
        "0:PublishedDataSets,3:Line 4,3:Axes,3:Axis,3:relay,0:DataSetWriterId": 3,
        "0:SubscribedDataSets,3:Wanted,0:IsConnected": True,
        "0:PubSubCapablities,0:MaxFieldsPerDataSet": 4096,
    }.items():
        same((path, await (await root.get_child(path.split(","))).read_value()), (path, expected))
    reader = await root.get_child(["3:cell", "3:Readers", "3:axis.x"])
    same(reader.nodeid.to_string(), r"ns=3;s=DataSetReader/cell/Readers/axis\.x")
    properties = await reader.get_child("0:DataSetReaderProperties")
    described = await properties.get_referenced_nodes(ObjectIds.HasKeyValueDescription)
    keys = [(await it.read_browse_name()).to_string() for it in described]
    same(keys, ["0:ErrorDelay", "0:NotPersisted", "1:taktgate:to.dds", "1:taktgate:to.topic"])
    assert "DDS topic" in str((await described[-1].read_description()).Text)
    interfaces = session.get_node("ns=3;s=Connection/cell.Address.NetworkInterface.Selections")
    assert "cell0" in await interfaces.read_value()
    tables = session.get_node(ObjectIds.MappingTables)
    for name, label, pcp in (("AllNetworkInterfaces", "high", 6), ("other0", "low", 1)):
        entries = await tables.get_child([f"3:{name}", "0:PriorityMapppingEntries"])
        (entry,) = await entries.read_value()
        same((entry.PriorityLabel, entry.PriorityValue_PCP), (f"opc.qos.lbl://{label}", pcp))
    for path in ("Connection/none", "Connection/cell.None", "PublishSubscribe", "Connection/cell."):
        same(await look(session.get_node(f"ns=3;s={path}")), (None, "BadNodeIdUnknown"))


async def methods(admin: Client, operator: Client, visits: list[Visit]) -> None:
    visits = [it for it in visits if it.kind == "Method"]
    owners = [it.parent.node for it in visits if it.parent]
    own = list(zip(owners, (it.node for it in visits), strict=True))
    types = (ua.NodeId(ua.Int32(it.declarations[-1].number)) for it in visits)
    declared = list(zip(owners, types, strict=True))
    too_many = [ua.Variant(0)] * 10
    for targets in (own, declared):
        each(visits, await calls(admin, targets, too_many), lambda _: "BadTooManyArguments")
        each(
            visits,
            await calls(operator, targets, too_many),
            lambda it: "BadTooManyArguments" if last(it) in FOR_ALL[1:] else "BadUserAccessDenied",
        )
    for session, may in ((admin, lambda _: True), (operator, lambda it: last(it) in FOR_ALL)):
        flags = await read(session, [it.node for it in visits], "UserExecutable")
        each(visits, [it.Value.Value for it in flags], may)
    cell, cloud = (
        ua.NodeId.from_string(f"ns=3;s=Connection/{it}.Status") for it in ("cell", "cloud")
    )
    enable = ua.NodeId.from_string("ns=3;s=Connection/cloud.Status.Enable")
    strays = [(cell, enable), (cloud, ua.NodeId(ua.Int32(ObjectIds.FileType_Open)))]
    same(await calls(admin, strays, []), ["BadMethodInvalid"] * 2)


async def writes(admin: Client, operator: Client, visits: list[Visit]) -> None:
    visits = [it for it in visits if it.kind == "Variable" and "/Counters/" not in it.path]
    levels = {it.path: it.attributes["AccessLevel"].Value for it in visits}
    for session, mask in ((admin, 3), (operator, 1)):
        got = await read(session, [it.node for it in visits], "UserAccessLevel")
        same([it.Value.Value for it in got], [levels[it.path] & mask for it in visits])
    fixed = [it for it in visits if levels[it.path] == 1]
    each(fixed, await rewrite(admin, fixed), lambda _: "BadNotWritable")
    writable = [it for it in visits if levels[it.path] == 3]
    each(writable, await rewrite(operator, writable), lambda _: "BadUserAccessDenied")
    running = [it for it in writable if it.path.startswith("i=14443/cell/")]
    assert len(running) > 50, len(running)
    each(
        running,
        await rewrite(admin, running),
        lambda it: "Good" if last(it) == "DiagnosticsLevel" else "BadInvalidState",
    )
    idle = [it for it in writable if it.path.startswith(("i=14443/cloud/", "i=14443/spare/"))]
    for path in (
        "ReaderGroup/cloud/Readers",
        "ReaderGroup/spare/Readers",
        "DataSetReader/cloud/Readers/wanted",
    ):
        await admin.get_node(f"ns=3;s={path}.Status").call_method("0:Disable")
    each(idle, await rewrite(admin, idle), lambda _: "Good")

    unset = admin.get_node("ns=3;s=Connection/spare.TransportSettings.DiscoveryAddress.Url")
    same(await unset.read_value(), None)
    await unset.write_value("opc.udp://239.0.0.2:4840")
    same(await unset.read_value(), "opc.udp://239.0.0.2:4840")

    url = admin.get_node("ns=3;s=Connection/spare.Address.Url")
    watcher, watched = Watcher(), operator.get_node(url.nodeid)
    subscription = await operator.create_subscription(20, watcher)
    # The change comes within the first sampling interval, and no other follows it.
    await subscription.subscribe_data_change(watched, sampling_interval=ua.Double(500))
    await url.write_value("opc.udp://239.0.0.3:4840")
    await watcher.shows(watched, "opc.udp://239.0.0.3:4840")
    root = admin.get_node(ObjectIds.PublishSubscribe)
    await root.call_method("0:RemoveConnection", ua.NodeId.from_string("ns=3;s=Connection/spare"))
    await watcher.shows(watched, None, "BadNodeIdUnknown")


async def file(admin: Client, operator: Client) -> None:
    """A session's handle goes with the session."""
    own = admin.get_node(ObjectIds.PublishSubscribe_PubSubConfiguration)
    theirs = operator.get_node(own.nodeid)
    for node, expected in ((own, True), (theirs, False)):
        same(await (await node.get_child("0:UserWritable")).read_value(), expected)
    await refused(
        "BadUserAccessDenied", theirs.call_method("0:Open", ua.Variant(3, ua.VariantType.Byte))
    )
    count = await own.get_child("0:OpenCount")
    async with server(1) as passing:
        theirs = passing.get_node(own.nodeid)
        handle = await theirs.call_method("0:Open", ua.Variant(1, ua.VariantType.Byte))
        arguments = (
            ua.Variant(handle, ua.VariantType.UInt32),
            ua.Variant(1 << 20, ua.VariantType.Int32),
        )
        size = len(await theirs.call_method("0:Read", *arguments))
        same(await (await own.get_child("0:Size")).read_value(), size)
        same(await count.read_value(), 1)
    await until(count.read_value, 0)


async def stranger(session: Client) -> None:
    """A role that gives no right to look."""
    root = session.get_node(ObjectIds.PublishSubscribe)
    assert all(it.nodeid.NamespaceIndex != 3 for it in await root.get_children())
    await refused("BadNoMatch", root.get_child("3:cell"))
    subscription = await session.create_subscription(20, Watcher())
    for name in ("ns=3;s=Connection/cell.PublisherId", "i=32404"):
        same(await look(session.get_node(name)), (None, "BadUserAccessDenied"))
        await refused(
            "BadUserAccessDenied", subscription.subscribe_data_change(session.get_node(name))
        )
    await refused("BadUserAccessDenied", subscription.subscribe_events())
    opening = root.get_child("0:PubSubConfiguration")
    await refused(
        "BadUserAccessDenied",
        (await opening).call_method("0:Open", ua.Variant(1, ua.VariantType.Byte)),
    )


async def main() -> None:
    async with client() as admin, server(1) as operator, server(2) as nobody:
        walk = Walk(NodeSet(PEERS.parent / "open62541/share/Opc.Ua.NodeSet2.xml"))
        await walk.run(operator, [ObjectIds.PublishSubscribe, ObjectIds.MappingTables])
        same(set(TYPES.split()) - walk.types, set())
        page = CONFORMANCE.read_text()
        same({it for it in walk.lacking if f"`{it}`" not in page}, set())
        step("walked")
        await values(admin)
        await stranger(nobody)
        await file(admin, operator)
        step("read")
        ours = [
            it
            for it in walk.visits
            if it.node.NamespaceIndex in (0, 3) and not any(key in it.path for key in KEY_SERVICE)
        ]
        await methods(admin, operator, ours)
        step("called")
        await writes(admin, operator, ours)
    step("done")


asyncio.run(main())
