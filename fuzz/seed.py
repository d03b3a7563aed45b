#!/usr/bin/env python3
"""Writes the first inputs of a target into a directory, from the test data in the repository.

Usage: seed.py TARGET DIRECTORY. src/lib.rs describes the form of an input.
"""

import json
import pathlib
import re
import struct
import sys
from collections.abc import Iterable, Iterator
from typing import Any

ROOT = pathlib.Path(__file__).resolve().parent.parent
NAMES = """Null Boolean SByte Byte Int16 UInt16 Int32 UInt32 Int64 UInt64 Float Double String
DateTime Guid ByteString XmlElement NodeId ExpandedNodeId StatusCode QualifiedName LocalizedText
ExtensionObject DataValue Variant DiagnosticInfo"""
TYPES = NAMES.split()
RANGE = bytes([28, 1, 11, 0, 0, 11, 0, 0])


def records(parts: Iterable[bytes]) -> bytes:
    return b"".join(struct.pack("<H", len(part)) + part for part in parts)


def field(meta: dict[str, Any]) -> bytes:
    rank = max(meta["value_rank"], 0)
    bounds = [bound if bound < 5 else 0 for bound in meta["array_dimensions"]] or [0] * rank
    kind = RANGE if meta["type"] == "Range" else bytes([TYPES.index(meta["type"])])
    return kind + bytes([rank, min(meta["max_string_length"], 255), *bounds])


def vectors() -> Iterator[tuple[bytes, bytes]]:
    """Each short UADP vector, with the description of its first dataset."""
    for line in (ROOT / "dataplane/uadp/tests/vectors/uadp.jsonl").read_text().splitlines():
        vector = json.loads(line)
        if len(vector["hex"]) < 2000:
            yield b"".join(map(field, vector["fields"][0])), bytes.fromhex(vector["hex"])


def uadp() -> Iterator[bytes]:
    for dataset, datagram in vectors():
        yield bytes([0, 1, 0, 0]) + records([dataset, datagram])
    whole = bytes.fromhex("01 0100 0c 04000000 61626364")
    chunks = [
        bytes.fromhex("c1 80 01 0100") + struct.pack("<HIIi", 1, at, 12, 4) + whole[at : at + 4]
        for at in (8, 0, 4)
    ]
    yield bytes(4) + records([b"", *chunks])


def programs() -> Iterator[bytes]:
    """Each vector before each of the next two of its dataset, so that delta frames have a base."""
    all_vectors = list(vectors())
    for index, (dataset, datagram) in enumerate(all_vectors):
        kin = [other for its, other in all_vectors[index + 1 :] if its == dataset][:2]
        for mask in (0, 0x07, 0x20):
            for changes in (0, 1 + index % 255):
                settings = bytes([0, index & 1, mask, 0, changes])
                yield settings + records([dataset, datagram, *kin, bytes(16)])
    # Every type in every shape as RawData and in a structure, which zeros are a value of.
    for kind in range(1, 31):
        for rank in range(3):
            inner = (
                bytes([1, 6, 16, 0, 12, 16, 3])
                if kind >= 28
                else bytes([4, 1][: (kind >= 26) + (kind == 27)])
            )
            one = bytes([kind]) + inner + bytes([rank, 3] + [2] * rank)
            for mask, dataset in ((0, one), (0x20, bytes([28, 0]) + one + bytes(2))):
                rest = records([dataset, b"\x01\x03" + bytes(80), bytes(16)])
                yield from (bytes([0, 0, mask, 0, changes]) + rest for changes in (0, 0x16, 0x2D))


def binary() -> Iterator[bytes]:
    for _, datagram in vectors():
        # In most vectors the first field comes after these headers and a FieldCount.
        if datagram.startswith(bytes.fromhex("d101ba08010100")) and datagram[7] in (1, 5):
            yield bytes([datagram[7] >> 2]) + datagram[10:]
    for number in range(1, 8):
        yield bytes([2, 1, number]) + bytes(12)
        # Arrays of no element, and of one that is all zeros.
        for count in (0, 1):
            yield bytes([3, number, 0, 0, count]) + bytes(200)
    # DataSetMetaData with one Int32 field.
    name = struct.pack("<i", 1) + b"a"
    int32 = name + bytes.fromhex("00 0000 06 0006 ffffffff") + bytes(28)
    yield bytes.fromhex("03 02 0000 0100") + bytes(16) + name + b"\0\1\0\0\0" + int32 + bytes(28)


def rtps() -> Iterator[bytes]:
    def capture(name: str) -> list[bytes]:
        lines = (ROOT / f"dataplane/rtps/tests/rtps/captures/{name}.hex").read_text().splitlines()
        return [bytes.fromhex(line) for line in lines if not line.startswith("#")]

    settings = bytes([40, 80, 0])
    for peer in ("cyclone", "fastdds"):
        discovery, data = capture(f"{peer}-discovery"), capture(f"{peer}-data")
        yield settings + records(discovery)
        yield settings + records(data)
        yield settings + records(reversed(data))
        for datagram in discovery + data:
            yield settings + records([datagram])
    # An ACKNACK for samples 1 to 3 of the target's writer, and a GAP.
    header = b"RTPS\2\3\1\x10" + bytes(range(12))
    acknack = bytes.fromhex("06011c00 00000107 00000102 00000000 01000000 03000000 000000e0")
    yield settings + records(header + acknack + bytes([count, 0, 0, 0]) for count in range(1, 6))
    gap = "08012000 00000000 00000102 00000000 01000000 00000000 03000000 01000000 00000080"
    yield settings + records([header + bytes.fromhex(gap)])

    # Three samples of three fragments each, a HEARTBEAT_FRAG, a HEARTBEAT and a NACK_FRAG.
    def fragment(sample: int, number: int) -> bytes:
        start = bytes.fromhex("16012400 00001c00 00000000 00000102 00000000")
        place = bytes([sample, 0, 0, 0, number, 0, 0, 0, 1, 0, 4, 0, 12, 0, 0, 0])
        return header + start + place + bytes([sample] * 4)

    fragments = [fragment(sample, number) for number in (3, 1, 2) for sample in (2, 1, 3)]
    controls = [
        header + bytes.fromhex(text)
        for text in (
            "13011800 00000000 00000102 00000000 01000000 02000000 01000000",
            "07011c00 00000000 00000102 00000000 01000000 00000000 03000000 01000000",
            "12012000 00000107 00000102 00000000 01000000 01000000 02000000 000000c0 01000000",
        )
    ]
    yield settings + records(fragments[:4] + controls + fragments[4:] + controls)


def typefiles() -> Iterator[bytes]:
    for line in (ROOT / "dataplane/xtypes/tests/vectors/xcdr.jsonl").read_text().splitlines():
        yield b"\0" + json.loads(line)["idl"].encode()
    tests = ROOT / "controlplane/typefiles/tests/files"
    yield b"\0" + (tests / "everything.idl").read_bytes()
    # The raw strings of these tests are whole documents.
    for name in ("idl.rs", "xml.rs"):
        for text in re.findall(r'r#"(.*?)"#', (tests / name).read_text(), re.DOTALL):
            yield b"\0" + text.encode()
    yield b"\0#define N (1 + 2)\n#if defined(N) && N > 2\ntypedef long T[N];\n#else\n#endif"
    yield b"\1uint8 A=1\nHeader header\nstring<=4[<=2] names\nstring text 'a#' # why\nbool b true"
    yield b"\2<Axis><mode>OFF</mode><faults>HOT</faults><rows/><word><load>-1</load></word></Axis>"
    # A mutable sample of two members.
    payload = bytes.fromhex("000b0000 10000000 07000010 01000000 03000000 05000000")
    for condition in (
        b"serial BETWEEN %0 AND 2 AND NOT (fallback = %2 OR faults['HOT'] = true)",
        b"tables['a']['1'][0] <> null OR wide LIKE %1 OR matrix[5][1] < word.load",
    ):
        yield b"\3" + condition + b"\0" + payload


def dds_vectors() -> Iterator[tuple[dict[str, Any], list[bytes]]]:
    """Each XCDR vector that has TypeObjects, with its minimal and its complete ones."""
    for line in (ROOT / "dataplane/xtypes/tests/vectors/xcdr.jsonl").read_text().splitlines():
        vector, types = json.loads(line), []
        if "minimal_id" not in vector:
            continue
        for number, kind in enumerate(("minimal", "complete")):
            objects = {vector[f"{kind}_id"]: vector[f"{kind}_type_object"]}
            objects |= vector.get("dependent_type_objects", {}).get(kind, {})
            parts = (bytes.fromhex(name + text) for name, text in objects.items())
            types.append(bytes([number]) + records(parts))
        yield vector, types


def xcdr() -> Iterator[bytes]:
    for vector, (minimal, _) in dds_vectors():
        payloads = [bytes.fromhex(vector[field]) for field in vector if field.startswith("xcdr")]
        yield records([minimal, *payloads])


def typeobject() -> Iterator[bytes]:
    # A request of Cyclone DDS 0.10's form for one type.
    member = struct.pack("<4I", 0x4C536065, 23, 19, 1) + b"\xf2" + bytes(14)
    call = struct.pack("<I4x2I", 1, 0x018252D3, len(member)) + member
    for _, types in dds_vectors():
        yield records([*types, b"\0\7\0\0" + bytes(24) + call])


def messages() -> Iterator[bytes]:
    time = "2026-01-31T12:00:00.5Z"
    body = {"UaTypeId": "i=886", "UaEncoding": 1, "UaBody": "AAAAAAAAAAAAAAAAAAAAAA=="}
    values: list[Any] = [
        [[1, 2.5], [None, "NaN"]],
        {"Array": ["On_1"], "Dimensions": [1, 1]},
        {"UaType": 24, "Value": [{"Type": 13, "Body": time}], "Dimensions": [1]},
        {"Value": {"SwitchField": 2, "Value": 1}, "Status": {"Code": 1}, "SourceTimestamp": time},
        {"TypeId": {"IdType": 1, "Id": "a", "Namespace": "urn:a"}, "Body": {"EncodingMask": 1}},
        {"UaTypeId": "i=14533", "Key": "nsu=urn:a;b", "Value": {"UaType": 22, "Value": body}},
        "svr=1;nsu=urn:a%3B;g=72962b91-fa75-4ae6-8d28-b404dc7daf63",
    ]
    described = {"Name": "v", "DataType": "nsu=urn:a;i=1", "ValueRank": -1}
    meta = {
        "Fields": [described | {"Properties": [{"Key": "1:a", "Value": it} for it in values]}],
        "StructureDataTypes": [
            {"DataTypeId": "ns=1;i=1", "StructureDefinition": {"Fields": [described]}}
        ],
    }
    inner = [{"DataSetWriterId": 1, "Timestamp": time, "Payload": {"v": it}} for it in values]
    members: dict[str, dict[str, Any]] = {
        "data": {"Messages": inner},
        "action-request": {"RequestorId": 2, "Messages": inner},
        "metadata": {"DataSetWriterId": 1, "MetaData": meta},
        "status": {"IsCyclic": True, "Status": 2, "NextReportTime": time},
        "connection": {"Connection": {"Address": body, "WriterGroups": [{"DataSetWriters": [{}]}]}},
    }
    for kind, rest in members.items():
        yield json.dumps({"MessageType": f"ua-{kind}", "PublisherId": "1", **rest}).encode()
    yield from (json.dumps({"v": it}).encode() for it in values)


def part14() -> Iterator[bytes]:
    # An ExtensionObject with an empty PubSubConfigurationDataType.
    yield b"\0\1\0" + struct.pack("<HBi", 21154, 1, 9) + bytes(9)
    yield b"\1" + (ROOT / "examples/part14/line4.xml").read_bytes()
    yield b"\2"
    yield from (struct.pack("<BHB", 2, at, 1) for at in range(0, 8192, 128))


def main() -> None:
    target, directory = sys.argv[1:]
    targets = (uadp, programs, binary, part14, rtps, typefiles, xcdr, typeobject)
    seeds = ({function.__name__: function for function in targets} | {"json": messages})[target]
    for number, seed in enumerate(seeds()):
        (pathlib.Path(directory) / f"seed-{number}").write_bytes(seed)


if __name__ == "__main__":
    main()
