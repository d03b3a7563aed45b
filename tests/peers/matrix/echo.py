"""Cyclone DDS 11 in the matrix of types. See ../README.md."""

import os
import select
import sys
from dataclasses import dataclass
from typing import Any

from cyclonedds.core import DDSException, Policy, Qos
from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import annotations, make_idl_struct, types
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic
from cyclonedds.util import duration

POLL_SECONDS = 0.02

Point = make_idl_struct("Point", "cell::Point", dict.fromkeys("xy", types.float64))
annotations.nested(annotations.final(Point))
Sequence: Any = types.sequence
Floats = Sequence[types.float32]
Int32: Any = types.int32

# Each word is a member: its name, its type, and its id in a mutable type.
MEMBERS: dict[str, tuple[str, Any, int]] = {
    "axis!": ("axis", types.uint16, 0),
    "position": ("position", types.float64, 1),
    "count": ("position", types.int32, 1),
    "label": ("label", str, 2),
    "at": ("at", Point, 3),
    "currents": ("currents", Floats, 4),
    "currents?": ("currents", Floats | None, 4),
    "extra": ("extra", types.int32, 9),
    "extra!": ("extra", types.int32, 9),
    "extra?": ("extra", Int32 | None, 9),
}
TYPES = {
    "Plain": "final axis! position label at currents",
    "Growing": "appendable axis! position label at currents",
    "Changing": "mutable axis! position label at currents",
    "Sparse": "appendable axis! position label extra? at currents?",
    "Longer": "appendable axis! position label at currents extra",
    "Shorter": "appendable axis! position label",
    "Shuffled": "mutable extra at label position axis!",
    "PlainLonger": "final axis! position label at currents extra",
    "Retyped": "mutable axis! count label",
    "Rekeyed": "mutable axis! position label extra!",
}


def define(name: str) -> Any:
    extensibility, *words = TYPES[name].split()
    fields: dict[str, Any] = {}
    marks: dict[str, Any] = {}
    for word in words:
        member, fields[MEMBERS[word][0]], member_id = MEMBERS[word]
        marks[member] = {"key": True} if word.endswith("!") else {}
        if extensibility == "mutable":
            marks[member]["id"] = member_id
    kind = make_idl_struct(name, f"cell::{name}", fields, field_annotations=marks)
    return getattr(annotations, extensibility)(kind)


@dataclass
class Echo:
    name: str
    reader: Any
    writer: Any
    matched: int = 0

    def serve(self) -> None:
        matched = self.reader.get_subscription_matched_status().current_count
        matched += self.writer.get_publication_matched_status().current_count
        if matched != self.matched:
            print(f"matched {self.name} {matched}", flush=True)
            self.matched = matched
        for sample in self.reader.take(10):
            if sample.sample_info.valid_data:
                values = f"{sample.axis} {sample.position:g} {sample.label}"
                print(f"sample {self.name} {values}", flush=True)
                self.writer.write(sample)


def main() -> None:
    interface, *cases = sys.argv[1:]
    os.environ["CYCLONEDDS_URI"] = (
        f'<General><Interfaces><NetworkInterface name="{interface}"/></Interfaces></General>'
        "<Discovery><LeaseDuration>60s</LeaseDuration></Discovery>"
    )
    participant = DomainParticipant()
    kinds = {name: define(name) for name in TYPES}
    echoes = []
    for case in cases:
        name, kind, representation = case.split(":")
        old = representation == "XCDR1"
        qos = Qos(
            Policy.Reliability.Reliable(duration(seconds=10)),
            Policy.DataRepresentation(
                use_cdrv0_representation=old, use_xcdrv2_representation=not old
            ),
        )
        try:
            reader = DataReader(participant, Topic(participant, f"in/{name}", kinds[kind]), qos)
            writer = DataWriter(participant, Topic(participant, f"out/{name}", kinds[kind]), qos)
            echoes.append(Echo(name, reader, writer))
        except DDSException:
            print(f"refused {name}", flush=True)
    print("ready", flush=True)
    while not select.select([sys.stdin], [], [], POLL_SECONDS)[0]:
        for echo in echoes:
            echo.serve()


main()
