"""What --store names: one address, or Sentinels that know the primary's."""

import re
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import Sentinel
from redis.backoff import NoBackoff
from yarl import URL

from stayline.errors import SetupError

TIMEOUT_SECONDS = 5
# Short, because the next Sentinel is asked only after it.
_SENTINEL_SECONDS = 1
_SENTINEL_PORT = 26379
_SENTINEL_SCHEMES = ("redis+sentinel", "rediss+sentinel")
_TLS_OPTIONS = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")


def _options(seconds: float) -> dict[str, Any]:
    return {
        "protocol": 2,
        "socket_timeout": seconds,
        "socket_connect_timeout": seconds,
        # The library would try ten times by itself. We retry, under a batch's number.
        "retry": Retry(NoBackoff(), 0),
    }


class Address:
    client: Redis
    # The URL without its passwords.
    shown: str

    def __init__(self, url: str) -> None:
        self._sentinels: list[Redis] = []
        by_sentinel = url.partition("://")[0].lower() in _SENTINEL_SCHEMES
        try:
            if by_sentinel:
                self._through_sentinels(url)
            else:
                self.client = Redis.from_url(url, **_options(TIMEOUT_SECONDS))
                # An option that redis-py does not know shows only here.
                self.client.connection_pool.make_connection()  # type: ignore[no-untyped-call,unused-ignore]
                self.shown = str(URL(url).with_user(None).with_query(None))
        except (ValueError, TypeError):
            # Not the error's own words, which may quote a password.
            example = (
                "redis+sentinel://:PASSWORD@HOST:26379,HOST:26379/SERVICE/0?sentinel_password=..."
                if by_sentinel
                else "redis://127.0.0.1:6379/0"
            )
            raise SetupError(f"--store is not a valid URL. Try {example}.") from None

    async def close(self) -> None:
        for client in (self.client, *self._sentinels):
            await client.aclose()

    def _through_sentinels(self, url: str) -> None:
        scheme, _, rest = url.partition("://")
        if not (parts := re.fullmatch(r"([^/?#]+)/([\w.%:-]+)(?:/(\d*))?(?:\?([^#]*))?", rest)):
            raise ValueError
        authority, service, database, query = parts.groups("")
        credentials, _, hosts = authority.rpartition("@")
        username, _, password = map(unquote, credentials.partition(":"))
        given = dict(parse_qsl(query))
        tls: dict[str, Any] = {}
        if scheme.lower().startswith("rediss"):
            tls = {"ssl": True} | {name: given.pop(name) for name in _TLS_OPTIONS if name in given}
        signing_in = {
            name: given.pop(f"sentinel_{name}", None) for name in ("username", "password")
        }
        if given:
            raise ValueError
        sentinel = Sentinel(  # type: ignore[no-untyped-call,unused-ignore]
            [_host_and_port(host) for host in hosts.split(",")],
            sentinel_kwargs=_options(_SENTINEL_SECONDS) | signing_in | tls,
        )
        self._sentinels = list(sentinel.sentinels)
        self.client = sentinel.master_for(
            unquote(service),
            db=int(database or 0),
            username=username or None,
            password=password or None,
            **_options(TIMEOUT_SECONDS) | tls,
        )
        self.shown = f"{scheme}://{hosts}/{service}/{database or 0}"


def _host_and_port(text: str) -> tuple[str, int]:
    parts = urlsplit(f"//{text}")
    if not parts.hostname:
        raise ValueError
    return parts.hostname, parts.port or _SENTINEL_PORT
