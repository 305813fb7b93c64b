"""Both ends of a socket with no network between them, so that a test decides what arrives."""

import asyncio
import json
from collections import deque
from dataclasses import dataclass, field

from stayline.delivery.link import Link
from stayline.errors import Refusal
from stayline.protocol import CLOSE_TRY_LATER


class Socket:
    """A real link's transport, and a reader that treats frames as the server's does."""

    def __init__(self, hub, store, identity, opening, *, auto_ack=False, sent_ids=None):
        self.link = Link(self, store, identity, "device", auto_ack=auto_ack)
        # Frames as dicts, and pings as bytes.
        self.in_flight = deque()
        self.close_code = None
        self.changed = asyncio.Event()
        self.flowing = asyncio.Event()
        self.flowing.set()
        self.upstream = asyncio.Queue()
        self.upstream.put_nowait(("reconnect", *opening))
        self._hub = hub
        self._sent_ids = set() if sent_ids is None else sent_ids
        self._failure = None
        hub.add(self.link)
        self.reader = asyncio.create_task(self._read())

    async def send(self, frame):
        await self._pass(frame := json.loads(frame))
        events = frame.get("pending_messages", [frame])
        self._sent_ids.update(event["message_id"] for event in events if "seq" in event)

    async def ping(self, payload):
        await self._pass(payload)

    async def close(self, code, reason):
        self.close_code = code
        self.changed.set()
        self.tell("gone")

    def tell(self, *frame):
        self.upstream.put_nowait(frame)

    def cut(self, failure=ConnectionResetError):
        """What is in flight to the phone is lost."""
        self._failure = failure
        self.in_flight.clear()
        self.flowing.set()
        self.tell("gone")

    async def read_by_server(self):
        joined = asyncio.create_task(self.upstream.join())
        await asyncio.wait([joined, self.reader], return_when=asyncio.FIRST_COMPLETED)
        joined.cancel()

    async def _pass(self, frame):
        await self.flowing.wait()
        if self._failure:
            raise self._failure
        self.in_flight.append(frame)
        self.changed.set()

    async def _read(self):
        while (frame := await self.upstream.get()) != ("gone",):
            if not self.link.closing:
                await self._handle(*frame)
            self.upstream.task_done()
        self.link.close(1000, "")
        await self._hub.remove(self.link)
        await self.link.flushed()

    async def _handle(self, kind, *fields):
        if kind == "ack":
            self.link.ack(*fields)
        elif kind == "pong":
            self.link.on_pong(*fields)
        else:
            try:
                await self._hub.attach(self.link, *fields)
            except Refusal as refusal:
                self.link.close(CLOSE_TRY_LATER, refusal.code)


@dataclass
class Session:
    """What a phone knows of one session."""

    session_id: str
    # How many of the texts that it may see came before it: at least, and at most.
    starts_between: tuple[int, int]
    active_at: float
    cursor: int = 0
    texts: dict = field(default_factory=dict)
    # By seq: the time when the phone was told, and how many texts there had been.
    missed: dict = field(default_factory=dict)


class Handset:
    """A client that checks each frame. `style` is how it acks: by "seq", by "id" or "auto"."""

    def __init__(self, world, identity, style):
        self.identity = identity
        self.style = style
        self.sessions = []
        self.session = None
        self.socket = None
        self.greeting = None
        self._world = world
        self._unacked = []
        self._position = 0

    def connect(self, *, by_frame=False):
        """An earlier socket is left as it is, to be taken over."""
        by_frame = by_frame and self.session is not None
        opening = self._ask()
        self.socket = self._world.open_socket(self, (None, None) if by_frame else opening)
        # Until `reconnect` is answered, such a socket speaks of a session that is not ours.
        self._elsewhere = by_frame
        if by_frame:
            self.socket.tell("reconnect", *opening)

    def reconnect_in_place(self):
        if self.greeting:
            self.socket.tell("reconnect", *self._ask())

    def read(self, count=-1):
        while self.socket.in_flight and count:
            count -= 1
            frame = self.socket.in_flight.popleft()
            if isinstance(frame, bytes):
                self.socket.tell("pong", frame)
            elif frame["type"] == "session_restored":
                self._restored(frame)
            elif frame["type"] == "session_expired":
                self._expired()
            elif self._elsewhere:
                continue
            elif frame["type"] == "ready":
                self._ready(frame)
            else:
                assert frame["seq"] <= self.session.cursor + 1, "a hole that nobody was told of"
                self._event(frame)

    def ack(self):
        """Also before the greeting has been read, as a client that has acks left over may."""
        if self.style == "id":
            for message_id in self._unacked:
                self.socket.tell("ack", None, message_id)
        elif self.style == "seq" and self.greeting:
            self.socket.tell("ack", self.session.cursor, None)
        self._unacked = []

    def _ask(self):
        world, session = self._world, self.session
        self.greeting = None
        self._asked_at, self._stored_before = world.rig.now, world.stored_count(self.identity)
        self._last_seq = session.cursor if session and self.style == "seq" else None
        return session and session.session_id, self._last_seq

    def _ready(self, frame):
        assert self.session is None, "the session was replaced without a word"
        between = self._stored_before, len(self._world.visible(self.identity))
        self.session = Session(frame["session_id"], between, self._asked_at)
        self.sessions.append(self.session)
        self.greeting, self._position = frame, 0

    def _expired(self):
        rig = self._world.rig
        assert rig.now - self.session.active_at >= rig.retention.session_ttl, "expired early"
        self.session, self._elsewhere = None, False

    def _restored(self, frame):
        session, pending, end = self.session, frame["pending_messages"], frame["last_seq"]
        assert frame["session_id"] == session.session_id
        lost = set(range(session.cursor + 1, end + 1)) - {event["seq"] for event in pending}
        assert len(lost) <= frame["missed"], "a loss that nobody was told of"
        if self._last_seq is not None:
            assert frame["missed"] + len(pending) == end - self._last_seq
        told = self._world.rig.now, len(self._world.visible(self.identity))
        session.missed |= dict.fromkeys(lost, told)
        self._position = self._last_seq or 0
        for event in pending:
            self._event(event)
        session.cursor, session.active_at = max(session.cursor, end), self._asked_at
        self.greeting, self._elsewhere, self._position = frame, False, end

    def _event(self, event):
        session, seq, text = self.session, event["seq"], event["text"].rstrip()
        assert seq > self._position, "repeated or out of order on one socket"
        assert seq not in session.missed
        assert session.texts.setdefault(seq, text) == text
        self._position, session.cursor = seq, max(session.cursor, seq)
        self._unacked.append(event["message_id"])
