"""A Qpid Proton client of a broker.

amqp_client.py URL receive NODE...            prints `ready`, and then each message
amqp_client.py URL send NODE FORM FILE...     FORM is `data`, `binary`, `string` or `list`
"""

import sys
from pathlib import Path
from typing import Any

from amqp_messages import show_message
from proton import Message, Terminus
from proton.handlers import MessagingHandler
from proton.reactor import Container, LinkOption

URL, COMMAND, *ARGUMENTS = sys.argv[1:]


class Durable(LinkOption):  # type: ignore[misc]
    """RabbitMQ makes the queue that a link names, and all links must agree on its kind."""

    def apply(self, link: Any) -> None:
        terminus = link.source if link.is_receiver else link.target
        if "durable" in terminus.address:
            terminus.durability = Terminus.CONFIGURATION


def message(form: str, body: bytes) -> Any:
    if form == "string":
        return Message(body=body.decode(), durable=True)
    if form == "list":
        return Message(body=[body], durable=True)
    return Message(body=body, inferred=form == "data", subject="ua-data", durable=True)


class Client(MessagingHandler):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(prefetch=500)
        self.nodes: dict[str, str] = {}
        self.unsent: list[str] = []
        self.awaited = 0

    def on_start(self, event: Any) -> None:
        container = event.container
        connection = container.connect(URL, reconnect=False, allow_insecure_mechs=True)
        if COMMAND == "send":
            self.unsent = ARGUMENTS[2:]
            self.awaited = len(self.unsent)
            container.create_sender(connection, ARGUMENTS[0], options=Durable())
            return
        for node in ARGUMENTS:
            self.nodes[container.create_receiver(connection, node, options=Durable()).name] = node
        self.awaited = len(self.nodes)

    def on_link_opened(self, event: Any) -> None:
        if event.link.is_receiver:
            self.awaited -= 1
            if not self.awaited:
                print("ready", flush=True)

    def on_message(self, event: Any) -> None:
        show_message(self.nodes[event.link.name], event)

    def on_sendable(self, event: Any) -> None:
        while self.unsent and event.sender.credit:
            event.sender.send(message(ARGUMENTS[1], Path(self.unsent.pop(0)).read_bytes()))

    def on_accepted(self, event: Any) -> None:
        self.awaited -= 1
        if not self.awaited:
            event.connection.close()


client = Client()
Container(client).run()
sys.exit(client.awaited > 0)
