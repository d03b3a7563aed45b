"""A Qpid Proton server, for what RabbitMQ 3 lacks. It prints each endpoint and message.

It listens on port 5672, and on 443 for a WebSocket under the `broker` certificate of the working
directory. It refuses the node `forbidden`, takes 1,500 bytes at `small`, rejects what goes to
`full`, ends the session over the second sample at `fickle`, and passes what goes to any other node
on to whoever receives from it.
"""

import asyncio
import ssl
import threading
from base64 import b64encode
from collections import defaultdict
from hashlib import sha1
from typing import Any

from amqp_messages import show, show_message, typed
from proton import Condition, Delivery, Link
from proton.handlers import MessagingHandler
from proton.reactor import Container

RFC_6455_GUID = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
BINARY, PING, PONG = 0x82, 0x89, 0x8A


class Server(MessagingHandler):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(prefetch=100, auto_accept=False)
        self.waiting: dict[str, list[Any]] = defaultdict(list)
        self.receivers: dict[str, Any] = {}

    def on_start(self, event: Any) -> None:
        event.container.listen("0.0.0.0:5672")
        print("ready", flush=True)

    def on_connection_opening(self, event: Any) -> None:
        connection = event.connection
        show(host=connection.remote_hostname, properties=typed(connection.remote_properties))

    def on_link_opening(self, event: Any) -> None:
        link = event.link
        link.source.copy(link.remote_source)
        link.target.copy(link.remote_target)
        link.snd_settle_mode = link.remote_snd_settle_mode
        link.rcv_settle_mode = link.remote_rcv_settle_mode
        node = link.source.address if link.is_sender else link.target.address
        second = link.rcv_settle_mode == Link.RCV_SECOND
        show(link=node, second=second, properties=typed(link.remote_properties))
        if node == "small":
            link.max_message_size = 1500
        elif node == "forbidden":
            link.source.type = link.target.type = link.source.UNSPECIFIED
            link.condition = Condition("amqp:unauthorized-access", "not for you")
            link.open()
            link.close()
        if link.is_sender:
            self.receivers[node] = link

    def on_message(self, event: Any) -> None:
        node = event.link.target.address
        if node == "fickle" and b'"counter":2' in event.message.body:
            event.session.close()
        if not event.session.state & event.session.LOCAL_ACTIVE:
            return
        show_message(node, event)
        event.delivery.update(Delivery.REJECTED if node == "full" else Delivery.ACCEPTED)
        if event.link.rcv_settle_mode == Link.RCV_FIRST:
            event.delivery.settle()
        self.waiting[node].append(event.message)
        self.forward(node)

    def on_settled(self, event: Any) -> None:
        event.delivery.settle()

    def on_accepted(self, event: Any) -> None:
        show(accepted=event.link.source.address)
        event.delivery.settle()

    def on_sendable(self, event: Any) -> None:
        self.forward(event.link.source.address)

    def forward(self, node: str) -> None:
        link = self.receivers.get(node)
        while link is not None and link.credit and self.waiting[node]:
            link.send(self.waiting[node].pop(0))


async def unwrap(socket: asyncio.StreamReader, server: asyncio.StreamWriter) -> None:
    while True:
        opcode, size = await socket.readexactly(2)
        size &= 0x7F
        if size > 125:
            size = int.from_bytes(await socket.readexactly(2 if size == 126 else 8))
        mask = await socket.readexactly(4)
        payload = bytes(b ^ mask[at % 4] for at, b in enumerate(await socket.readexactly(size)))
        if opcode == PONG:
            show(pong=payload.decode())
        else:
            server.write(payload)


async def wrap(server: asyncio.StreamReader, socket: asyncio.StreamWriter) -> None:
    socket.write(bytes([PING, 5]) + b"hello")
    while payload := await server.read(125):
        socket.write(bytes([BINARY, len(payload)]) + payload)


async def websocket(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    request, *lines = (await reader.readuntil(b"\r\n\r\n")).strip().split(b"\r\n")
    headers = {name.lower(): value for name, _, value in (it.partition(b": ") for it in lines)}
    show(request=request.decode(), protocol=headers[b"sec-websocket-protocol"].decode())
    accept = b64encode(sha1(headers[b"sec-websocket-key"] + RFC_6455_GUID).digest())
    writer.write(
        b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        b"Sec-WebSocket-Protocol: amqp\r\nSec-WebSocket-Accept: " + accept + b"\r\n\r\n"
    )
    from_server, to_server = await asyncio.open_connection("127.0.0.1", 5672)
    await asyncio.gather(unwrap(reader, to_server), wrap(from_server, writer))


async def main() -> None:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("broker.pem", "broker.key")
    front = await asyncio.start_server(websocket, "0.0.0.0", 443, ssl=context)
    threading.Thread(target=Container(Server()).run, daemon=True).start()
    await front.serve_forever()


asyncio.run(main())
