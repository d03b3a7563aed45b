"""Browse, TranslateBrowsePaths, Read and monitored items on a gateway with 10,000 readers."""

import asyncio
import socket
import struct

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds
from nodeset_walk import read
from scenario import Watcher, children, client, same, step, until

COUNT = 10_000


async def main() -> None:
    async with client() as session:
        root = session.get_node(ObjectIds.PublishSubscribe)
        group = await root.get_child(["3:cell", "3:many"])
        names = await children(group, ObjectIds.HasDataSetReader)
        same(sorted(names), sorted(f"r{it}" for it in range(1, COUNT + 1)))
        step("browsed")
        ids = [
            ua.NodeId(ua.String(f"DataSetReader/cell/many/{it}.DataSetWriterId"), ua.Int16(3))
            for it in names
        ]
        same([f"r{it.Value.Value}" for it in await read(session, ids, "Value")], names)
        step("read")
        state = await group.get_child([f"3:r{COUNT}", "0:Status", "0:State"])
        watcher = Watcher()
        states = [
            session.get_node(f"ns=3;s=DataSetReader/cell/many/{it}.Status.State") for it in names
        ]
        await (await session.create_subscription(20, watcher)).subscribe_data_change(states)
        await until(lambda: len(watcher.seen), COUNT)
        step("monitored")
        await watcher.shows(state, ua.PubSubState.PreOperational)
        message = struct.pack("<BBHBHBHBi", 0xD1, 1, 10, 1, COUNT, 1, 1, 6, 0)
        socket.socket(type=socket.SOCK_DGRAM).sendto(message, ("10.1.0.1", 4850))
        await watcher.shows(state, ua.PubSubState.Operational)
        live = await group.get_child(["0:Diagnostics", "0:LiveValues"])
        await until((await live.get_child("0:OperationalDataSetReaders")).read_value, 1)
        same(await (await live.get_child("0:ConfiguredDataSetReaders")).read_value(), COUNT)
    step("done")


asyncio.run(main())
