"""A reconnecting client. It needs aiohttp and msgspec only. See docs/python-client.md."""

from stayline.client.api import Api, Posted
from stayline.client.connection import Client
from stayline.client.errors import ClientClosed, SignedOut, TakenOver, Unreachable
from stayline.client.inbox import Missed, Received
from stayline.client.timings import Timings

__all__ = [
    "Api",
    "Client",
    "ClientClosed",
    "Missed",
    "Posted",
    "Received",
    "SignedOut",
    "TakenOver",
    "Timings",
    "Unreachable",
]
