"""Whatever happens, in any order: once, in order, or counted in `missed`; and stored first."""

import asyncio
from contextlib import suppress

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from stayline.delivery.link import BUFFER_BYTES
from stayline.protocol import RESTORE_PAGE
from stayline.store.model import StoreUnavailable
from tests.delivery.world import QUEUE_EVENTS, QUEUE_TTL, SESSION_TTL, SHARED, World
from tests.support.stores import PATIENCE

phones = st.integers(0, 2)
conversations = st.sampled_from([SHARED, "main"])
# How far the server gets before the next thing happens.
paces = st.sampled_from(["all the way", "a little", "nowhere"])


class Delivery(RuleBasedStateMachine):
    def __init__(self, rig):
        super().__init__()
        self.rig = rig
        self.runner = asyncio.Runner()
        self.world = None
        self.broken = False

    def run(self, work):
        async def patiently():
            async with asyncio.timeout(PATIENCE):
                await work

        self.broken = True
        self.runner.run(patiently())
        self.broken = False

    def act(self, action, pace):
        async def step():
            action()
            if pace == "all the way":
                await self.world.quiet()
            elif pace == "a little":
                with suppress(StoreUnavailable):
                    await self.rig.notices()

        self.run(step())

    @initialize(styles=st.permutations(["seq", "id", "auto"]))
    def start(self, styles):
        self.world = World(self.rig, styles)
        self.run(self.world.start())

    @rule(kind=st.sampled_from(["typed", "posted"]), where=conversations, pace=paces)
    def publish(self, kind, where, pace):
        self.act(lambda: self.world.submit(kind, where), pace)

    @rule(
        size=st.sampled_from(
            [(3, 0), (RESTORE_PAGE + 5, 0), (QUEUE_EVENTS + 5, 0), (5, BUFFER_BYTES // 3)]
        ),
        where=conversations,
        pace=paces,
    )
    def burst(self, size, where, pace):
        self.act(lambda: self.world.submit("batch", where, *size), pace)

    @rule(back=st.integers(1, 4), pace=paces)
    def resend(self, back, pace):
        self.act(lambda: self.world.send(*self.world.inputs[-back:]), pace)

    @rule(n=phones, count=st.sampled_from([-1, 0, 1, 2]), ack=st.booleans(), pace=paces)
    def read(self, n, count, ack, pace):
        def action():
            self.world.phones[n].read(count)
            if ack:
                self.world.phones[n].ack()

        self.act(action, pace)

    @rule(n=phones, how=st.sampled_from([ConnectionResetError, TimeoutError]), pace=paces)
    def cut(self, n, how, pace):
        self.act(lambda: self.world.phones[n].socket.cut(how), pace)

    @rule(n=phones, flowing=st.booleans())
    def stall(self, n, flowing):
        event = self.world.phones[n].socket.flowing
        self.act(event.set if flowing else event.clear, "nowhere")

    @rule(n=phones, by_frame=st.booleans(), racing=st.integers(0, 3), pace=paces)
    def resume_or_take_over(self, n, by_frame, racing, pace):
        def action():
            self.world.phones[n].connect(by_frame=by_frame)
            for _ in range(racing):
                self.world.submit("batch", SHARED)

        self.act(action, pace)

    @rule(n=phones, pace=paces)
    def reconnect_in_place(self, n, pace):
        self.act(self.world.phones[n].reconnect_in_place, pace)

    @rule(seconds=st.sampled_from([QUEUE_TTL, QUEUE_TTL / 2, SESSION_TTL]), tidy=st.booleans())
    def let_time_pass(self, seconds, tidy):
        self.rig.now += seconds
        if tidy:
            self.run(self.world.tidy())

    @rule(faults=st.sampled_from([(True, False), (False, False), (True, True), (False, True)]))
    def break_or_mend_the_store(self, faults):
        self.run(self.rig.fail(writes=faults[0], reads=faults[1]))

    @rule(crash=st.booleans())
    def restart(self, crash):
        self.run(self.world.restart(crash=crash))

    @rule()
    def converge(self):
        self.run(self.world.converge())

    def teardown(self):
        with self.runner:
            if self.world:
                try:
                    if not self.broken:
                        self.run(self.world.converge())
                        self.run(self.world.check_that_acks_empty_the_queues())
                finally:
                    self.run(self.world.stop())


def test_every_event_arrives_once_and_in_order_or_is_counted_as_missed(make_rig):
    run_state_machine_as_test(
        seed(1)(lambda: Delivery(make_rig())),
        settings=settings(
            max_examples=40,
            stateful_step_count=30,
            deadline=None,
            database=None,
            # The store's threads make a race unlikely to repeat, and shrinking relies on repeats.
            phases=[Phase.generate],
            report_multiple_bugs=False,
            suppress_health_check=list(HealthCheck),
        ),
    )
