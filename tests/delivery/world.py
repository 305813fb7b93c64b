"""The real hub, intake, announcer and store, with a record of what should reach whom."""

import asyncio
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

from stayline.access import Device
from stayline.agents.builtin import BuiltinAgent
from stayline.delivery.announcer import Announcement, Announcer
from stayline.delivery.attachments import Attachments
from stayline.delivery.audio_urls import AudioUrls
from stayline.delivery.hub import Hub
from stayline.delivery.send_policy import SendPolicy
from stayline.protocol import OWNER, RESTORE_PAGE, TurnFrame
from stayline.settings.fields import Settings
from stayline.store.model import Record, StoreUnavailable
from stayline.turns.intake import Intake
from stayline.turns.prompts import Prompts
from tests.delivery.network import Handset, Socket
from tests.support.stores import said

GUEST, SHARED = "ann", "guest_ann"
QUEUE_EVENTS = RESTORE_PAGE + 20
QUEUE_TTL, SESSION_TTL = 300, 3600
DEVICE = Device(device_id="d", name="d", role="owner", identity=OWNER, created_at=0)


@dataclass
class Input:
    """Sent until the server has answered. `kind` is "typed", "posted" or "batch"."""

    kind: str
    conversation: str
    texts: list[str]
    padding: int
    made_at: float
    answer: object = None


async def _allow(turn):
    pass


class World:
    def __init__(self, rig, styles):
        self.rig = rig
        identities = (OWNER, OWNER, GUEST)
        self.phones = [Handset(self, *pair) for pair in zip(identities, styles, strict=True)]
        self.inputs = []
        self._outbox = deque()
        self._sender = None
        self._sockets = []
        self._sent_ids = set()

    async def start(self):
        await self.rig.start(
            queue_events=QUEUE_EVENTS, queue_ttl=QUEUE_TTL, session_ttl=SESSION_TTL
        )
        await self.rig.store.set_member(SHARED, GUEST, True)
        await self._serve()
        await self.quiet()
        for phone in self.phones:
            phone.read()

    async def stop(self):
        try:
            self._cut_everything()
            await asyncio.gather(*(socket.reader for socket in self._sockets))
        finally:
            await self.rig.stop()

    async def restart(self, *, crash):
        self._cut_everything()
        await (self.rig.crash() if crash else self.rig.start())
        sockets, self._sockets = self._sockets, []
        await asyncio.gather(*(socket.reader for socket in sockets))
        await self._serve()

    def open_socket(self, phone, opening):
        options = {"auto_ack": phone.style == "auto", "sent_ids": self._sent_ids}
        self._sockets.append(Socket(self.hub, self.rig.store, phone.identity, opening, **options))
        return self._sockets[-1]

    def visible(self, identity):
        """(text, its input) in the order of sending."""
        inputs = [it for it in self.inputs if identity == OWNER or it.conversation == SHARED]
        return [(text, it) for it in inputs for text in it.texts]

    def stored_count(self, identity):
        return sum(it.answer is not None for _, it in self.visible(identity))

    def submit(self, kind, conversation, count=1, padding=0):
        texts = [f"{len(self.inputs)}.{number}" for number in range(count)]
        self.inputs.append(Input(kind, conversation, texts, padding, self.rig.now))
        self.send(self.inputs[-1])

    def send(self, *inputs):
        """In the background, so that it races with whatever comes next."""
        self._outbox += inputs
        if self._sender is None or self._sender.done():
            if self._sender:
                self._sender.result()
            self._sender = asyncio.create_task(self._send_outbox())

    async def tidy(self):
        with suppress(StoreUnavailable):
            await self.hub.keep_alive()
            await self.rig.store.sweep()

    async def quiet(self):
        """Wait until the server has dealt with what it was sent."""
        self.send()
        await self._sender
        for socket in self._sockets:
            if socket.flowing.is_set():
                await socket.read_by_server()

    async def converge(self):
        """End every fault, let each phone catch up, and check the promise."""
        await self.rig.fail(writes=False)
        for socket in self._sockets:
            socket.flowing.set()
        # An attempt that began before the store was mended may still fail.
        await self.quiet()
        await self.quiet()
        assert not self._outbox, "a working store refused an input"
        await self._check_history()
        for phone in self.phones:
            await self._catch_up(phone)
            for session in phone.sessions:
                self._check_session(phone, session)
        bound = [link.session_id for link in self.hub.links if not link.closing]
        assert len(bound) == len(set(bound)), "two sockets share a session"

    async def check_that_acks_empty_the_queues(self):
        for phone in self.phones:
            # The first round replays whatever was acked on a socket that was lost.
            for _ in range(2):
                await phone.socket.read_by_server()
                phone.connect()
                await self._catch_up(phone)
                phone.ack()
            assert phone.greeting.get("pending_messages", []) == []

    async def _serve(self):
        store, clock, limits = self.rig.store, self.rig.clock, Settings().limits()
        self.hub = Hub(store, limits)
        urls = await AudioUrls.load(store, clock, enabled=False)
        self._announcer = Announcer(store, urls, SendPolicy(store, (), True, clock), clock)
        prompts = Prompts(store, self._announcer, BuiltinAgent(), clock)
        self._intake = Intake(
            store, None, prompts, Attachments(store, limits, clock), limits, clock
        )
        for phone in self.phones:
            phone.connect()

    def _cut_everything(self):
        sender, self._sender = self._sender, None
        if sender and not sender.cancel():
            sender.result()
        for socket in self._sockets:
            socket.cut()

    async def _send_outbox(self):
        with suppress(StoreUnavailable):
            while self._outbox:
                it = self._outbox[0]
                answer = await self._send(it)
                assert it.answer in (None, answer), "a resent input got another answer"
                self._outbox.popleft().answer = answer

    async def _send(self, it):
        """Each attempt makes new message ids, so only the input's key can tell a repeat."""
        key = it.texts[0]
        if it.kind == "typed":
            turn = self._intake.new_turn(
                "text", DEVICE, it.conversation, TurnFrame(client_msg_id=key)
            )
            return (await self._intake.accept_text(turn, key, _allow)).turn_id
        if it.kind == "posted":
            announcement = Announcement(text=key, conversation=it.conversation, speak=False)
            return (await self._announcer.announce(announcement, key))[0]
        posts = [said(text + " " * it.padding, it.conversation) for text in it.texts]
        await self.rig.store.publish(
            posts, records=[Record("sent", key, b"")], unless=("sent", key)
        )
        return key

    async def _catch_up(self, phone):
        while True:
            socket = phone.socket
            socket.changed.clear()
            phone.read()
            if socket.close_code:
                phone.connect()
                continue
            if phone.greeting:
                page = await self.rig.store.read_queue(phone.session.session_id, 0, 1)
                if page is None:
                    await self.hub.keep_alive()
                elif page.last_seq == phone.session.cursor:
                    await socket.link.flushed()
                    if not socket.changed.is_set():
                        return
            await socket.changed.wait()

    async def _check_history(self):
        stored_ids = set()
        for key in ("main", SHARED):
            history = await self.rig.store.history(key, None, 10**6)
            expected = [text for text, it in self.visible(OWNER) if it.conversation == key]
            assert [message.text.rstrip() for message in history] == expected, "not stored once"
            stored_ids |= {message.message_id for message in history}
        assert self._sent_ids <= stored_ids, "sent, but not stored"

    def _check_session(self, phone, session):
        visible = self.visible(phone.identity)
        texts = [text for text, _ in visible]
        assert sorted([*session.texts, *session.missed]) == list(range(1, session.cursor + 1))
        if session is phone.session:
            start = len(visible) - session.cursor
        elif session.texts:
            start = texts.index(session.texts[min(session.texts)]) - min(session.texts) + 1
        else:
            return
        earliest, latest = session.starts_between
        assert earliest <= start <= latest, "the session has too few or too many events"
        assert session.texts == {seq: texts[start + seq - 1] for seq in session.texts}
        for seq, (told_at, count) in session.missed.items():
            aged = told_at - visible[start + seq - 1][1].made_at >= QUEUE_TTL
            assert aged or count - (start + seq) >= QUEUE_EVENTS, "dropped without cause"
