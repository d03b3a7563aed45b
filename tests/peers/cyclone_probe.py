"""The QoS probe on Cyclone DDS 11. README.md describes its commands and its output."""

import os
import select
import sys
import time
from dataclasses import dataclass
from typing import Any

from cyclonedds.core import InstanceState, Policy, Qos
from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import IdlStruct, annotations, types
from cyclonedds.pub import DataWriter, Publisher
from cyclonedds.sub import DataReader, Subscriber
from cyclonedds.topic import Topic
from cyclonedds.util import duration

POLL_SECONDS = 0.02


@dataclass
@annotations.final
class Probe(IdlStruct, typename="Probe"):
    name: str
    annotations.key("name")
    value: types.uint32
    blob: types.sequence[types.byte]  # type: ignore[type-arg]


def pattern(value: int, size: int) -> bytes:
    period = bytes((index + value) % 256 for index in range(251))
    return (period * (size // 251 + 1))[:size]


def qos_of(given: dict[str, str], writes: bool) -> Qos:
    def span(key: str, default: int = duration(infinite=True)) -> int:
        return int(given[key].removesuffix("ms")) * 1_000_000 if key in given else default

    liveliness = {
        "automatic": Policy.Liveliness.Automatic,
        "manual_by_participant": Policy.Liveliness.ManualByParticipant,
        "manual_by_topic": Policy.Liveliness.ManualByTopic,
    }[given.get("liveliness", "automatic")]
    by_value = {
        "best_effort": Policy.Reliability.BestEffort,
        "transient_local": Policy.Durability.TransientLocal,
        "exclusive": Policy.Ownership.Exclusive,
        "by_source_timestamp": Policy.DestinationOrder.BySourceTimestamp,
    }
    xcdr2 = given.get("data_representation") == "xcdr2"
    policies: list[Any] = [
        Policy.History.KeepAll,
        Policy.Deadline(span("deadline")),
        Policy.LatencyBudget(span("latency_budget", 0)),
        liveliness(span("lease_duration")),
        Policy.DataRepresentation(not xcdr2, xcdr2),
        *(by_value[value] for value in given.values() if value in by_value),
    ]
    if given.get("reliability") != "best_effort":
        policies.append(Policy.Reliability.Reliable(duration(seconds=30)))
    if writes:
        policies.append(Policy.Lifespan(span("lifespan")))
        policies.append(Policy.OwnershipStrength(int(given.get("ownership_strength", "0"))))
        policies.append(Policy.WriterDataLifecycle(False))
    return Qos(*policies)


class Endpoint:
    def __init__(self, participant: DomainParticipant, words: list[str]) -> None:
        role, self.id, name, *pairs = words
        given = dict(pair.split("=") for pair in pairs)
        self.writes = role == "writer"
        partition = Qos(Policy.Partition([given.get("partition", "")]))
        group: Any = (Publisher if self.writes else Subscriber)(participant, partition)
        kind: Any = DataWriter if self.writes else DataReader
        self.entity = kind(group, Topic(participant, name, Probe), qos_of(given, self.writes))
        self.counts: dict[str, int] = {}
        self.names: dict[int, str] = {}

    def change(self, verb: str, name: str, value: int = 0, size: int = 0, age: int = 0) -> None:
        call = getattr(self.entity, "unregister_instance" if verb == "unregister" else verb)
        blob: Any = pattern(value, size)
        call(Probe(name, value, blob), time.time_ns() - duration(seconds=age))

    def count(self, what: str, number: int) -> None:
        if self.counts.get(what, 0) != number:
            self.counts[what] = number
            print(what, self.id, number)

    def look(self) -> None:
        entity = self.entity
        if self.writes:
            self.count("incompatible", entity.get_offered_incompatible_qos_status().total_count)
            self.count("matched", entity.get_publication_matched_status().current_count)
            return
        self.count("incompatible", entity.get_requested_incompatible_qos_status().total_count)
        self.count("matched", entity.get_subscription_matched_status().current_count)
        self.count("alive", entity.get_liveliness_changed_status().alive_count)
        for sample in entity.take(16):
            info = sample.sample_info
            if info.valid_data:
                self.names[info.instance_handle] = sample.name
                intact = bytes(sample.blob) == pattern(sample.value, len(sample.blob))
                word = "sample" if intact else "corrupt"
                print(word, self.id, sample.name, sample.value, len(sample.blob))
            if info.instance_state != InstanceState.Alive:
                disposed = info.instance_state == InstanceState.NotAliveDisposed
                word = "disposed" if disposed else "no_writers"
                print(word, self.id, self.names.get(info.instance_handle))


def main() -> None:
    os.environ["CYCLONEDDS_URI"] = (
        f'<General><Interfaces><NetworkInterface name="{sys.argv[2]}"/></Interfaces></General>'
        "<Discovery><LeaseDuration>60s</LeaseDuration></Discovery>"
    )
    participant = DomainParticipant()
    endpoints: dict[str, Endpoint] = {}
    print("ready")
    rest = ""
    while True:
        sys.stdout.flush()
        if select.select([0], [], [], POLL_SECONDS)[0]:
            text = os.read(0, 4096).decode()
            if not text:
                return
            *lines, rest = (rest + text).split("\n")
            for words in map(str.split, lines):
                if words[0] in ("writer", "reader"):
                    endpoints[words[1]] = Endpoint(participant, words)
                else:
                    endpoints[words[1]].change(words[0], words[2], *map(int, words[3:]))
        for endpoint in endpoints.values():
            endpoint.look()


main()
