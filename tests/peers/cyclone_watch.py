"""Cyclone DDS readers of several topics, which print each sample and each instance's end."""

import argparse
import json
import os
import sys
import threading
from pathlib import Path

from cyclone_echo import POLL_SECONDS, last_type, plain
from cyclonedds.core import InstanceState, Policy, Qos
from cyclonedds.domain import DomainParticipant
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic
from cyclonedds.util import duration


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--idl", type=Path, required=True)
    parser.add_argument("--interface", required=True)
    parser.add_argument("--durable", action="store_true")
    parser.add_argument("topics", nargs="+", metavar="TOPIC=TYPE")
    options = parser.parse_args()

    interface = f'<NetworkInterface name="{options.interface}"/>'
    os.environ["CYCLONEDDS_URI"] = (
        f"<General><Interfaces>{interface}</Interfaces></General>"
        "<Discovery><LeaseDuration>60s</LeaseDuration></Discovery>"
    )
    participant = DomainParticipant()
    durability = Policy.Durability.TransientLocal if options.durable else Policy.Durability.Volatile
    qos = Qos(Policy.Reliability.Reliable(duration(seconds=10)), Policy.History.KeepAll, durability)
    readers = {
        topic: DataReader(participant, Topic(participant, topic, last_type(options.idl, kind)), qos)
        for topic, kind in (pair.split("=") for pair in options.topics)
    }
    print("ready", flush=True)

    stdin = threading.Thread(target=sys.stdin.read, daemon=True)
    stdin.start()
    reported = 0
    while stdin.is_alive():
        statuses = (reader.get_subscription_matched_status() for reader in readers.values())
        if (matched := sum(status.current_count for status in statuses)) != reported:
            print(f"matched {matched}", flush=True)
            reported = matched
        for topic, reader in readers.items():
            samples = reader.take(1000)
            for sample in samples:
                if sample.sample_info.valid_data:
                    print(topic, json.dumps(sample, default=plain), flush=True)
            states = {
                it.sample_info.instance_handle: it.sample_info.instance_state for it in samples
            }
            for state in states.values():
                if state != InstanceState.Alive:
                    print(topic, '"withdrawn"', flush=True)
        stdin.join(POLL_SECONDS)


main()
