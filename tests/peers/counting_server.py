"""An asyncua server whose methods say each time that they run. It ends with its standard input.

`Motor1` and `Motor2`, in the namespace urn:cell, have `Move(ticket: UInt32, note: String)`.
It prints `ran MOTOR TICKET`, and gives `ticket * 2` and the note backwards. The note `jam` gives
Bad_InvalidState, and the note `slow` takes a second.
"""

import asyncio
import logging
import sys
from collections.abc import Awaitable, Callable
from typing import Any

from asyncua import ua
from asyncua.server.server import Server
from asyncua.ua.status_codes import StatusCodes


def move(motor: int) -> Callable[..., Awaitable[Any]]:
    async def method(_: ua.NodeId, ticket: ua.Variant, note: ua.Variant) -> Any:
        print("ran", motor, ticket.Value, flush=True)
        if note.Value == "jam":
            return ua.StatusCode(ua.UInt32(StatusCodes.BadInvalidState))
        if note.Value == "slow":
            await asyncio.sleep(1)
        return [ua.Variant(ticket.Value * 2, ua.VariantType.UInt32), ua.Variant(note.Value[::-1])]

    return method


async def main() -> None:
    logging.disable(logging.WARNING)
    server = Server()
    await server.init()
    server.set_endpoint("opc.tcp://0.0.0.0:4840")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    index = await server.register_namespace("urn:cell")
    types = [ua.VariantType.UInt32, ua.VariantType.String]
    for motor in (1, 2):
        name = f"Motor{motor}"
        node = await server.nodes.objects.add_object(f"ns={index};s={name}", f"{index}:{name}")
        await node.add_method(
            f"ns={index};s={name}.Move", f"{index}:Move", move(motor), types, types
        )
    async with server:
        print("ready", flush=True)
        await asyncio.to_thread(sys.stdin.read)


asyncio.run(main())
