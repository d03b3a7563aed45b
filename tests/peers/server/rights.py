"""Endpoints, certificates, users, roles and limits, and open62541 as a second client."""

import asyncio
import json
import os
import signal
from collections.abc import Awaitable
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies as policies
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds
from scenario import (
    DIRECTORY,
    INTERFACE,
    PEERS,
    URL,
    Program,
    Watcher,
    children,
    client,
    command,
    matched,
    node,
    refused,
    same,
    status,
    step,
    uint32,
    until,
)

VALUE = "Domain_0.life.Instance_a.value"
PASSWORD = "pass wörd"


async def secured(
    user: str | None,
    certificate: str = "server",
    policy: Any = policies.SecurityPolicyBasic256Sha256,
    password: str = PASSWORD,
    mode: ua.MessageSecurityMode = ua.MessageSecurityMode.SignAndEncrypt,
) -> Client:
    session = client()
    session.application_uri = "urn:example:server"
    await session.set_security(
        policy, DIRECTORY / f"{certificate}.der", DIRECTORY / "server-key.pem", mode=mode
    )
    if user:
        session.set_user(user)
        session.set_password(password)
    return session


async def visit(session: Client) -> Any:
    async with session:
        return await node(session, "Domain_0.@DomainId").read_value()


async def by_certificate(name: str, key: str) -> Any:
    session = await secured(None)
    await session.load_client_certificate(str(DIRECTORY / f"{name}.der"))
    await session.load_private_key(DIRECTORY / f"{key}-key.pem")
    return await visit(session)


async def fails(attempt: Awaitable[Any]) -> None:
    """How a client reports a connection that ends before its session depends on timing."""
    outcomes = await asyncio.gather(attempt, return_exceptions=True)
    assert isinstance(outcomes[0], Exception), outcomes


async def turned_away(certificate: str, why: str) -> None:
    before = status("refused", "certificate") or 0
    attempt = asyncio.create_task(visit(await secured("olga", certificate)))
    await until(lambda: status("refused", "certificate"), before + 1)
    assert why in status("last_refusal"), status("last_refusal")
    await fails(attempt)


async def endpoints() -> None:
    offered = await client().connect_and_get_server_endpoints()
    same([it.SecurityMode for it in offered], [ua.MessageSecurityMode.SignAndEncrypt] * 3)
    kinds = {token.TokenType.name for it in offered for token in it.UserIdentityTokens}
    same(kinds, {"UserName", "Certificate"})
    same(offered[0].ServerCertificate, (DIRECTORY / "state/pki/own/cert.der").read_bytes())
    await fails(visit(client()))
    same(status("refused"), {"unsecured": 1})
    await turned_away("server", "cert trust")
    command("cert", "trust", "server.der")
    for policy in (
        policies.SecurityPolicyBasic256Sha256,
        policies.SecurityPolicyAes128Sha256RsaOaep,
        policies.SecurityPolicyAes256Sha256RsaPss,
    ):
        same(await visit(await secured("olga", policy=policy)), 0)


async def authorities() -> None:
    command("cert", "trust", "root.der")
    command("cert", "trust", "--issuer", "line.der")
    command("cert", "trust", "expired.der")
    await turned_away("issued", "no current revocation list")
    command("cert", "crl", "root.crl")
    command("cert", "crl", "line.crl")
    same(await visit(await secured("olga", "issued")), 0)
    await turned_away("revoked", "has revoked")
    await turned_away("expired", "expired")


async def logins() -> None:
    await refused("BadUserAccessDenied", visit(await secured("olga", password="guess")))
    await refused("BadUserAccessDenied", visit(await secured("nobody")))
    same(await by_certificate("user", "user"), 0)
    await refused("BadIdentityTokenRejected", by_certificate("stranger", "user"))
    await refused("BadIdentityTokenRejected", by_certificate("revoked", "server"))
    counts = status("refused")
    same((counts["password"], counts["user_certificate"]), (2, 2))
    # This client would not ask for what is not offered.
    anonymous: Any = await secured(None)
    anonymous.server_policy = lambda _: ua.UserTokenPolicy("anonymous")
    await refused("BadIdentityTokenRejected", visit(anonymous))


async def roles() -> None:
    async with await secured("otto") as session:
        await node(session, VALUE).write_value(uint32(1))
    async with await secured("olga") as session:
        value, topic = node(session, VALUE), node(session, "Domain_0.life")
        same(await value.read_value(), 1)
        assert ua.AccessLevel.CurrentWrite in await value.get_access_level()
        assert ua.AccessLevel.CurrentWrite not in await value.get_user_access_level()
        await refused("BadUserAccessDenied", value.write_value(uint32(2)))
        for method in ("Register", "Unregister", "Dispose"):
            await refused("BadUserAccessDenied", topic.call_method(f"2:{method}Instance", "a"))
    async with await secured("keeper") as session:
        value = node(session, VALUE)
        await refused("BadUserAccessDenied", value.read_value())
        await refused("BadUserAccessDenied", value.read_raw_history(numvalues=1))
        await refused("BadUserAccessDenied", value.write_value(uint32(2)))
        await refused("BadUserAccessDenied", value.get_child("2:x"))
        same(await children(node(session, "Domain_0")), [])
        assert "Domain_0" not in await children(session.nodes.objects, ObjectIds.Organizes)
        subscription = await session.create_subscription(100, Watcher())
        await refused("BadUserAccessDenied", subscription.subscribe_data_change(value))


async def limits() -> None:
    async with await secured("olga") as one, await secured("olga") as other:
        await refused("BadTooManySessions", visit(await secured("olga")))
        first = await one.create_subscription(100, Watcher())
        await refused("BadTooManySubscriptions", one.create_subscription(100, Watcher()))
        await first.subscribe_data_change([node(one, VALUE)] * 2)
        second = await other.create_subscription(100, Watcher())
        await refused("BadTooManyMonitoredItems", second.subscribe_data_change(node(other, VALUE)))
    await until(lambda: status("monitored_items"), 0)


async def open62541() -> None:
    probe = Program(PEERS / "fastdds_probe", "--interface", INTERFACE)
    probe.say("reader r life")
    await matched("plant", "life", "writer", 2)
    await probe.prints("matched r 1")
    files = [DIRECTORY / name for name in ("server.der", "server-key.der")]
    peer = Program(PEERS / "server-open62541", URL, *files, "otto", PASSWORD)
    await peer.prints("done")
    expected = [
        "mixed first 5 3 1 3",
        "registered Good",
        "decoded b 0 0",
        "written Good",
        "changed 6",
        "page 5 6",
        "page 7",
        "key BadNotWritable",
        "disposed Good",
        "done",
    ]
    same([line for line in peer.lines() if not line.startswith("[")], expected)
    await probe.prints("sample r b 5 0")
    await probe.prints("disposed r b")


async def registration() -> None:
    discovery = Server()
    await discovery.init()
    discovery.set_endpoint("opc.tcp://10.2.0.2:4840")
    discovery.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    async with discovery:
        await until(lambda: status("registration"), "registered")
        found = await Client("opc.tcp://10.2.0.2:4840").connect_and_find_servers()
        assert [f"{URL}/"] in [server.DiscoveryUrls for server in found], found


async def weaker_modes() -> None:
    file = DIRECTORY / "gateway.toml"
    more = "allow_unsecured = true\nallow_sign_only = true\nmax_sessions = 3"
    file.write_text(file.read_text().replace("max_sessions = 2", more))
    supervisor = json.loads(command("status", "--json"))["processes"]["supervisor"]["pid"]
    os.kill(supervisor, signal.SIGHUP)
    await until(lambda: (status("refused"), status("state")), ({}, "Operational"))
    same(await visit(await secured("olga", mode=ua.MessageSecurityMode.Sign)), 0)
    unsecured = client()
    unsecured.set_user("olga")
    unsecured.set_password(PASSWORD)
    same(await visit(unsecured), 0)
    for endpoint in await client().connect_and_get_server_endpoints():
        assert all("#None" not in str(it.SecurityPolicyUri) for it in endpoint.UserIdentityTokens)


async def revocation() -> None:
    session = await secured("olga", "issued")
    await session.connect()
    command("cert", "crl", "root-without-line.crl")
    await until(lambda: "is cut off" in str(status("last_refusal")))
    await fails(node(session, VALUE).read_browse_name())


async def main() -> None:
    parts = endpoints, authorities, logins, roles, limits, open62541, registration
    for part in (*parts, weaker_modes, revocation):
        step(part.__name__)
        await part()
    step("done")


asyncio.run(main())
