"""Who a request is from: its token or cookie, its origin, and a limit on failed sign-ins."""

import ipaddress
from collections import OrderedDict
from collections.abc import Callable
from urllib.parse import quote, unquote

from aiohttp import web
from yarl import URL

from stayline.access import Device
from stayline.errors import Refusal
from stayline.web.request_context import Who
from stayline.web.services import Services

SOCKET_PATH = "/voice/stream"
# Browsers keep a cookie for at most 400 days. Each visit renews it.
_COOKIE_SECONDS = 400 * 24 * 3600
_WATCHED_ADDRESSES = 10_000


class FailureLimit:
    """Counts failures for each address, a minute at a time."""

    def __init__(self, limit: int, clock: Callable[[], float]) -> None:
        self._limit = limit
        self._clock = clock
        self._windows: OrderedDict[str, tuple[float, int]] = OrderedDict()

    def check(self, address: str) -> None:
        ends_at, count = self._windows.get(address, (0, 0))
        if count >= self._limit and self._clock() < ends_at:
            raise Refusal("too_many_attempts", "Too many failed sign-ins. Wait a minute.", 429)

    def fail(self, address: str) -> None:
        """Count a failure, or refuse if there have been too many."""
        self.check(address)
        now = self._clock()
        ends_at, count = self._windows.pop(address, (now, 0))
        self._windows[address] = (ends_at, count + 1) if now < ends_at else (now + 60, 1)
        if len(self._windows) > _WATCHED_ADDRESSES:
            self._windows.popitem(last=False)

    def forgive(self, address: str) -> None:
        ends_at, count = self._windows.get(address, (0, 0))
        if count:
            self._windows[address] = ends_at, count - 1


def client_address(request: web.Request) -> str:
    """Behind a proxy on this machine, the address that the proxy saw."""
    peer = request.remote or ""
    forwarded = request.headers.get("X-Forwarded-For")
    if forwarded and peer and ipaddress.ip_address(peer).is_loopback:
        return forwarded.rpartition(",")[2].strip()[:64]
    return peer


def _origin(url: str) -> str | None:
    try:
        return str(URL(url).origin())
    except ValueError:
        return None


class Gate:
    def __init__(self, services: Services) -> None:
        settings = services.settings
        self._access = services.access
        self._cookie = f"stayline_{services.installation}"
        self._failures = FailureLimit(settings.max_failed_sign_ins, services.clock)
        self._all_guesses = FailureLimit(10 * settings.max_failed_sign_ins, services.clock)
        urls = (*settings.allow_origin, settings.public_url or "")
        self.other_origins = {origin for url in urls if (origin := _origin(url))}

    async def admit(self, request: web.Request, who: Who) -> tuple[Device, str]:
        token = self._token_of(request)
        if token is None:
            raise Refusal("unauthorized", "Sign in, or send `Authorization: Bearer TOKEN`.", 401)
        device = await self.device_for(request, token)
        if device.scope == "post" and who is not Who.POSTER:
            raise Refusal("forbidden", "This token may only post messages.", 403)
        if device.role != "owner" and who is not Who.USER:
            raise Refusal("forbidden", f"Only {who.value} may do this.", 403)
        return device, token

    async def device_for(self, request: web.Request, token: str) -> Device:
        # A good token always works: behind a proxy, a stranger's failures may share its address.
        device = await self._access.authenticate(token)
        if device is None:
            self._failures.fail(client_address(request))
            raise Refusal("unauthorized", "That token is wrong or revoked. Pair again.", 401)
        return device

    async def redeem(self, request: web.Request, code: str, name: str) -> tuple[Device, str]:
        # Short codes can be guessed, so past the limit even a right one is refused. A guess counts
        # before it is checked, or many at once would all be checked.
        address = client_address(request)
        self._failures.fail(address)
        self._all_guesses.fail("")
        if paired := await self._access.redeem(code, name):
            self._failures.forgive(address)
            self._all_guesses.forgive("")
            return paired
        cure = "For a new one, run ./run.sh pair on the server."
        raise Refusal("bad_code", f"That code is wrong, used or expired. {cure}", 401)

    def _token_of(self, request: web.Request) -> str | None:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return token.strip()
        if request.path == SOCKET_PATH and "token" in request.query:
            return request.query["token"]
        if cookie := request.cookies.get(self._cookie):
            self.check_origin(request)
            return unquote(cookie)
        return None

    def check_origin(self, request: web.Request) -> None:
        """A browser sends our cookie with other sites' requests too."""
        origin = request.headers.get("Origin")
        if origin is None:
            allowed = request.headers.get("Sec-Fetch-Site") in (None, "same-origin", "none")
        else:
            scheme = origin.partition(":")[0]
            own = _origin(f"{scheme}://{request.headers.get('Host', '')}")
            allowed = origin == own or origin in self.other_origins
        if not allowed:
            raise Refusal(
                "bad_origin",
                "This page's origin is not let in. Name it with --public-url or --allow-origin.",
                403,
            )

    def remember(self, request: web.Request, response: web.Response, token: str) -> None:
        secure = (
            request.secure
            or request.headers.get("X-Forwarded-Proto") == "https"
            or request.headers.get("Origin", "").startswith("https:")
        )
        response.set_cookie(
            self._cookie,
            quote(token, safe=""),
            max_age=_COOKIE_SECONDS,
            httponly=True,
            samesite="Strict",
            secure=secure or None,
        )

    def forget(self, response: web.Response) -> None:
        response.del_cookie(self._cookie)

    def renew(self, request: web.Request, response: web.Response) -> None:
        if cookie := request.cookies.get(self._cookie):
            self.remember(request, response, unquote(cookie))


GATE = web.AppKey("gate", Gate)
