"""A Cyclone DDS reader of any IDL type, which prints each sample and may write it back."""

import argparse
import dataclasses
import enum
import json
import os
import re
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

from cyclonedds.core import Policy, Qos
from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import IdlBitmask, IdlUnion
from cyclonedds.idl._typesupport.DDS.XTypes import (
    EK_COMPLETE,
    TK_ALIAS,
    TK_INT8,
    TK_UINT8,
    TypeIdentifier,
    TypeMapping,
)
from cyclonedds.idl._xt_builder import XTInterpreter
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic
from cyclonedds.util import duration

POLL_SECONDS = 0.02
# The system's idlc takes these two types for `char` and `octet`, so aliases carry them through it.
STAND_INS = {"stand_in_int8": TK_INT8, "stand_in_uint8": TK_UINT8}


def restore(part: Any, kinds: dict[Any, int]) -> None:
    """Turns each TypeIdentifier in `part` that is among `kinds` into that primitive."""
    if isinstance(part, TypeIdentifier) and part.discriminator == EK_COMPLETE and part in kinds:
        part.set(kinds[part], None)
    elif isinstance(part, IdlUnion):
        restore(part.value, kinds)
    elif isinstance(part, list):
        for item in part:
            restore(item, kinds)
    elif dataclasses.is_dataclass(part):
        restore(list(vars(part).values()), kinds)


def last_type(idl: Path, name: str = r"\w+") -> Any:
    """The class of the file's last type, or of the one with this name.

    The binding's own idlc crashes. So the system's compiles the file to C, and the class is made
    from the TypeObjects in that.
    """
    with tempfile.TemporaryDirectory() as directory:
        text = re.sub(r"\b(u?int8)\b", r"::stand_in_\1", idl.read_text())
        typedefs = "".join(f"typedef octet {name}; " for name in STAND_INS)
        (Path(directory) / idl.name).write_text(typedefs + text)
        command = ["idlc", "-I", str(idl.resolve().parent), idl.name]
        subprocess.run(command, cwd=directory, check=True, stdout=sys.stderr)
        source = (Path(directory) / f"{idl.stem}.c").read_text()
    octets = re.findall(rf"#define TYPE_MAP_CDR_{name} .*\{{([^}}]*)\}}", source)[-1]
    serialized = bytes(int(octet, 16) for octet in re.findall(r"0x\w\w", octets))
    mapping = TypeMapping.deserialize(serialized, has_header=False, use_version_2=True)
    pairs: Any = mapping.identifier_object_pair_complete
    objects = {pair.type_identifier: pair.type_object for pair in pairs}
    kinds = {
        identifier: STAND_INS[alias.header.detail.type_name]
        for identifier, each in objects.items()
        if each.complete.discriminator == TK_ALIAS
        and (alias := each.complete.value).header.detail.type_name in STAND_INS
    }
    restore(list(objects.values()), kinds)
    return XTInterpreter.xt_to_class(pairs[0].type_identifier, objects)[0]


def plain(value: Any) -> Any:
    """What `json` cannot write by itself. A union is its discriminator and value."""
    if isinstance(value, IdlUnion):
        return value.get()
    if isinstance(value, IdlBitmask):
        return value.as_mask()
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, bytes):
        return list(value)
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--idl", type=Path, required=True)
    parser.add_argument("--read", metavar="TOPIC", required=True)
    parser.add_argument("--write", metavar="TOPIC")
    parser.add_argument("--interface", required=True)
    options = parser.parse_args()

    interface = f'<NetworkInterface name="{options.interface}"/>'
    os.environ["CYCLONEDDS_URI"] = (
        f"<General><Interfaces>{interface}</Interfaces></General>"
        "<Discovery><LeaseDuration>60s</LeaseDuration></Discovery>"
    )
    kind = last_type(options.idl)
    participant = DomainParticipant()
    qos = Qos(Policy.Reliability.Reliable(duration(seconds=10)), Policy.History.KeepAll)
    reader = DataReader(participant, Topic(participant, options.read, kind), qos)
    writer = options.write and DataWriter(participant, Topic(participant, options.write, kind), qos)
    print("ready", flush=True)

    stdin = threading.Thread(target=sys.stdin.read, daemon=True)
    stdin.start()
    reported = 0
    while stdin.is_alive():
        matched = reader.get_subscription_matched_status().current_count
        matched += writer.get_publication_matched_status().current_count if writer else 0
        if matched != reported:
            print(f"matched {matched}", flush=True)
            reported = matched
        for sample in reader.take(100):
            if sample.sample_info.valid_data:
                line = {"instance": sample.sample_info.instance_handle, "value": sample}
                print(json.dumps(line, default=plain), flush=True)
                if writer:
                    writer.write(sample)
        stdin.join(POLL_SECONDS)


if __name__ == "__main__":
    main()
