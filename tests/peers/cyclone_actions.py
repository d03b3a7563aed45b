"""A Cyclone DDS replier or client on the topics `NAME/request` and `NAME/reply`.

The types are `Move_Request` and `Move_Reply`. A replier prints `ran TARGET TICKET` for each
request, and answers as `counting_server.py` does. A client writes the request `TARGET TICKET NOTE`
for each such line of standard input, with the ticket as its id, and prints
`reply TICKET STATUS DOUBLE ECHO`.
"""

import argparse
import os
import sys
import threading
from pathlib import Path

from cyclone_echo import last_type
from cyclonedds.core import Policy, Qos
from cyclonedds.domain import DomainParticipant
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic
from cyclonedds.util import duration

POLL_SECONDS = 0.005
BAD_INVALID_STATE = 0x80AF0000
CLIENT_ID = 77


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("role", choices=["replier", "client"])
    parser.add_argument("name")
    parser.add_argument("--idl", type=Path, required=True)
    parser.add_argument("--interface", required=True)
    options = parser.parse_args()

    interface = f'<NetworkInterface name="{options.interface}"/>'
    os.environ["CYCLONEDDS_URI"] = (
        f"<General><Interfaces>{interface}</Interfaces></General>"
        "<Discovery><LeaseDuration>60s</LeaseDuration></Discovery>"
    )
    request, reply = (last_type(options.idl, f"Move_{kind}") for kind in ("Request", "Reply"))
    participant = DomainParticipant()
    qos = Qos(Policy.Reliability.Reliable(duration(seconds=10)), Policy.History.KeepAll)
    requests = Topic(participant, f"{options.name}/request", request)
    replies = Topic(participant, f"{options.name}/reply", reply)
    is_client = options.role == "client"
    reader = DataReader(participant, replies if is_client else requests, qos)
    writer = DataWriter(participant, requests if is_client else replies, qos)
    print("ready", flush=True)

    def ask() -> None:
        for target, ticket, note in map(str.split, sys.stdin):
            writer.write(request(CLIENT_ID, int(ticket), int(target), int(ticket), note))

    stdin = threading.Thread(target=ask, daemon=True)
    stdin.start()
    reported = 0
    while stdin.is_alive():
        matched = reader.get_subscription_matched_status().current_count
        matched += writer.get_publication_matched_status().current_count
        if matched != reported:
            print(f"matched {matched}", flush=True)
            reported = matched
        for it in reader.take(1000):
            if not it.sample_info.valid_data:
                continue
            if is_client:
                print("reply", it.request_id, hex(it.status), it.doubled, it.echo, flush=True)
                continue
            print("ran", it.target_id, it.ticket, flush=True)
            status = BAD_INVALID_STATE if it.note == "jam" else 0
            writer.write(reply(it.client_id, it.request_id, status, it.ticket * 2, it.note[::-1]))
        stdin.join(POLL_SECONDS)


main()
