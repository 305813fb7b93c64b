"""The PWA's files."""

import gzip
import hashlib
from dataclasses import dataclass
from pathlib import Path

from aiohttp import web

_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".webmanifest": "application/manifest+json",
    ".svg": "image/svg+xml",
    ".png": "image/png",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "media-src 'self' blob:; connect-src 'self'; worker-src 'self'; manifest-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


def pwa_folder() -> Path:
    """Inside an installed package, or beside `backend` in a checkout."""
    package = Path(__file__).parent.parent
    in_checkout = package.parent.parent / "pwa"
    return package / "pwa" if (package / "pwa").is_dir() else in_checkout


@dataclass(frozen=True)
class _File:
    content_type: str
    plain: bytes
    zipped: bytes
    tag: str


class StaticFiles:
    """Read once: a request's path is only ever a key, never a place on disk."""

    def __init__(self, folder: Path) -> None:
        self._files: dict[str, _File] = {}
        for path in sorted(folder.rglob("*")):
            if path.suffix in _TYPES:
                data = path.read_bytes()
                tag = f'W/"{hashlib.sha256(data).hexdigest()[:20]}"'
                file = _File(_TYPES[path.suffix], data, gzip.compress(data), tag)
                self._files[f"/{path.relative_to(folder).as_posix()}"] = file
        self._files["/"] = self._files["/index.html"]

    @property
    def paths(self) -> list[str]:
        return list(self._files)

    async def serve(self, request: web.Request) -> web.Response:
        file = self._files[request.path]
        headers = {
            "Content-Type": file.content_type,
            "Cache-Control": "no-cache",
            "ETag": file.tag,
            "Vary": "Accept-Encoding",
            "Content-Security-Policy": _POLICY,
            "Referrer-Policy": "no-referrer",
            "X-Content-Type-Options": "nosniff",
        }
        if request.headers.get("If-None-Match") == file.tag:
            return web.Response(status=304, headers=headers)
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            return web.Response(body=file.zipped, headers={**headers, "Content-Encoding": "gzip"})
        return web.Response(body=file.plain, headers=headers)
