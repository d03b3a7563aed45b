"""Instances that a QoS probe and asyncua make and end, with filters and limits."""

import asyncio
import sys
from datetime import UTC, datetime

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.object_ids import ObjectIds
from scenario import (
    INTERFACE,
    Program,
    Watcher,
    children,
    client,
    look,
    matched,
    node,
    plain,
    refused,
    same,
    status,
    step,
    uint32,
    until,
)

STALE = "UncertainLastUsableValue"
EVER = datetime(2020, 1, 1, tzinfo=UTC), datetime(2100, 1, 1, tzinfo=UTC)


async def writer(probe: Program, topic: str, writers: int = 1) -> None:
    probe.say(f"writer {topic} {topic} durability=transient_local")
    await matched("plant", topic, "reader", writers)
    await probe.prints(f"matched {topic} 1")


async def instances(session: Client, topic: str) -> list[str]:
    names = await children(node(session, f"Domain_0.{topic}"))
    return [name.removeprefix("Instance_") for name in names if name.startswith("Instance_")]


async def from_dds(session: Client, probe: Program) -> None:
    value, state, valid, sample, view = (
        node(session, f"Domain_0.life.Instance_a.{name}")
        for name in ("value", "@InstanceState", "@ValidData", "@SampleState", "@ViewState")
    )
    version, watcher = node(session, "Domain_0.life.@NodeVersion"), Watcher()
    subscription = await session.create_subscription(20, watcher)
    await subscription.subscribe_data_change([value, state, valid, version])
    await subscription.subscribe_events(where_clause_generation=False)
    await writer(probe, "life", 2)
    probe.say("write life a 1")
    await watcher.shows(value, 1)
    await watcher.shows(state, "Alive")
    await until(lambda: len(watcher.seen[version]) > 1)
    change = session.get_node(ObjectIds.BaseModelChangeEventType).nodeid
    await until(lambda: {event.EventType for event in watcher.events}, {change})
    same(await session.read_values([value, sample, view]), [1, "NOT_READ", "NEW"])
    same(await session.read_values([sample, view]), ["READ", "NOT_NEW"])
    probe.say("dispose life a")
    await watcher.shows(state, "NOT_ALIVE_DISPOSED")
    await watcher.shows(valid, False)
    await watcher.shows(value, 1, STALE)
    probe.say("write life a 1")
    await watcher.shows(value, 1)
    same(await view.read_value(), "NEW")
    probe.say("unregister life a")
    await watcher.shows(state, "NOT_ALIVE_NO_WRITERS")
    await subscription.delete()
    await until(lambda: status("monitored_items"), 0)


async def from_client(session: Client, probe: Program) -> None:
    topic = node(session, "Domain_0.life")
    probe.say("reader r life")
    await matched("plant", "life", "writer", 2)
    await until(lambda: any(line.startswith("matched r 2") for line in probe.lines()))
    register = await topic.get_child("2:RegisterInstance")
    (argument,) = await (await register.get_child("0:InputArguments")).read_value()
    same((argument.Name, argument.DataType), ("name", ua.NodeId(ua.Int32(ObjectIds.String))))
    for name, method, end in (("b", "Dispose", "disposed"), ("c", "Unregister", "no_writers")):
        await topic.call_method(register.nodeid, name)
        await refused("BadNodeIdExists", topic.call_method(register.nodeid, name))
        await node(session, f"Domain_0.life.Instance_{name}.value").write_value(uint32(8))
        await probe.prints(f"sample r {name} 8 0")
        await topic.call_method(f"2:{method}Instance", name)
        await probe.prints(f"{end} r {name}")
        state = node(session, f"Domain_0.life.Instance_{name}.@InstanceState")
        await until(state.read_value, f"NOT_ALIVE_{end.upper()}")
    await refused("BadInvalidArgument", topic.call_method(register.nodeid, uint32(1)))
    await refused("BadArgumentsMissing", topic.call_method(register.nodeid))
    await refused("BadInvalidArgument", topic.call_method("2:DisposeInstance", "nobody"))
    # There is room for three, and those that are not alive make way.
    for name in "def":
        await topic.call_method(register.nodeid, name)
    await refused("BadResourceUnavailable", topic.call_method(register.nodeid, "g"))
    probe.say("write life h 1")
    await until(lambda: status("topics", "plant", "life", "dropped", "too_many_instances"), 1)
    same(await instances(session, "life"), ["d", "e", "f"])


async def removal_and_filter(session: Client, probe: Program) -> None:
    value, watcher = node(session, "Domain_0.brief.Instance_a.value"), Watcher()
    await (await session.create_subscription(20, watcher)).subscribe_data_change(value)
    await writer(probe, "brief")
    probe.say("write brief small 9\nwrite brief a 11")
    await watcher.shows(value, 11)
    same(await instances(session, "brief"), ["a"])
    same(status("topics", "plant", "brief", "dropped"), {"filtered": 1})
    probe.say("dispose brief a")
    await watcher.shows(value, None, "BadNodeIdUnknown")
    same(await instances(session, "brief"), [])
    probe.say("write brief a 12")
    await watcher.shows(value, 12)


async def bounded_history(session: Client, probe: Program) -> None:
    async def past(name: str) -> list[int]:
        variable = node(session, f"Domain_0.past.Instance_{name}.value")
        return [plain(it)[0] for it in await variable.read_raw_history(*EVER, 0, False)]

    await writer(probe, "past")
    probe.say("\n".join(f"write past a {count}" for count in range(5)))
    await until(lambda: look(node(session, "Domain_0.past.Instance_a.value")), (4, "Good"))
    same(await past("a"), [2, 3, 4])
    # Two of these fill all but 300 bytes of the history's memory.
    probe.say("write past b 1 1700\nwrite past b 2 1700")
    await until(lambda: look(node(session, "Domain_0.past.Instance_b.value")), (2, "Good"))
    same((await past("a"), await past("b")), ([4], [1, 2]))


async def many(session: Client, probe: Program) -> None:
    await writer(probe, "many")
    # More than one Browse gives, unless the probe is Fast DDS's, which writes ten at most.
    names = sorted(map(str, range(10 if "fastdds" in sys.argv[-1] else 1100)))
    probe.say("\n".join(f"write many {name} 1" for name in names))
    await until(lambda: instances(session, "many"), names)


async def main() -> None:
    probe = Program(*sys.argv[6:], "--interface", INTERFACE)
    await probe.prints("ready")
    async with client() as session:
        for part in (from_dds, from_client, removal_and_filter, bounded_history, many):
            step(part.__name__)
            await part(session, probe)
    step("done")


asyncio.run(main())
