"""Monitored items on large values, and with an index range on a member that changes its type."""

import asyncio
import gc
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import make_idl_struct, types
from scenario import Cyclone, Watcher, client, look, node, refused, same, status, step, until

T: Any = types
SIZE = 50_000


async def changed_type(session: Client) -> None:
    async def publish(member: Any, value: Any) -> Any:
        kind: Any = make_idl_struct("Changing", "Changing", {"member": member}, dataclassify=True)
        peer = Cyclone(DomainParticipant(), "changing", kind)

        async def has_arrived() -> Any:
            peer.writer.write(kind(value))
            return await look(variable)

        await until(has_arrived, (value, "Good"))
        return peer

    variable, watcher = node(session, "Domain_0.changing.Instance.member"), Watcher()
    peer = await publish(T.sequence[T.int32], [1, 2, 3])
    subscription: Any = await session.create_subscription(20, watcher)
    request = subscription._make_monitored_item_request(
        variable, AttributeIds.Value, None, 1, ua.MonitoringMode.Reporting, 0
    )
    request.ItemToMonitor.IndexRange = "1"
    await subscription.create_monitored_items([request])
    await watcher.shows(variable, [2])
    del peer
    gc.collect()
    # Its second byte lies within a character.
    peer = await publish(str, "äö")
    await watcher.shows(variable, None, "BadIndexRangeNoData")
    await subscription.delete()
    del peer


async def large_values(session: Client) -> None:
    """The budget is 1 MiB, of which half is for queues that are not empty."""
    variable, (idle, busy) = session.get_node("ns=5;s=Large"), (Watcher(), Watcher())
    held: Any = await session.create_subscription(20, idle)
    await held.subscribe_data_change(variable, queuesize=1_000, sampling_interval=0)
    await held.set_publishing_mode(False)
    fetched: Any = await session.create_subscription(20, busy)
    await fetched.subscribe_data_change(variable, queuesize=1_000, sampling_interval=0)
    for count in range(30):
        await variable.write_value(bytes([count]) * SIZE)
        await busy.shows(variable, bytes([count]) * SIZE)
    await held.set_publishing_mode(True)
    await idle.shows(variable, bytes([29]) * SIZE)
    kept = [value[0] for value, _ in idle.seen[variable] if value]
    assert 3 < len(kept) <= 11 and kept[:3] == [0, 1, 2], kept
    await held.delete()

    results = await fetched.subscribe_data_change([variable] * 20)
    names = {getattr(result, "name", "Good") for result in results}
    same(names, {"Good", "BadOutOfMemory"})
    await refused("BadOutOfMemory", fetched.subscribe_data_change(variable))
    await fetched.delete()
    await until(lambda: status("monitored_items"), 0)


async def main() -> None:
    async with client() as session:
        for part in (changed_type, large_values):
            step(part.__name__)
            await part(session)
    step("done")


asyncio.run(main())
