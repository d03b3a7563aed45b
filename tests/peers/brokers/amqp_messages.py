"""How the Qpid Proton peers print what they see: a line of JSON each."""

import json
from threading import Lock
from typing import Any

# The server prints from two threads.
OUTPUT = Lock()


def typed(properties: dict[Any, Any] | None) -> dict[str, str]:
    """Each value after the name of its AMQP type, as in `ushort 3`."""
    return {str(key): describe(value) for key, value in (properties or {}).items()}


def describe(value: Any) -> str:
    plain = int(value) if isinstance(value, int) else value
    return f"{type(value).__name__} {plain}"


def show(**members: Any) -> None:
    with OUTPUT:
        print(json.dumps(members, default=str), flush=True)


def show_message(node: str, event: Any) -> None:
    message = event.message
    show(
        node=node,
        settled=event.delivery.settled,
        durable=message.durable,
        id=message.id,
        subject=message.subject,
        content_type=message.content_type,
        content_encoding=message.content_encoding,
        to=message.address,
        reply_to=message.reply_to,
        group_id=message.group_id,
        life=round(message.expiry_time - message.creation_time),
        properties=typed(message.properties),
        is_data_section=message.inferred,
        body=list(message.body),
    )
