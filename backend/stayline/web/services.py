"""The running parts, as the web layer sees them."""

from collections.abc import Callable
from dataclasses import dataclass

from stayline.access import Access
from stayline.agents.base import Agent
from stayline.delivery.announcer import Announcer
from stayline.delivery.audio_urls import AudioUrls
from stayline.delivery.hub import Hub
from stayline.protocol import Limits
from stayline.settings import Settings
from stayline.speech.hearing import Hearing
from stayline.speech.speaker import Speaker
from stayline.store.base import Store
from stayline.turns.intake import Intake


@dataclass
class Services:
    settings: Settings
    limits: Limits
    clock: Callable[[], float]
    store: Store
    access: Access
    hub: Hub
    announcer: Announcer
    urls: AudioUrls
    intake: Intake
    hearing: Hearing
    speaker: Speaker
    agent: Agent
    # Tells this installation from others on the same host, which share the browser's cookies.
    installation: str
    stopping: bool = False
