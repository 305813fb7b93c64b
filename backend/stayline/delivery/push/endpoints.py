"""Where pushes may go. Any user can name an endpoint, so it must not lead into this network."""

import asyncio
import socket
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from aiohttp import ThreadedResolver
from aiohttp.abc import AbstractResolver, ResolveResult
from yarl import URL

from stayline.errors import Refusal

_LOOKUP_SECONDS = 5
_GLOBAL_UNICAST = ip_network("2000::/3")
# On an IPv6-only network, these stand for IPv4 addresses.
_NAT64 = ip_network("64:ff9b::/96")


class BadEndpoint(Refusal):
    def __init__(self) -> None:
        super().__init__(
            "bad_endpoint",
            "A push endpoint must be an https:// URL with a public host's name. "
            "The server's operator can allow others with --push-any-endpoint.",
        )


def _is_public(address: IPv4Address | IPv6Address) -> bool:
    if isinstance(address, IPv4Address):
        return address.is_global and not address.is_multicast
    if address in _NAT64:
        return _is_public(IPv4Address(address.packed[-4:]))
    return address.is_global and address in _GLOBAL_UNICAST and not address.sixtofour


class EndpointRule(AbstractResolver):
    """It is also the sender's resolver, so the addresses checked are those connected to."""

    def __init__(self, *, allow_any: bool) -> None:
        self._allow_any = allow_any
        self.resolver: AbstractResolver = ThreadedResolver()

    def url_of(self, endpoint: str) -> URL:
        try:
            # As it is: the push service may have signed it.
            url = URL(endpoint, encoded=True)
            host, port = url.raw_host or "", url.port
        except ValueError:
            raise BadEndpoint from None
        plain = endpoint.isascii() and endpoint.isprintable() and " " not in endpoint
        if not (plain and host and port) or ":" in host or "@" in url.raw_authority:
            raise BadEndpoint
        # A host in numbers would never reach the resolver.
        named_https = url.scheme == "https" and not host.replace(".", "").isdigit()
        if not (named_https or (self._allow_any and url.scheme in ("http", "https"))):
            raise BadEndpoint
        return url

    async def check(self, endpoint: str) -> None:
        url = self.url_of(endpoint)
        if self._allow_any:
            return
        try:
            async with asyncio.timeout(_LOOKUP_SECONDS):
                await self.resolve(url.raw_host or "", url.port or 0, socket.AF_UNSPEC)
        except OSError:
            cause = "The server cannot look up this browser's push service. Check its connection."
            raise Refusal("push_unreachable", cause, 503) from None

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        try:
            found = await self.resolver.resolve(host, port, family)
        except UnicodeError:
            raise BadEndpoint from None
        if not (self._allow_any or all(_is_public(ip_address(each["host"])) for each in found)):
            raise BadEndpoint
        return found

    async def close(self) -> None:
        await self.resolver.close()
