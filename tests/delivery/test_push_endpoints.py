"""The endpoint rule. Names are answered from a table, and `check` opens no connection."""

import asyncio
import socket

import pytest

from stayline.delivery.push.endpoints import BadEndpoint, EndpointRule
from stayline.delivery.push.pusher import JOB
from tests.support.push_server import Mailbox

PUBLIC = "93.184.215.14"
ENDPOINT = "https://push.example/send/1"


class Answers:
    def __init__(self, *addresses):
        self.addresses = addresses

    async def resolve(self, host, port, family):
        if not self.addresses:
            raise socket.gaierror
        usual = {"hostname": host, "port": port, "family": socket.AF_INET, "proto": 0, "flags": 0}
        return [{**usual, "host": address} for address in self.addresses]


async def check(endpoint, *addresses):
    rule = EndpointRule(allow_any=False)
    rule.resolver = Answers(*addresses)
    await rule.check(endpoint)


async def test_public_addresses_pass():
    await check(ENDPOINT, PUBLIC, "2606:4700::1", f"64:ff9b::{PUBLIC}")


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "0.0.0.0", "10.1.2.3", "192.168.1.1", "100.64.0.1", "169.254.7.7"),
        *("224.0.0.1", "::1", "fe80::1%eth0", "fd00::1", "ff0e::1", "::ffff:10.0.0.1"),
        *("64:ff9b::10.0.0.1", "2002:a00:1::"),
    ],
)
async def test_one_address_that_is_not_public_refuses_the_name(address):
    with pytest.raises(BadEndpoint):
        await check(ENDPOINT, PUBLIC, address)


@pytest.mark.parametrize(
    "endpoint",
    [
        *("", "push.example", "http://push.example/", "file:///x", "https:///x", "https://[/"),
        *("https://127.0.0.1/", "https://127.1/", "https://2130706433/", "https://[::1]/"),
        *("https://a:b@push.example/", "https://push.example:99999/", "https://push.example/\r\nX"),
    ],
)
async def test_only_https_to_a_named_host_passes(endpoint):
    with pytest.raises(BadEndpoint):
        await check(endpoint, PUBLIC)


async def test_the_rule_holds_at_subscribing_and_again_at_connecting(serve, caplog):
    line = await serve(tts="none")
    pusher, connections = line.services.turns.pusher, []

    def on_connection(_, writer):
        connections.append(writer)
        writer.close()

    async with await asyncio.start_server(on_connection, "127.0.0.1", 0) as inside:
        endpoint = f"https://push.example:{inside.sockets[0].getsockname()[1]}/secret"
        body = Mailbox(endpoint, "").subscription
        for addresses, status in ((["127.0.0.1"], 400), ([], 503), ([PUBLIC], 204)):
            pusher.sender.rule.resolver = Answers(*addresses)
            assert (await line.request("PUT", "/api/push", json=body)).status == status

        pusher.sender.rule.resolver = Answers("127.0.0.1")
        await line.post("Hello")
        line.clock.skipped += 60
        await pusher.send_due()
        await pusher.settle()
    assert connections == []
    assert await line.services.store.records(JOB) == []
    assert "--push-any-endpoint" in caplog.text
    assert "secret" not in caplog.text
