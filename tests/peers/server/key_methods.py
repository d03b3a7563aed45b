"""The methods of the Security Key Service: who may call them, and what they do.

It ends with the group `cell` pushed to the gateway at the URL that follows the usual arguments.
"""

import asyncio
import sys
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.node import Node
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds as Id
from scenario import DIRECTORY, URL, Watcher, children, refused, same, step, uint32, until

TARGET_URL = sys.argv[6]
URI = "urn:example:server"
AES128 = "http://opcfoundation.org/UA/SecurityPolicy#PubSub-Aes128-CTR"
AES256 = "http://opcfoundation.org/UA/SecurityPolicy#PubSub-Aes256-CTR"
SIGN, ENCRYPT = ua.MessageSecurityMode.Sign, ua.MessageSecurityMode.SignAndEncrypt
DENIED, WEAK = "BadUserAccessDenied", "BadSecurityModeInsufficient"


async def client_of(user: str | None, mode: Any = ENCRYPT, url: str = URL) -> Client:
    session = Client(url, timeout=25, watchdog_intervall=25)
    session.application_uri = URI
    if mode:
        files = (DIRECTORY / "server.der", DIRECTORY / "server-key.pem")
        await session.set_security(SecurityPolicyBasic256Sha256, *files, mode=mode)
    if user:
        await session.load_client_certificate(str(DIRECTORY / f"{user}.der"))
        await session.load_private_key(DIRECTORY / f"{user}-key.pem")
    return session


async def call(owner: Node, method: str, *inputs: Any) -> tuple[str, list[Any]]:
    """The name of the status, and the outputs."""
    found = await owner.get_child(f"0:{method}")
    return await call_id(owner, found.nodeid, *inputs)


async def call_id(owner: Node, method: Any, *inputs: Any) -> tuple[str, list[Any]]:
    values = [it if isinstance(it, ua.Variant) else ua.Variant(it) for it in inputs]
    (result,) = await owner.session.call([ua.CallMethodRequest(owner.nodeid, method, values)])
    return result.StatusCode.name, [it.Value for it in result.OutputArguments or []]


async def good(owner: Node, method: str, *inputs: Any) -> Any:
    status, outputs = await call(owner, method, *inputs)
    same(status, "Good")
    return outputs


async def fails(status: str, owner: Node, method: str, *inputs: Any) -> None:
    same((await call(owner, method, *inputs))[0], status)


async def get_keys(session: Client, group: str, start: int = 0, count: int = 99) -> Any:
    service = session.get_node(Id.PublishSubscribe)
    method = ua.NodeId(ua.Int32(Id.PublishSubscribe_GetSecurityKeys))
    status, outputs = await call_id(service, method, group, uint32(start), uint32(count))
    return outputs or status


async def values(owner: Node, *names: str) -> list[Any]:
    return [await (await owner.get_child(f"0:{name}")).read_value() for name in names]


def node_ids(*ids: Any) -> ua.Variant:
    return ua.Variant(list(ids), ua.VariantType.NodeId)


def target_arguments(uri: str, count: int = 3) -> list[Any]:
    return [
        uri,
        TARGET_URL,
        "",
        ua.UserTokenPolicy(),
        ua.Variant(count, ua.VariantType.UInt16),
        0.0,
    ]


async def groups(admin: Client, fetcher: Client) -> Node:
    top = admin.get_node(Id.PublishSubscribe_SecurityGroups)
    same(await values(top, "SupportedSecurityPolicyUris"), [[AES256, AES128]])
    line = admin.get_node(*await good(top, "AddSecurityGroupFolder", "Line/4"))
    await fails("BadBrowseNameDuplicated", top, "AddSecurityGroupFolder", "Line/4")
    await fails("BadInvalidArgument", top, "AddSecurityGroupFolder", "a\nb")
    await good(line, "AddSecurityGroupFolder", "empty")
    arguments = ["press", 0.0, "", uint32(3), uint32(1000)]
    name, press_id = await good(line, "AddSecurityGroup", *arguments)
    same(await call(top, "AddSecurityGroup", *arguments), ("GoodDataIgnored", [name, press_id]))
    await fails("BadNodeIdExists", top, "AddSecurityGroup", name, 5e3, "", uint32(3), uint32(1))
    await fails("BadInvalidArgument", top, "AddSecurityGroup", "x", 0.0, "?", uint32(3), uint32(1))
    await fails("BadArgumentsMissing", top, "AddSecurityGroup", "x")
    for taken in ("foreign", "theirs"):
        await fails("BadNodeIdExists", top, "AddSecurityGroup", taken, *arguments[1:])
    press, service = admin.get_node(press_id), admin.get_node(Id.PublishSubscribe)
    names = ["SecurityGroupId", "KeyLifetime", "SecurityPolicyUri", "MaxPastKeyCount"]
    same(await values(press, *names), ["press", 3_600_000.0, AES256, 59])
    same(await press.get_parent(), line)
    same(await good(service, "GetSecurityGroup", "press"), [press_id])
    await fails("BadNoMatch", service, "GetSecurityGroup", "none")
    step("groups")

    policy, first, keys, left, lifetime = await get_keys(fetcher, "press")
    same((policy, first, [len(key) for key in keys]), (AES256, 1, [68] * 4))
    assert len(set(keys)) == 4 and 0 < left <= lifetime
    await good(press, "ForceKeyRotation")
    same((await get_keys(fetcher, "press", 0, 3))[1:3], [2, keys[1:]])
    same((await get_keys(fetcher, "press", 1, 0))[1:3], [1, keys[:1]])
    await good(press, "InvalidateKeys")
    _, first, fresh, _, _ = await get_keys(fetcher, "press")
    assert first == 6 and not set(fresh) & set(keys)
    await fails("BadNodeIdInvalid", top, "RemoveSecurityGroup", line.nodeid)
    await good(line, "RemoveSecurityGroup", press_id)
    await fails("BadNodeIdUnknown", top, "RemoveSecurityGroup", press_id)
    same(await get_keys(fetcher, "press"), "BadNotFound")
    (used,) = await good(service, "GetSecurityGroup", "cell")
    await fails("BadInvalidArgument", top, "RemoveSecurityGroup", used)
    await good(line, "AddSecurityGroup", *arguments)
    same((await get_keys(fetcher, "press"))[1], 10)
    spare = admin.get_node(*await good(top, "AddSecurityGroupFolder", "spare"))
    await good(spare, "AddSecurityGroup", "inner", 0.0, AES128, uint32(0), uint32(0))
    await good(top, "RemoveSecurityGroupFolder", spare.nodeid)
    await fails("BadNoMatch", service, "GetSecurityGroup", "inner")
    step("keys")
    return press


async def targets(admin: Client, press: Node) -> Node:
    top = admin.get_node(Id.PublishSubscribe_KeyPushTargets)
    (cell,) = await good(admin.get_node(Id.PublishSubscribe), "GetSecurityGroup", "cell")
    folder = admin.get_node(*await good(top, "AddPushTargetFolder", "others"))
    await fails("BadInvalidArgument", top, "AddPushTarget", *target_arguments(URI, 2))
    other = admin.get_node(*await good(folder, "AddPushTarget", *target_arguments("urn:other")))
    await good(other, "ConnectSecurityGroups", node_ids(cell))
    times = ["LastPushExecutionTime", "LastPushErrorTime"]

    async def have_times(target: Node) -> list[bool]:
        return [it > datetime(2000, 1, 1, tzinfo=UTC) for it in await values(target, *times)]

    await until(lambda: have_times(other), [False, True])
    await fails("BadNodeIdInvalid", top, "RemovePushTarget", cell)
    await good(folder, "RemovePushTarget", other.nodeid)
    await good(top, "RemovePushTargetFolder", folder.nodeid)
    same(await children(top, Id.Organizes), [])

    target = admin.get_node(*await good(top, "AddPushTarget", *target_arguments(URI)))
    await fails("GoodDataIgnored", top, "AddPushTarget", *target_arguments(URI))
    await fails("BadNodeIdExists", top, "AddPushTarget", *target_arguments(URI, 4))
    unknown = ua.NodeId(ua.String("none"), ua.Int16(4))
    asked = node_ids(cell, cell, press.nodeid, unknown, target.nodeid)
    (results,) = await good(target, "ConnectSecurityGroups", asked)
    expected = ["Good", "GoodEntryReplaced", "Good", "BadNodeIdUnknown", "BadNodeIdInvalid"]
    same([it.name for it in results], expected)
    await good(target, "DisconnectSecurityGroups", node_ids(press.nodeid))
    await until(lambda: children(target, Id.HasPushedSecurityGroup), ["cell"])
    pushers = await admin.get_node(cell).get_referenced_nodes(
        Id.HasPushedSecurityGroup, ua.BrowseDirection.Inverse
    )
    same(pushers, [target])

    # The lifetime is an hour, so only the method can cause a second push.
    watcher, pushed = Watcher(), await target.get_child(f"0:{times[0]}")

    async def has_pushed() -> bool:
        return (await have_times(target))[0]

    await until(has_pushed)
    before = await pushed.read_value()
    await (await admin.create_subscription(50, watcher)).subscribe_data_change(pushed)
    await good(target, "TriggerKeyUpdate")
    await until(lambda: any(time > before for time, _ in watcher.seen.get(pushed, [])))
    await refused("BadNotWritable", pushed.write_value(before))
    step("targets")
    return target


async def rewrite_a_group(session: Client) -> str:
    """The result of CloseAndUpdate for the first security group, written back as it was read."""
    file = session.get_node(Id.PublishSubscribe_PubSubConfiguration)
    handle = uint32(*await good(file, "Open", ua.Variant(3, ua.VariantType.Byte)))
    types: Any = ua
    mask = types.PubSubConfigurationRefMask
    group = types.PubSubConfigurationRefDataType(mask.ElementModify | mask.ReferenceSecurityGroup)
    references = ua.Variant([group], ua.VariantType.ExtensionObject)
    _, (result,), _, _ = await good(file, "CloseAndUpdate", handle, True, references)
    return str(result.name)


async def refusals(admin: Client, fetcher: Client, press: Node, target: Node) -> None:
    owners = [Id.PublishSubscribe_SecurityGroups, Id.PublishSubscribe_KeyPushTargets]
    managed = [
        (owner.nodeid, method.nodeid)
        for owner in [*map(admin.get_node, owners), press, target]
        for method in await owner.get_methods()
    ]
    service = ua.NodeId(ua.Int32(Id.PublishSubscribe))
    get, put, look_up = (ua.NodeId(ua.Int32(it)) for it in (15215, 17364, 15440))
    managed.append((service, look_up))
    same(len(managed), 14)

    async def outcomes(session: Client, calls: list[tuple[Any, Any]]) -> set[str]:
        return {(await call_id(session.get_node(owner), it))[0] for owner, it in calls}

    with_keys = [(service, get), (service, put)]
    same(await outcomes(fetcher, [*managed, (service, put)]), {DENIED})
    same(await outcomes(admin, with_keys), {DENIED})
    same(await get_keys(fetcher, "private"), DENIED)
    executable = await admin.get_node(put).read_attribute(AttributeIds.UserExecutable)
    same(executable.Value, ua.Variant(False))
    async with await client_of(None, None) as plain:
        same(await outcomes(plain, managed + with_keys), {WEAK})
    async with await client_of(None, SIGN) as signed:
        same(await outcomes(signed, with_keys), {WEAK})
    async with await client_of("root") as named:
        same(len((await get_keys(named, "private"))[2][0]), 52)
        same(await get_keys(named, "cell"), DENIED)
        same(await rewrite_a_group(named), "Good")
    async with await client_of("root", None) as unsigned:
        same(await rewrite_a_group(unsigned), DENIED)
    same(await rewrite_a_group(fetcher), DENIED)

    # A session that began encrypted gets no keys once it has moved to a channel that is not.
    moved: Any = await client_of(None, SIGN)
    await moved.connect_sessionless()
    moved.uaclient.session.restore_authentication_token(
        fetcher.uaclient.session.authentication_token
    )
    moved._server_nonce, moved._policy_ids = fetcher._server_nonce, fetcher._policy_ids
    await moved.activate_session()
    same(await get_keys(moved, "cell"), WEAK)
    step("refusals")


async def pushes() -> None:
    async with await client_of(None, url=TARGET_URL) as session:
        service = session.get_node(Id.PublishSubscribe)
        future = ua.Variant([], ua.VariantType.ByteString)
        for status, group, key in [
            ("BadNotFound", "none", bytes(68)),
            (DENIED, "foreign", bytes(68)),
            ("BadInvalidArgument", "cell", bytes(52)),
        ]:
            inputs = [group, AES256, uint32(1), key, future, 1e3, 1e3]
            await fails(status, service, "SetSecurityKeys", *inputs)


async def main() -> None:
    async with await client_of("user") as admin:
        if sys.argv[7:] == ["again"]:
            top = admin.get_node(Id.PublishSubscribe_SecurityGroups)
            (line,) = await top.get_children(Id.Organizes)
            same(await children(line, Id.Organizes), ["empty"])
            assert "press" in await children(line)
            await good(await top.get_child("4:cell"), "InvalidateKeys")
        else:
            fetcher = await client_of(None)
            await fetcher.connect()
            press = await groups(admin, fetcher)
            await refusals(admin, fetcher, press, await targets(admin, press))
            await pushes()
    step("done")


asyncio.run(main())
