"""Chunks that the server must refuse on each kind of channel, and ranges within a string."""

import asyncio
import socket
import struct
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies as policies
from asyncua.ua.attribute_ids import AttributeIds
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from scenario import (
    DIRECTORY,
    PATIENCE,
    URL,
    Watcher,
    client,
    node,
    plain,
    same,
    status,
    step,
    until,
)

Mode = ua.MessageSecurityMode
SECURE = "Basic256Sha256"
TRUSTED = (DIRECTORY / "server.der").read_bytes()
OWN = x509.load_der_x509_certificate((DIRECTORY / "state/pki/own/cert.der").read_bytes())
HUGE = b"MSGF\xff\xff\xff\xff"
OPEN, GET_ENDPOINTS, ACTIVATE, PASSWORD_TOKEN, STATUS_RESULT = 446, 428, 467, 324, 301


def words(*numbers: int) -> bytes:
    return struct.pack(f"<{len(numbers)}I", *numbers)


def sized(data: bytes) -> bytes:
    return words(len(data)) + data


def chunk(kind: bytes, rest: bytes) -> bytes:
    return kind + words(8 + len(rest)) + rest


def extension(kind: int, body: bytes) -> bytes:
    return struct.pack("<BBHB", 1, 0, kind, 1) + sized(body)


def request(kind: int, fields: bytes, additional: bytes = bytes(3)) -> bytes:
    return struct.pack("<BBH", 1, 0, kind) + bytes(26) + additional + fields


def opening(policy: str, rest: bytes, certificate: bytes = b"", kind: bytes = b"OPNF") -> bytes:
    uri = f"http://opcfoundation.org/UA/SecurityPolicy#{policy}".encode()
    thumbprint = OWN.fingerprint(hashes.SHA1()) if certificate else b""
    return chunk(kind, words(0) + sized(uri) + sized(certificate) + sized(thumbprint) + rest)


def clear_opening(number: int = 1, mode: int = 1, additional: bytes = bytes(3)) -> bytes:
    fields = words(0, number > 1, mode, 0, 60_000)
    return opening("None", words(number, number) + request(OPEN, fields, additional))


def encrypted(plain: bytes) -> bytes:
    key = OWN.public_key()
    assert isinstance(key, rsa.RSAPublicKey)
    return key.encrypt(plain, padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA1(), None))


HELLO = chunk(b"HELF", words(0, 65_535, 65_535, 0, 0) + sized(URL.encode()))
ENDPOINTS = sized(URL.encode()) + words(0, 0)
NESTED = extension(STATUS_RESULT, words(0) + b"\x40" * 60_000 + b"\0")


class Raw:
    """A connection on which each of `greetings` has had its answer."""

    def __init__(self, *greetings: bytes) -> None:
        url = urlsplit(URL)
        self.socket = socket.create_connection((str(url.hostname), url.port or 0), PATIENCE)
        self.answers = self.socket.makefile("rb")
        self.channel = bytes(4)
        for greeting, kind in zip(greetings, (b"ACKF", b"OPNF"), strict=False):
            answer = self.ask(greeting)
            same(answer[:4], kind)
            self.channel = answer[8:12]

    def ask(self, data: bytes) -> bytes:
        self.socket.sendall(data)
        header = self.answers.read(8)
        return header + self.answers.read(int.from_bytes(header[4:], "little") - 8)

    def message(self, body: bytes, number: int = 2, kind: bytes = b"MSGF") -> bytes:
        return chunk(kind, self.channel + words(1, number, 2) + body)

    def is_refused(self, data: bytes, why: str) -> None:
        before = refusals()
        same(self.ask(data)[:4], b"ERRF")
        same(refusals(), before + 1)
        assert why in status("last_refusal"), status("last_refusal")
        self.answers.close()
        self.socket.close()


def refusals() -> int:
    return int(status("refused", "bad_chunk") or 0)


def strangers() -> None:
    Raw().is_refused(HUGE, "announced")
    Raw().is_refused(chunk(b"MSGF", bytes(40)), "impossible")
    for first, why in (
        (opening(SECURE, bytes(257), TRUSTED), "not sealed"),
        (opening(SECURE, b"", TRUSTED), "not sealed"),
        (opening(SECURE, encrypted(b"short"), TRUSTED), "not sealed"),
        (opening(SECURE, bytes(256), TRUSTED, b"OPNA"), "impossible"),
        (opening(SECURE, bytes(256)), "one certificate"),
        (opening("Basic128Rsa15", bytes(256), TRUSTED), "not offered"),
        (opening("Other#None", bytes(256), TRUSTED), "not offered"),
        (opening("None", words(1, 1) + request(GET_ENDPOINTS, ENDPOINTS)), "impossible"),
        (clear_opening(mode=3), "security mode"),
        (clear_opening(additional=NESTED), "nested"),
    ):
        Raw(HELLO).is_refused(first, why)


def unsecured(has_sessions: bool) -> None:
    def channel() -> Raw:
        return Raw(HELLO, clear_opening())

    def activation(password: bytes) -> bytes:
        uri = b"http://www.w3.org/2001/04/xmlenc#rsa-oaep"
        token = b"".join(sized(it) for it in (b"id", b"name", password, uri))
        return request(ACTIVATE, bytes(16) + extension(PASSWORD_TOKEN, token) + bytes(8))

    sound = channel()
    same(sound.ask(sound.message(request(GET_ENDPOINTS, ENDPOINTS)))[:4], b"MSGF")
    sound.is_refused(sound.message(request(GET_ENDPOINTS, ENDPOINTS), 9), "sequence")
    channel().is_refused(HUGE, "announced")
    channel().is_refused(chunk(b"MSGF", bytes(4)), "impossible")
    channel().is_refused(opening(SECURE, bytes(257), TRUSTED), "changed the policy")
    for body, why in (
        (request(GET_ENDPOINTS, ENDPOINTS, NESTED), "nested"),
        (activation(bytes(257)), "password"),
        (activation(encrypted(sized(b"short"))), "password"),
    ):
        raw = channel()
        raw.is_refused(raw.message(body), why)
    if has_sessions:
        raw, body = channel(), request(GET_ENDPOINTS, ENDPOINTS, NESTED)
        raw.is_refused(raw.message(body[:50], 2, b"MSGC") + raw.message(body[50:], 3), "nested")
        raw = channel()
        raw.is_refused(raw.message(b"", 2, b"MSGC") + clear_opening(3), "impossible")
        raw = channel()
        parts = (raw.message(bytes(65_000), 2 + it, b"MSGC") for it in range(267))
        raw.is_refused(b"".join(parts), "more than")


async def secured() -> Client:
    session = client()
    session.application_uri = "urn:example:server"
    files = DIRECTORY / "server.der", DIRECTORY / "server-key.pem"
    await session.set_security(policies.SecurityPolicyBasic256Sha256, *files)
    return session


async def on_a_secured_channel(data: bytes | None, why: str) -> None:
    """With no `data`, the client renews its channel in a weaker mode."""
    session, before = await secured(), refusals()
    await session.connect_socket()
    await session.send_hello()
    await session.open_secure_channel()
    protocol = session.uaclient.protocol
    assert protocol and protocol.transport
    if data:
        protocol.transport.write(data)
    else:
        session.security_policy.Mode = Mode.Sign
        await asyncio.gather(session.open_secure_channel(renew=True), return_exceptions=True)
    await until(refusals, before + 1)
    assert why in status("last_refusal"), status("last_refusal")
    session.disconnect_socket()


async def ranges(session: Client) -> None:
    """A string is cut between characters, and a monitored one not at all."""
    name = ua.ReadValueId(node(session, "Domain_0.life.Instance_Größe.name").nodeid)
    name.AttributeId, name.IndexRange = AttributeIds.Value, ua.String("1:2")
    (read,) = await session.uaclient.read(ua.ReadParameters(NodesToRead=[name]))
    same(plain(read)[0], "rö")
    subscription = await session.create_subscription(100, Watcher())
    (result,) = await subscription.create_monitored_items([ua.MonitoredItemCreateRequest(name)])
    same(getattr(result, "name", result), "BadIndexRangeNoData")


async def main() -> None:
    strangers()
    step("strangers")
    offered = await client().connect_and_get_server_endpoints()
    unsecured(any(it.SecurityMode == Mode.None_ for it in offered))
    step("unsecured")
    for data, why in (
        (HUGE, "announced"),
        (chunk(b"MSGF", bytes(24)), "impossible"),
        (chunk(b"CLOF", bytes(24)), "impossible"),
        (chunk(b"MSGF", bytes(57)), "impossible"),
        (clear_opening(2), "changed the policy"),
        (opening(SECURE, bytes(256), (DIRECTORY / "stranger.der").read_bytes()), "changed"),
        (opening(SECURE, bytes(257), TRUSTED), "not sealed"),
        (None, "security mode"),
    ):
        await on_a_secured_channel(data, why)
        step(why)
    async with await secured() as session:
        await session.open_secure_channel(renew=True)
        same(await node(session, "Domain_0.@DomainId").read_value(), 0)
        await ranges(session)
    step("done")


asyncio.run(main())
