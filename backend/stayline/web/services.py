"""The running parts, as the web layer sees them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from stayline.access import Access
from stayline.delivery.hub import Hub
from stayline.protocol import Limits
from stayline.speech.hearing.hearing import Hearing
from stayline.turns.allowance import UploadAllowance
from stayline.turns.parts import TurnParts

if TYPE_CHECKING:
    from stayline.https.certificate import Tls


@dataclass(kw_only=True)
class Services(TurnParts):
    limits: Limits
    allowance: UploadAllowance
    access: Access
    hub: Hub
    hearing: Hearing
    # Tells this installation from others on the same host, which share the browser's cookies.
    installation: str
    # Where a phone reaches this server.
    url: str
    tls: "Tls | None"
    stopping: bool = False
