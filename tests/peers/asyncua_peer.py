"""A publisher or subscriber of the dataset Axis, on asyncua's PubSub stack."""

import argparse
import asyncio
import sys

from asyncua import ua
from asyncua.pubsub.connection import PubSubConnection
from asyncua.pubsub.dataset import DataSetMeta, DataSetValue, PublishedDataSet, PubSubDataSource
from asyncua.pubsub.pubsub import PubSub
from asyncua.pubsub.reader import DataSetReader, ReaderGroup
from asyncua.pubsub.udp import UdpSettings
from asyncua.pubsub.writer import DataSetWriter, WriterGroup

AXIS = ua.String("Axis")
FIELDS = {
    "counter": ua.VariantType.UInt32,
    "position": ua.VariantType.Double,
    "id": ua.VariantType.UInt16,
    "enabled": ua.VariantType.Boolean,
}


def report(values: list[float]) -> None:
    """Prints a sample as the other peers do."""
    counter, position, key, enabled = values
    text = f"counter={counter} position={position:.17g} id={key} enabled={str(enabled).lower()}"
    print(f"sample {AXIS} 0 {text}", flush=True)


class Source(PubSubDataSource):
    """Holds the writer group back until a sample is asked for, so that each is sent once."""

    def __init__(self) -> None:
        self.requested = asyncio.Semaphore(0)
        self.counter = 0

    async def on_get_value(self) -> list[ua.DataValue]:
        await self.requested.acquire()
        counter = self.counter
        self.counter += 1
        values = [counter, counter * 1234.5 - 0.25, counter % 3, counter % 2 == 1]
        report(values)
        pairs = zip(values, FIELDS.values(), strict=True)
        return [ua.DataValue(ua.Variant(value, kind)) for value, kind in pairs]


class Sink:
    """Prints the good samples: asyncua passes on even those of an invalid message."""

    async def on_dataset_received(self, meta: DataSetMeta, fields: list[DataSetValue]) -> None:
        values = [field.Value for field in fields]
        if values and all(not v.StatusCode or v.StatusCode.is_good() for v in values):
            report([v.Value.Value for v in values if v.Value])

    async def on_state_change(self, meta: DataSetMeta, state: ua.PubSubState) -> None:
        print(f"the reader is {state.name}", file=sys.stderr)

    def get_subscribed_dataset(self) -> ua.ExtensionObject:
        return ua.ExtensionObject()


def writer_group(encoding: str) -> WriterGroup:
    writer = DataSetWriter.new_uadp(
        AXIS, AXIS, ua.UInt16(1), datavalue=encoding == "data-value", raw=encoding == "raw"
    )
    group: WriterGroup = WriterGroup.new_uadp(
        AXIS, ua.UInt16(1), publishing_interval=ua.Duration(10), writer=[writer]
    )
    return group


def reader_group(publisher_id: int, meta: DataSetMeta) -> ReaderGroup:
    publisher = ua.Variant(ua.UInt16(publisher_id))
    any_group = ua.UInt16(0)
    reader = DataSetReader.new(
        publisher, any_group, ua.UInt16(1), meta, enabled=True, subscribed=Sink()
    )
    group: ReaderGroup = ReaderGroup.new(name=AXIS, reader=[reader], enable=True)
    return group


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("role", choices=["read", "write"])
    parser.add_argument("--encoding", choices=["variant", "data-value", "raw"], default="variant")
    parser.add_argument("--publisher-id", type=int, default=1)
    parser.add_argument("--interface", help="has no effect: asyncua takes the default route")
    options = parser.parse_args()

    meta = DataSetMeta.Create(AXIS)
    for name, kind in FIELDS.items():
        meta.add_scalar(ua.String(name), kind)
    source = Source()
    writes = options.role == "write"
    connection = PubSubConnection.udp_uadp(
        "connection",
        ua.UInt64(options.publisher_id),
        UdpSettings(Url="opc.udp://239.0.0.1:4840"),
        reader_groups=[] if writes else [reader_group(options.publisher_id, meta)],
        writer_groups=[writer_group(options.encoding)] if writes else [],
    )
    stack = PubSub.new(datasets=[PublishedDataSet.Create(AXIS, meta, source)])
    await stack.add_connection(connection)
    await stack.start()
    print("ready", flush=True)
    while line := await asyncio.to_thread(sys.stdin.readline):
        for _ in range(int(line)):
            source.requested.release()


asyncio.run(main())
