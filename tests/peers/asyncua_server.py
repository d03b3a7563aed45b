"""An OPC UA server on asyncua, which obeys a command on each line of standard input."""

import argparse
import asyncio
import dataclasses
import json
import logging
import sys
import uuid
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.common.callback import CallbackType
from asyncua.common.connection import MessageChunk
from asyncua.common.structures104 import new_enum, new_struct, new_struct_field
from asyncua.common.utils import ServiceError
from asyncua.crypto import uacrypto
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemService
from asyncua.server.server import Server
from asyncua.server.user_managers import UserManager
from asyncua.ua.status_codes import StatusCodes

TO_CHUNKS = MessageChunk.message_to_chunks
GUID = uuid.UUID("01020304-0506-0708-090a-0b0c0d0e0f10")
BUILT_IN: dict[str, Any] = {
    "Boolean": True,
    "SByte": -128,
    "Byte": 255,
    "Int16": -32768,
    "UInt16": 65535,
    "Int32": -(2**31),
    "UInt32": 2**32 - 1,
    "Int64": -(2**63),
    "UInt64": 2**64 - 1,
    "Float": 1.5,
    "Double": -2.25,
    "String": "Maß\x1b",
    "DateTime": datetime(2001, 1, 1, tzinfo=UTC),
    "Guid": GUID,
    "ByteString": b"\x00\xff",
    "XmlElement": ua.XmlElement(ua.String("<a/>")),
    "NodeId": ua.NodeId.from_string("ns=3;s=x"),
    "ExpandedNodeId": ua.ExpandedNodeId.from_string("i=7"),
    "StatusCode": ua.StatusCode(ua.UInt32(0x80340000)),
    "QualifiedName": ua.QualifiedName("q", 2),
    "LocalizedText": ua.LocalizedText("Tür", "de"),
    "ExtensionObject": ua.ExtensionObject(
        ua.NodeId.from_string("ns=3;i=9"), ua.ByteString(b"\x01\x02")
    ),
}


class Users(UserManager):
    """Anybody, `operator` with the password `pass wörd`, and the owner of one certificate."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory

    def get_user(
        self, iserver: Any, username: Any = None, password: Any = None, certificate: Any = None
    ) -> User | None:
        strangers = (self.directory / "stranger.der").read_bytes()
        if certificate == strangers or (username and password != "pass wörd"):
            return None
        by_certificate = certificate == (self.directory / "user.der").read_bytes()
        print("login", username or ("certificate" if by_certificate else "anonymous"), flush=True)
        return User(role=UserRole.User)


async def add_nodes(server: Server, namespace: int) -> None:
    async def folder(name: str, values: dict[str, Any], prefix: str, index: int) -> None:
        parent = await server.nodes.objects.add_object(f"ns={index};s={name}", f"{index}:{name}")
        for key, value in values.items():
            node, kind = (
                f"ns={index};s={prefix}{key}",
                ua.NodeId(ua.Int32(ua.Variant(value).VariantType.value)),
            )
            await parent.add_variable(node, f"{index}:{key}", value, datatype=kind)

    await folder("Motor", {"MotorMoves": False, "MotorChangesDirection": False}, "MotionVars.", 1)
    position = {"Longitude": 11.5, "Latitude": 48.25, "Altitude": 500.0}
    await folder("Device", position, "DeviceVars.", namespace)
    for rank, name in enumerate(("Scalars", "Arrays", "Grids")):
        values = {
            kind: ua.Variant((value, [value] * 2, [[value] * 2])[rank], ua.VariantType[kind])
            for kind, value in BUILT_IN.items()
        }
        await folder(name, values, f"{name}.", namespace)

    double, text = ua.VariantType.Double, ua.VariantType.String
    mode = await new_enum(server, namespace, "Mode", ["Idle", "Run"])
    axes = [new_struct_field("X", double), new_struct_field("Y", double)]
    point, _ = await new_struct(server, namespace, "Point", axes)
    fields = [
        new_struct_field("ToolName", text),
        new_struct_field("Mode", mode),
        new_struct_field("Path", point, array=True),
        new_struct_field("Note", text, optional=True),
    ]
    job, _ = await new_struct(server, namespace, "Job", fields)
    own: dict[str, Any] = await server.load_data_type_definitions()
    value = own["Job"](ToolName="drill", Mode=own["Mode"].Run, Path=[own["Point"](X=1.0, Y=2.0)])
    cell = await server.nodes.objects.add_object(namespace, "Cell")
    await cell.add_variable(f"ns={namespace};s=Job", "1:Job", value, datatype=job.nodeid)
    await cell.add_variable(namespace, "Empty", [], ua.VariantType.String)


def show_filters(event: Any, _: Any) -> None:
    for item in event.request_params.ItemsToCreate:
        if isinstance(wanted := item.RequestedParameters.Filter, ua.AggregateFilter):
            configuration = dataclasses.astuple(wanted.AggregateConfiguration)
            parts = wanted.AggregateType.to_string(), wanted.StartTime, wanted.ProcessingInterval
            print("aggregate", *parts, *configuration, flush=True)


def compute_averages() -> None:
    """asyncua has no aggregates. Here each two values of an item stand for an interval."""
    original = MonitoredItemService.datachange_callback
    held: dict[int, float] = {}
    calculated = ua.StatusCode(ua.UInt32(0x401))

    async def changed(self: MonitoredItemService, handle: int, value: Any, *rest: Any) -> None:
        item = self._monitored_items[self._monitored_datachange[handle]]
        if isinstance(item.filter, ua.AggregateFilter):
            if handle not in held:
                held[handle] = value.Value.Value
                return
            mean = (held.pop(handle) + value.Value.Value) / 2
            value = ua.DataValue(ua.Variant(mean), StatusCode=calculated)
        await original(self, handle, value, *rest)

    setattr(MonitoredItemService, original.__name__, changed)
    # It takes any filter for a DataChangeFilter.
    for name in ("Trigger", "DeadbandType"):
        setattr(ua.AggregateFilter, name, getattr(ua.DataChangeFilter(), name))


def open_in_clear(policy: Any, *arguments: Any, **options: Any) -> Any:
    """Leaves an OpenSecureChannel response unsigned, whatever the channel's policy."""
    opens = options.get("message_type") == ua.MessageType.SecureOpen
    return TO_CHUNKS(SecurityPolicyNone() if opens else policy, *arguments, **options)


def lose_next_message(forget: bool) -> None:
    """The next message with data is not sent. If it is forgotten, Republish fails too."""
    original = InternalSubscription._pop_publish_result

    def pop(self: InternalSubscription) -> ua.PublishResult:
        result = original(self)
        if not result.NotificationMessage.NotificationData:
            return result
        setattr(InternalSubscription, original.__name__, original)
        if forget:
            self._not_acknowledged_results.clear()
        return original(self)

    setattr(InternalSubscription, original.__name__, pop)


async def obey(server: Server, directory: Path, namespace: int, line: str) -> None:
    command, *words = line.split(maxsplit=3)
    if command in ("set", "bad"):
        name = words[0] if "=" in words[0] else f"ns={namespace};s={words[0]}"
        value = ua.DataValue(StatusCode=ua.StatusCode(ua.UInt32(StatusCodes.BadSensorFailure)))
        if command == "set":
            variant = ua.Variant(json.loads(words[2]), ua.VariantType[words[1]])
            value = ua.DataValue(variant, SourceTimestamp=BUILT_IN["DateTime"])
        await server.write_attribute_value(ua.NodeId.from_string(name), value)
    elif command == "event":
        generator = await server.get_event_generator()
        generator.event.Severity = int(words[0])
        await generator.trigger(message=words[1])
    elif command == "lose":
        lose_next_message(forget=words[0] == "forever")
    elif command == "hang-up":
        if words == ["and-forget-sessions"]:
            server.iserver._external_sessions.clear()
        for transport in list(server.iserver.asyncio_transports):
            transport.abort()
    elif command == "distrust":

        async def refuse(*_: Any) -> None:
            raise ServiceError(StatusCodes.BadCertificateUntrusted)

        server.set_certificate_validator(refuse)
    elif command == "certificate":
        await server.load_certificate(directory / f"{words[0]}.der")
        server.iserver.endpoints.clear()
        server._policies.clear()
        await server._setup_server_nodes()
    elif command == "chain":
        issuers = [await uacrypto.load_certificate(directory / f"{it}.der") for it in words]
        for policy in server._policies:
            policy.certificate_chain = issuers
        for endpoint in server.iserver.endpoints:
            endpoint.ServerCertificate += b"".join(map(uacrypto.der_from_x509, issuers))
    elif command == "open-in-clear":
        setattr(MessageChunk, "message_to_chunks", staticmethod(open_in_clear))  # noqa: B010
    print("done", flush=True)


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--certificates", type=Path, help="what certificates.py wrote")
    parser.add_argument("--renumber", action="store_true", help="put a namespace before ours")
    options = parser.parse_args()
    logging.disable(logging.WARNING)

    directory = options.certificates
    server = Server(user_manager=Users(directory) if directory else None)
    await server.init()
    server.set_endpoint("opc.tcp://10.1.0.2:4840")
    await server.set_application_uri("urn:example:server")
    if directory:
        await server.load_certificate(directory / "server.der")
        await server.load_private_key(directory / "server-key.pem")
    if options.renumber:
        await server.register_namespace("urn:example:newcomer")
    namespace = await server.register_namespace("urn:example:device")
    await add_nodes(server, namespace)
    compute_averages()
    server.subscribe_server_callback(CallbackType.ItemSubscriptionCreated, show_filters)
    async with server:
        print("ready", flush=True)
        while line := await asyncio.to_thread(sys.stdin.readline):
            await obey(server, directory, namespace, line.strip())


asyncio.run(main())
