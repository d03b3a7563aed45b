"""An asyncua server for the client beside it, on port 4840.

It answers by itself what asyncua lacks: Query, HistoryUpdate, and the history of `Recorded`. It
prints those requests, and what is written, as asyncua has decoded them. A read of `Never` gets no
response, and one of `Held` none until a line comes on standard input.
"""

import asyncio
import dataclasses
import enum
import sys
from datetime import datetime
from typing import Any

from asyncua import ua
from asyncua.common.methods import uamethod
from asyncua.server.server import Server
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua import ua_binary
from asyncua.ua.object_ids import ObjectIdNames
from asyncua.ua.status_codes import StatusCodes

released = asyncio.Event()
waiting: set[asyncio.Task[None]] = set()
server = Server()


def ours(name: Any) -> Any:
    namespace: Any = 1
    return ua.NodeId(name, namespace)


def make(kind: str, *members: Any, **named: Any) -> Any:
    """A structure, whose members asyncua types more narrowly than it takes them."""
    return getattr(ua, kind)(*members, **named)


def brief(value: Any) -> str:
    """A structure as its members' values in braces, with no room between them."""
    if isinstance(value, ua.NodeId | ua.QualifiedName):
        return str(value.to_string())
    if isinstance(value, ua.Variant):
        return f"{value.VariantType.name}:{brief(value.Value)}"
    if isinstance(value, ua.StatusCode | enum.Enum):
        return str(value.name)
    if isinstance(value, datetime):
        return value.strftime("%Y-%m-%dT%H:%M:%S")
    if isinstance(value, bytes):
        return value.hex() if len(value) < 100 else f"{len(value)} bytes"
    if isinstance(value, list):
        return f"[{','.join(map(brief, value))}]"
    if dataclasses.is_dataclass(value):
        names = [it.name for it in dataclasses.fields(value) if it.name != "Encoding"]
        return f"{{{','.join(brief(getattr(value, name)) for name in names)}}}"
    return str(value)


def data_set(value: int) -> Any:
    node, kind = make("ExpandedNodeId", "Cell", 1), make("ExpandedNodeId", 58)
    return make("QueryDataSet", node, kind, [ua.Variant(value, ua.VariantType.Int32)])


def query_first(parameters: Any) -> Any:
    print("query_first", brief(parameters))
    good, bad = make("StatusCode"), StatusCodes
    inner = make("DiagnosticInfo", AdditionalInfo="inner")
    operands = [make("StatusCode", bad.BadFilterOperandInvalid)]
    result = make(
        "QueryFirstResult",
        [data_set(1)],
        b"more",
        [make("ParsingResult", good, [make("StatusCode", bad.BadNodeIdUnknown)])],
        [make("DiagnosticInfo", SymbolicId=0, AdditionalInfo="outer", InnerDiagnosticInfo=inner)],
        make("ContentFilterResult", [make("ContentFilterElementResult", good, operands)]),
    )
    header = make("ResponseHeader", StringTable=["symbol"])
    return make("QueryFirstResponse", ResponseHeader=header, Parameters=result)


def query_next(parameters: Any) -> Any:
    print("query_next", brief(parameters))
    return make("QueryNextResponse", Parameters=make("QueryNextResult", [data_set(2)]))


def history_update(parameters: Any) -> Any:
    results = []
    for details in parameters.HistoryUpdateDetails:
        print(type(details).__name__, brief(details))
        values = details.UpdateValues if isinstance(details, ua.UpdateDataDetails) else []
        storage: Any = server.iserver.history_manager.storage
        storage._datachanges[ours("Level")] += values
        good = make("StatusCode")
        results.append(make("HistoryUpdateResult", good, [good] * len(values)))
    return make("HistoryUpdateResponse", Results=results)


def history_read(parameters: Any) -> Any:
    if parameters.NodesToRead[0].NodeId != ours("Recorded"):
        return None
    details = parameters.HistoryReadDetails
    print(type(details).__name__, brief(details))
    values = [ua.DataValue(ua.Variant(0.25))]
    if isinstance(details, ua.ReadEventDetails):
        events = [make("HistoryEventFieldList", [ua.Variant(text)]) for text in ("on", "off")]
        data = make("HistoryEvent", events)
    elif isinstance(details, ua.ReadRawModifiedDetails):
        data = make("HistoryModifiedData", values)
    else:
        data = make("HistoryData", values)
    return make("HistoryReadResponse", Results=[make("HistoryReadResult", HistoryData=data)])


def write(parameters: Any) -> None:
    for node in parameters.NodesToWrite:
        print("written", brief(node.Value.Value))


HANDLERS = {
    "QueryFirst": query_first,
    "QueryNext": query_next,
    "HistoryUpdate": history_update,
    "HistoryRead": history_read,
    "Write": write,
}
stock: Any = UaProcessor._process_message


async def process(processor: Any, kind: Any, header: Any, sequence: Any, body: Any) -> Any:
    service = ObjectIdNames[kind.Identifier].removesuffix("Request_Encoding_DefaultBinary")
    if service != "Read" and service not in HANDLERS:
        return await stock(processor, kind, header, sequence, body)
    parameters: Any = ua_binary.struct_from_binary(getattr(ua, f"{service}Parameters"), body.copy())

    async def later() -> None:
        await released.wait()
        await stock(processor, kind, header, sequence, body)

    if service == "Read":
        node = parameters.NodesToRead[0].NodeId
        if node == ours("Held"):
            print("held")
            waiting.add(asyncio.create_task(later()))
        if node in (ours("Held"), ours("Never")):
            return True
    elif response := HANDLERS[service](parameters):
        processor.send_response(header.RequestHandle, sequence, response)
        return True
    return await stock(processor, kind, header, sequence, body)


def add(_cell: Any, first: int, second: int) -> Any:
    return ua.Variant(first + second, ua.VariantType.Int32)


def mend_inner_diagnostics() -> None:
    """asyncua would encode a DiagnosticInfo within another as an ExtensionObject."""
    binary: Any = ua_binary
    wrapped = binary.extensionobject_to_binary
    binary.extensionobject_to_binary = lambda value: (
        binary.struct_to_binary(value) if isinstance(value, ua.DiagnosticInfo) else wrapped(value)
    )


async def main() -> None:
    mend_inner_diagnostics()
    processor: Any = UaProcessor
    processor._process_message = process
    await server.init()
    server.set_endpoint("opc.tcp://0.0.0.0:4840")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    objects: Any = server.nodes.objects
    cell = await objects.add_object(ours("Cell"), "1:Cell")
    await cell.add_variable(ours("Level"), "1:Level", 0.5)
    await server.iserver.history_manager.storage.new_historized_node(ours("Level"), None)
    number = ua.VariantType.Int32
    await cell.add_method(ours("Add"), "1:Add", uamethod(add), [number, number], [number])
    # asyncua lets a null variable take any value only if its DataType is not a built-in one.
    for name in (f"Any{index}" for index in range(32)):
        node = await objects.add_variable(ours(name), f"1:{name}", None, datatype=ours("Any"))
        await node.set_writable()
    async with server:
        print("ready")
        while await asyncio.to_thread(sys.stdin.readline):
            released.set()


stdout: Any = sys.stdout
stdout.reconfigure(line_buffering=True, encoding="utf-8")
asyncio.run(main())
