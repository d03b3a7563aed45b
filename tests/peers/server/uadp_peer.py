"""A publisher and subscriber on asyncua's UADP codec, which can give each field its own status."""

import asyncio
import socket
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.pubsub import uadp
from asyncua.ua.status_codes import StatusCodes
from scenario import plain, until

GROUP = "239.0.0.1", 4840
OWN_ADDRESS = "10.2.0.2"
PUBLISHER = 1
U: Any = uadp


def field(value: Any, kind: str = "Double", status: str = "Good") -> ua.DataValue:
    code = ua.StatusCode(getattr(StatusCodes, status))
    return ua.DataValue(ua.Variant(value, ua.VariantType[kind]), code)


class Uadp(asyncio.DatagramProtocol):
    """It repeats the key frames in `sending`, and keeps those of the gateway."""

    def __init__(self) -> None:
        self.sending: dict[int, list[ua.DataValue]] = {}
        self.frames: dict[int, list[Any]] = {}
        self.events: dict[int, list[list[Any]]] = {}
        self.announcements: list[bytes] = []
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)

    async def start(self) -> "Uadp":
        own = socket.inet_aton(OWN_ADDRESS)
        membership = socket.inet_aton(GROUP[0]) + own
        self.socket.bind(GROUP)
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, own)
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, sock=self.socket)
        self.task = asyncio.create_task(self.repeat())
        return self

    async def repeat(self) -> None:
        while True:
            for writer, fields in self.sending.items():
                message = U.UadpNetworkMessage(U.UadpHeader(ua.UInt16(PUBLISHER)))
                message.DataSetPayloadHeader = [writer]
                message.Payload = [U.UadpDataSetDataValue(Data=fields)]
                self.socket.sendto(message.to_binary(), GROUP)
            await asyncio.sleep(0.05)

    def datagram_received(self, data: bytes, _: Any) -> None:
        has_payload_header = data[0] & 0x40
        if not has_payload_header:
            self.announcements.append(data)
            return
        message = U.UadpNetworkMessage.from_binary(Buffer(data))
        for writer, body in zip(message.DataSetPayloadHeader, message.Payload, strict=True):
            if isinstance(body, U.UadpDataSetDataValue):
                self.frames[writer] = [plain(it) for it in body.Data]
            elif isinstance(body, U.UadpDataSetVariant):
                self.events.setdefault(writer, []).append([it.Value for it in body.Data])

    def latest(self, writer: int, position: int) -> Any:
        frame = self.frames.get(writer, [])
        return frame[position] if position < len(frame) else None

    async def shows(self, writer: int, position: int, value: Any, status: str = "Good") -> None:
        await until(lambda: self.latest(writer, position), (value, status))
