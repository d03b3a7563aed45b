"""The datasets of tests/e2e/variables.toml, and each row of Part 14's Tables 78 and 79."""

import asyncio
import json
import struct
import sys
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.node import Node
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from scenario import (
    DIRECTORY,
    INTERFACE,
    Program,
    Watcher,
    children,
    client,
    command,
    int32,
    look,
    matched,
    node,
    refused,
    same,
    step,
    until,
)
from uadp_peer import Uadp, field

OUT, AGAIN, LIVES, IN, RICH = 1, 2, 3, 10, 11
LEVEL, PLAIN, MIDDLE, COARSE, SPEED, SLOW, PROBE, MISTYPED = range(8)
SUBSTITUTE, LAST, OVERRIDE = (
    "UncertainSubstituteValue",
    "UncertainLastUsableValue",
    "GoodLocalOverride",
)
KINDS = ["Double", "Double", "Double", "Int32", "UInt32"]


def own(session: Client, path: str) -> Node:
    return session.get_node(f"ns=5;s={path}")


def reported(*path: str) -> Any:
    found = json.loads(command("status", "--json"))
    for key in path:
        found = found and found.get(key)
    return found


def reload(old: str, new: str) -> None:
    file = DIRECTORY / "variables.toml"
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))
    command("reload")


async def are(session: Client, **expected: tuple[Any, str]) -> None:
    for name, value in expected.items():
        await until(lambda: look(own(session, name)), value)  # noqa: B023


async def declared(session: Client, observer: Client) -> None:
    folder = await session.nodes.objects.get_child("5:Variables")
    assert {"Level", "Row"} < set(await children(folder, ObjectIds.Organizes))
    level, row = own(session, "Level"), own(session, "Row")
    same((await level.read_description()).Text, "Of the tank")
    same(await row.read_array_dimensions(), [4])
    same((await (await own(session, "Speed").get_child("0:EURange")).read_value()).High, 200)
    same(await look(own(session, "Held")), (0, "UncertainInitialValue"))
    await refused("BadTypeMismatch", level.write_value(1.5))
    await refused("BadOutOfRange", row.write_value(field([0] * 5, "Int16")))
    await refused("BadNotWritable", own(session, "Overridden").write_value(1.5))
    await refused("BadUserAccessDenied", own(observer, "Level").write_value(int32(1)))
    same(
        (await own(observer, "Level").read_attribute(AttributeIds.UserAccessLevel)).Value,
        ua.Variant(1, ua.VariantType.Byte),
    )


async def table_78(session: Client, peer: Uadp) -> None:
    await peer.shows(OUT, MISTYPED, None, "BadTypeMismatch")
    await until(lambda: peer.frames[OUT][8:], [(it, "Good") for it in (1, "Taktgate", "Süd", OUT)])
    await peer.shows(AGAIN, 11, AGAIN)
    level, plain = own(session, "Level"), own(session, "Plain")
    for value, status in enumerate(["GoodClamped", "UncertainSensorNotAccurate", "Good"], 10):
        await session.write_values([level, plain], [field(value, "Int32", status)] * 2)
        await peer.shows(OUT, LEVEL, value, status)
        await peer.shows(OUT, PLAIN, value, status)
    await session.write_values([level, plain], [field(0, "Int32", "BadSensorFailure")] * 2)
    await peer.shows(OUT, LEVEL, -1, SUBSTITUTE)
    await peer.shows(OUT, PLAIN, None, "BadSensorFailure")
    same(reported("variables", "published", "out", "bad_fields", "level"), "BadSensorFailure")
    same(peer.latest(OUT, SLOW), (1, "Good"))


async def ranges_and_deadbands(session: Client, peer: Uadp) -> None:
    await peer.shows(OUT, MIDDLE, [2, 3])
    await own(session, "Row").write_attribute(AttributeIds.Value, field([9], "Int16"), "2")
    await peer.shows(OUT, MIDDLE, [2, 9])
    # One request makes one sample, so the level shows when the others would have.
    nodes = [own(session, name) for name in ("Coarse", "Speed", "Level")]
    steps = [(0.9, 19, 0, 0), (1.1, -19, 1.1, 0), (0.2, 21, 1.1, 21)]
    for count, (coarse, speed, *expected) in enumerate(steps):
        await session.write_values(nodes, [field(float(coarse)), field(float(speed)), int32(count)])
        await peer.shows(OUT, LEVEL, count)
        same([peer.latest(OUT, it)[0] for it in (COARSE, SPEED)], expected)


async def instances_and_events(session: Client, peer: Uadp, probe: Program) -> None:
    await peer.shows(OUT, PROBE, 99, SUBSTITUTE)
    watcher, kind = Watcher(), node(session, "Types.InstanceEventType")
    subscription = await session.create_subscription(20, watcher)
    await subscription.subscribe_events(
        node(session, "Domain_0.life"), kind, queuesize=100, where_clause_generation=False
    )
    probe.say("write w b 1\nwrite w ä 1\nwrite w a 4")
    await peer.shows(OUT, PROBE, 4)
    probe.say("dispose w b\nunregister w ä\ndispose w a")
    await peer.shows(OUT, PROBE, 99, SUBSTITUTE)
    ends = [("Instance_ä", "NOT_ALIVE_NO_WRITERS"), ("Instance_a", "NOT_ALIVE_DISPOSED")]
    told = sorted([*end, end[0][9], "Lives"] for end in ends)
    await until(lambda: sorted(peer.events.get(LIVES, [])), told)
    await until(lambda: {(it.SourceName, it.InstanceState) for it in watcher.events} > {*ends})
    same({it.TopicName for it in watcher.events}, {"life"})
    probe.say("write w a 6")
    await peer.shows(OUT, PROBE, 6)


def inputs(number: int, *statuses: str) -> list[ua.DataValue]:
    values = [number + 0.5] * 3 + [[number, number + 1, number + 2], number]
    return [field(*it) for it in zip(values, KINDS, (statuses * 5)[:5], strict=True)]


async def flowing(session: Client, peer: Uadp, number: int, status: str = "Good") -> None:
    peer.sending[IN] = inputs(number, status)
    value = number + 0.5, status
    await are(session, Overridden=value, Held=value, Bare=value, First=(number, status))
    await are(session, Parts=([0, 0, number + 1, number + 2], status))


async def overridden(session: Client, last: int, status: str) -> None:
    await are(session, Bare=(None, status), Held=(last + 0.5, LAST))
    await are(session, Overridden=(7.5, OVERRIDE), Parts=([0, 0, 8, 9], OVERRIDE))
    await until(lambda: look(node(session, "Domain_0.life.Instance_t.value")), (5, "Good"))


async def table_79(session: Client, peer: Uadp, probe: Program) -> None:
    await are(session, Unfed=(0, LAST))
    for number, status in enumerate(["Good", "GoodClamped", "UncertainSensorNotAccurate"], 20):
        await flowing(session, peer, number, status)
        await probe.prints(f"sample r t {number} 0")
    peer.sending[IN] = inputs(30, "BadSensorFailure")
    await overridden(session, 22, "BadSensorFailure")
    await probe.prints("sample r t 5 0")
    peer.sending[IN] = inputs(31, "BadSensorFailure", "Good")
    await are(session, Held=(31.5, "Good"), Overridden=(7.5, OVERRIDE))
    taken = datetime(2024, 5, 6, tzinfo=UTC)
    peer.sending[IN][1] = ua.DataValue(
        ua.Variant(32.5), SourceTimestamp=ua.DateTime(2024, 5, 6, tzinfo=UTC)
    )
    await are(session, Held=(32.5, "Good"))
    same((await own(session, "Held").read_data_value()).SourceTimestamp, taken)


async def states(session: Client, peer: Uadp) -> None:
    await flowing(session, peer, 40)
    await are(session, Alone=(40.5, "Good"), Neighbour=(None, "BadNoCommunication"))
    await until(lambda: reported("readers", "faulty", "state"), "Error")
    assert "takes no status" in reported("readers", "faulty", "error")
    del peer.sending[IN]
    await overridden(session, 40, "BadNoCommunication")
    await until(lambda: reported("readers", "targets", "state"), "Error")
    # They are overridden once, so a client's value stays, also through a reload.
    await own(session, "Held").write_value(1.25)
    reload("Of the tank", "Of the silo")
    await until(lambda: own(session, "Level").read_description(), ua.LocalizedText("Of the silo"))
    await are(session, Held=(1.25, "Good"), Level=(2, "Good"))
    for number, table in enumerate(["[reader.targets]", "[reader_group.inputs]"], 41):
        await flowing(session, peer, number)
        reload(table, f"{table}\nenabled = false")
        await overridden(session, number, "BadOutOfService")
        reload(f"{table}\nenabled = false", table)
    await flowing(session, peer, 50)
    reload('"ns=5;s=Bare"', '"ns=5;s=Spare"')
    await are(session, Bare=(None, "BadOutOfService"), Spare=(50.5, "Good"))


async def mirrors(session: Client, observer: Client, peer: Uadp) -> None:
    mirror = await observer.nodes.objects.get_child(["5:Mirrors", "5:Press 1.2"])
    same(await children(mirror), ["label", "point", "levels"])
    label, point, levels = await mirror.get_children()
    same((await label.read_description()).Text, "On the door")
    same(
        (await levels.read_value_rank(), await look(label)), (1, (None, "BadWaitingForInitialData"))
    )
    await refused("BadNotWritable", session.get_node(label.nodeid).write_value("x"))
    await observer.load_data_type_definitions()
    watcher = Watcher()
    await (await observer.create_subscription(20, watcher)).subscribe_data_change([label, levels])
    body = ua.ByteString(struct.pack("<hi", -3, 5))
    encoded = ua.ExtensionObject(ua.NodeId(ua.Int32(77)), body)
    rest = [field(encoded, "ExtensionObject"), field([0.5, 2], "Float")]
    peer.sending[RICH] = [field("Tür", "String"), *rest]
    await watcher.shows(label, "Tür")
    await watcher.shows(levels, [0.5, 2])
    value = await point.read_value()
    same((type(value).__name__, value.x, value.mode.name), ("Point", -3, "Run"))
    peer.sending[RICH] = [field(None, "Null", "BadSensorFailure"), *rest]
    await watcher.shows(label, None, "BadSensorFailure")
    del peer.sending[RICH]
    await watcher.shows(levels, None, "BadNoCommunication")
    same(await look(own(observer, "Mirrors.Waiting.a")), (None, "BadOutOfService"))


async def permissions(session: Client, observer: Client) -> None:
    await until(lambda: look(own(session, "Mirrors.secret.count")), (50, "Good"))
    same(await look(own(observer, "Mirrors.secret.count")), (None, "BadUserAccessDenied"))
    same(
        sorted(await children(own(observer, "Mirrors"), ObjectIds.Organizes)),
        ["Press 1.2", "Waiting"],
    )
    secret, watcher = own(observer, "Mirrors.secret.count"), Watcher()
    subscription = await observer.create_subscription(20, watcher)
    await refused("BadUserAccessDenied", subscription.subscribe_data_change(secret))
    reload('role = "i=15680"', 'role = "i=15668"')
    await until(lambda: look(secret), (50, "Good"))
    await subscription.subscribe_data_change(secret)
    await watcher.shows(secret, 50)
    reload('role = "i=15668"', 'role = "i=15680"')
    await watcher.shows(secret, None, "BadUserAccessDenied")


async def main() -> None:
    probe, peer = Program(*sys.argv[6:], "--interface", INTERFACE), await Uadp().start()
    await probe.prints("ready")
    probe.say("writer w life\nreader r life")
    await matched("plant", "life", "reader", 2)
    await matched("plant", "life", "writer", 2)
    await probe.prints("matched w 2")
    await probe.prints("matched r 2")
    operator = client()
    operator.set_user("otto")
    operator.set_password("secret")
    async with operator as session, client() as observer:
        parts: list[Any] = [
            (declared, observer),
            (table_78, peer),
            (ranges_and_deadbands, peer),
            (instances_and_events, peer, probe),
            (table_79, peer, probe),
            (states, peer),
            (mirrors, observer, peer),
            (permissions, observer),
        ]
        for part, *arguments in parts:
            step(part.__name__)
            await part(session, *arguments)
    step("done")


asyncio.run(main())
