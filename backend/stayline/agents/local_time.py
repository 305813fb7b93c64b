"""The user's own clock and calendar, in words."""

from datetime import datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from stayline.agents.base import AgentRequest


def local_time(request: AgentRequest) -> datetime:
    """When the user spoke, in their zone, or in the server's if theirs is unknown."""
    try:
        zone = ZoneInfo(request.timezone) if request.timezone else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        zone = None
    moment = datetime.fromtimestamp(request.said_at) if request.said_at else datetime.now()
    return moment.astimezone(zone)


def time_in_words(moment: datetime) -> str:
    return f"{moment.hour % 12 or 12}:{moment:%M} {'AM' if moment.hour < 12 else 'PM'}"


def date_in_words(moment: datetime) -> str:
    return f"{moment:%A, %B} {moment.day}, {moment.year}"
