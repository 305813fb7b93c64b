"""An agent of the tests' own that uses the whole contract, and does what a test tells it to."""

import asyncio
import time
import uuid

from stayline.agents.base import Activity, Agent
from stayline.agents.outlet import ALLOW_ONCE, DENY, Asking, AskingGone, Question, Remark
from stayline.protocol import Option


def approval(command="rm -r build", conversation="main", **fields):
    question = Question(text="May I run this command?", options=(ALLOW_ONCE, DENY))
    return asking(question, kind="approval", command=command, conversation=conversation, **fields)


def question(text="Where to?", *labels, takes_text=True, **fields):
    options = tuple(Option(str(number), label) for number, label in enumerate(labels, start=1))
    return Question(text=text, options=options, takes_text=takes_text, **fields)


def asking(*questions, **fields):
    defaults = {"key": uuid.uuid4().hex, "conversation": "main", "kind": "question"}
    return Asking(questions=questions, **defaults | {"expires_at": time.time() + 900} | fields)


class WorkingAgent(Agent):
    name = "working"
    keeps_context = takes_files = can_steer = works_alone = True

    def __init__(self):
        self.requests = []
        # For each call of `answer`, the chosen labels or the words of each answer.
        self.answers = []
        self.forgotten = []
        # Raised by `answer`, if set.
        self.trouble = None
        self._scripts = []
        self._waiting = {}
        self._attending = asyncio.Event()

    def script(self, *steps):
        """Queue one reply. A step is an output, an Event to wait for, an error, or an Asking, whose
        answer is waited for and said."""
        self._scripts.append(steps)

    async def outlet(self):
        await self._attending.wait()
        return self._outlet

    async def say(self, text, conversation="main", **fields):
        fields.setdefault("key", uuid.uuid4().hex)
        await (await self.outlet()).say(Remark(text=text, conversation=conversation, **fields))

    async def ask(self, asking):
        """Return a future for the words of its answer."""
        self._waiting[asking.key] = answered = asyncio.get_running_loop().create_future()
        await (await self.outlet()).ask(asking)
        return answered

    async def reply(self, request):
        self.requests.append(request)
        default = () if request.steers else (f"You said: {request.text}",)
        for step in self._scripts.pop(0) if self._scripts else default:
            if isinstance(step, asyncio.Event):
                await step.wait()
            elif isinstance(step, Exception):
                raise step
            elif isinstance(step, Asking):
                yield Activity(waiting=True)
                words = await (await self.ask(step))
                yield Activity()
                yield f"You chose {words}."
            else:
                yield step

    async def attend(self, outlet):
        self._outlet = outlet
        self._attending.set()
        try:
            await asyncio.Future()
        finally:
            self._attending.clear()

    async def answer(self, asking, answers):
        if self.trouble:
            raise self.trouble
        if (waiting := self._waiting.pop(asking.key, None)) is None:
            raise AskingGone
        words = [" and ".join(o.label for o in each.options) or each.text for each in answers]
        self.answers.append(words)
        if not waiting.done():
            waiting.set_result("a secret" if asking.questions[-1].secret else ", ".join(words))

    async def forget(self, contexts):
        self.forgotten += [context.conversation for context in contexts]

    async def check(self):
        return "the tests' own"
