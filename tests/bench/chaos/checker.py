"""Judges a run from what was sent, what the agent and each client saw, and the history."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

from stayline.protocol import (
    Accepted,
    Event,
    Ready,
    Reconnect,
    SessionRestored,
    TurnComplete,
)
from tests.bench.chaos.agent import WITH_FILE, WITH_PICTURE, digest, file_for, reply_to

LOST = "lost"
DUPLICATED = "duplicated"
REORDERED = "reordered"
CALLED_TWICE = "agent calls made twice"
MISDELIVERED = "misdelivered"
FAULTS = (LOST, DUPLICATED, REORDERED, CALLED_TWICE, MISDELIVERED)


@dataclass(slots=True)
class Sent:
    sender: str
    conversation: str
    client_msg_id: str
    text: str
    spoken: bool = False
    # Whether what holds the run failed between sending and `turn_complete`: the agent, or without
    # OpenClaw a server too. What failed before it was last seen waiting does not count.
    met_outage: bool = False
    # A server was killed while the agent took no connections.
    met_idle_kill: bool = False
    # A client was told that it waits for the agent.
    held: bool = False
    # The prompt that it is the answer to.
    answers: str | None = None


@dataclass
class Post:
    conversation: str
    text: str
    message_id: str | None = None


@dataclass
class Late:
    """What the gateway wrote into a transcript outside any turn."""

    conversation: str
    text: str


@dataclass
class Asked:
    """A prompt. Its `text` is the question, or the command to approve."""

    conversation: str
    text: str
    # The answers given, those of them that a server confirmed, and what came to the gateway.
    given: list = field(default_factory=list)
    confirmed: list = field(default_factory=list)
    received: list = field(default_factory=list)
    # The gateway crashed before it had an answer.
    dropped: bool = False
    # It stayed open after its answers, and had to be answered anew.
    ignored: bool = False
    # A server, the store or the link failed meanwhile. An answer may then be tried again.
    met_fault: bool = False
    # The gateway was among them.
    met_outage: bool = False


@dataclass
class Witness:
    """One client. `wire` is every frame before the client drops repeats, `taken` what came out."""

    name: str
    conversations: list
    wire: list = field(default_factory=list)
    taken: list = field(default_factory=list)


@dataclass
class Record:
    """Turns are in each sender's order, and posts and late results in each conversation's."""

    turns: list = field(default_factory=list)
    posts: list = field(default_factory=list)
    calls: list = field(default_factory=list)
    history: dict = field(default_factory=dict)
    witnesses: list = field(default_factory=list)
    late: list = field(default_factory=list)
    # By their text.
    prompts: dict = field(default_factory=dict)
    # A (prompt, digest) for each picture that the agent got.
    pictures: list = field(default_factory=list)
    # By attachment id, the digest of what its conversation's client could download.
    downloads: dict = field(default_factory=dict)
    # The ids of those that somebody else could.
    leaks: list = field(default_factory=list)


def check(record):
    """Return a (kind, description) for each fault. One that several views show is in each."""
    messages = [message for page in record.history.values() for message in page]
    inputs = {m.client_msg_id: m for m in reversed(messages) if m.role == "user"}
    calls = set(record.calls)
    # An answer goes to its prompt, out of line. Once that has lapsed, it is a turn like any other.
    asides = {
        turn.client_msg_id
        for turn in record.turns
        if turn.answers and not (record.prompts[turn.answers].dropped and turn.text in calls)
    }
    findings = [
        *_compare(
            "history ids",
            {m.message_id for m in messages},
            [m.message_id for m in messages],
            orders=[],
        ),
        *_check_turns(record, inputs, asides, calls),
        *_check_calls(record, inputs, asides),
        *_check_answers(record),
        *_check_files(record, messages),
    ]
    turns = _grouped(record.turns, lambda turn: turn.conversation)
    for conversation, page in record.history.items():
        findings += _check_history(record, conversation, page, turns[conversation], asides)
        findings += _check_prompts(record, conversation, page)
    for witness in record.witnesses:
        findings += _check_wire(witness, inputs)
        findings += _check_taken(witness, record.history, turns, asides)
    return findings


def _compare(where, expected, actual, orders=None):
    """`expected` holds no repeats. It gives the order too, unless `orders` lists partial ones."""
    due, counts = dict.fromkeys(expected), Counter(actual)
    yield from ((LOST, f"{where}: {item}") for item in due if item not in counts)
    for item, count in counts.items():
        if item in due:
            yield from [(DUPLICATED, f"{where}: {item}")] * (count - 1)
        else:
            yield from [(MISDELIVERED, f"{where}: {item}")] * count
    swapped = {}
    for order in [expected] if orders is None else orders:
        places = {item: place for place, item in enumerate(order)}
        for earlier, later in pairwise(item for item in counts if item in places):
            if places[earlier] > places[later]:
                swapped[earlier, later] = f"{where}: {earlier} came before {later}"
    yield from ((REORDERED, description) for description in swapped.values())


def _turn_orders(turns, inputs):
    """Turns must run in each sender's order, and typed ones in the history's as well."""
    stored = {message.client_msg_id: message for message in inputs}
    spoken = {turn.client_msg_id for turn in turns if turn.spoken}
    return [
        [message for message in inputs if message.client_msg_id not in spoken],
        *(
            [stored[turn.client_msg_id] for turn in own if turn.client_msg_id in stored]
            for own in _grouped(turns, lambda turn: turn.sender).values()
        ),
    ]


def _check_inputs(where, sent, stored):
    yield from _compare(where, [turn.client_msg_id for turn in sent], stored, orders=[])
    places = {turn.client_msg_id: place for place, turn in enumerate(sent)}
    furthest = -1
    for place in (places[name] for name in dict.fromkeys(stored) if name in places):
        if place < furthest:
            yield REORDERED, f"{where}: {sent[furthest].text!r} came before {sent[place].text!r}"
        furthest = max(furthest, place)


def _grouped(items, key):
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def _words(text):
    return re.findall(r"\w+", text.lower())


def _check_turns(record, inputs, asides, calls):
    for turn in record.turns:
        if (stored := inputs.get(turn.client_msg_id)) is None:
            continue  # Counted with its conversation's history.
        if _words(stored.text) != _words(turn.text) if turn.spoken else stored.text != turn.text:
            yield LOST, f"{turn.text!r} arrived as {stored.text!r}"
        too_late = turn.client_msg_id in asides and record.prompts[turn.answers].dropped
        if too_late and stored.status == "failed":
            continue  # Its sender was told that the agent no longer waits.
        may_have_arrived = turn.met_outage or (turn.met_idle_kill and stored.text in calls)
        if stored.status != "done" and not (stored.status == "interrupted" and may_have_arrived):
            yield LOST, f"{turn.client_msg_id} ended {stored.status}: {stored.error}"


def _check_calls(record, inputs, asides):
    counts = Counter(record.calls)
    for prompt, count in counts.items():
        yield from [(CALLED_TWICE, prompt)] * (count - 1)
    inputs = {name: stored for name, stored in inputs.items() if name not in asides}
    known = {stored.text for stored in inputs.values()}
    yield from ((MISDELIVERED, f"agent: {prompt}") for prompt in counts if prompt not in known)
    places = {prompt: place for place, prompt in enumerate(counts)}
    for sender, turns in _grouped(record.turns, lambda turn: turn.sender).items():
        stored = [inputs[turn.client_msg_id] for turn in turns if turn.client_msg_id in inputs]
        due = [m.text for m in stored if m.status != "interrupted" or m.text in counts]
        yield from _compare(
            f"agent, from {sender}", due, sorted(places.keys() & due, key=places.get)
        )


def _check_answers(record):
    for asked in record.prompts.values():
        where = f"answer to {asked.text!r}"
        if asked.ignored:
            yield LOST, f"{where}: the prompt stayed open"
        elif not (asked.received or asked.dropped):
            yield LOST, f"{where}: it did not reach the agent"
        if not asked.met_fault:
            yield from [(CALLED_TWICE, where)] * (len(asked.received) - 1)
        yield from ((MISDELIVERED, f"{where}: {a}") for a in asked.received if a not in asked.given)
        for answer in asked.confirmed:
            if [answer] != asked.received[:1]:
                yield LOST, f"{where}: {answer} was confirmed, and the agent did not take it"


def _subject(prompt):
    return prompt.command or prompt.question


def _check_prompts(record, conversation, page):
    where = f"prompts in {conversation}"
    shown = [message.prompt for message in page if message.prompt]
    texts = Counter(map(_subject, shown))
    due = {
        text: asked
        for text, asked in record.prompts.items()
        if asked.conversation == conversation and (text in texts or not asked.dropped)
    }
    yield from _compare(where, list(due), texts.elements())
    for prompt in shown:
        if asked := due.get(_subject(prompt)):
            labels = {option.id: option.label for option in prompt.options}
            taken = [labels.get(answer, answer) for answer in asked.received[:1]]
            ends = [("answered", answer) for answer in taken] or [("expired", None)]
            if taken and asked.met_outage:
                # The gateway may have crashed with the answer, before it could confirm it.
                ends.append(("expired", None))
            if (prompt.state, prompt.answer) not in ends:
                yield LOST, f"{where}: {asked.text!r} ended {prompt.state} with {prompt.answer}"


def _check_files(record, messages):
    def files(texts):
        return [(text, digest(file_for(text))) for text in texts]

    sent = [turn.text for turn in record.turns if turn.text.endswith(WITH_PICTURE)]
    called = set(record.calls)
    due = files(text for text in sent if text in called)
    yield from _compare("pictures at the agent", due, record.pictures, orders=[])

    inputs = {message.turn_id: message for message in messages if message.role == "user"}
    got = [
        (inputs.get(message.turn_id, message).text, record.downloads.get(each.attachment_id))
        for message in messages
        for each in message.attachments
    ]
    have = {text for text, _ in got}
    asking = [m.text for m in inputs.values() if m.status != "interrupted" or m.text in have]
    made = [text for text in asking + [x.text for x in record.late] if text.endswith(WITH_FILE)]
    yield from _compare("downloads", files(sent + made), got, orders=[])
    yield from ((MISDELIVERED, f"an outsider downloaded {leak}") for leak in record.leaks)


def _check_history(record, conversation, page, turns, asides):
    where = f"history of {conversation}"
    for message in page:
        if message.conversation != conversation:
            yield MISDELIVERED, f"{where}: {message.message_id} of {message.conversation}"

    inputs = [message for message in page if message.role == "user"]
    senders = {turn.client_msg_id: turn.sender for turn in turns}
    sent = _grouped(turns, lambda turn: turn.sender)
    stored = _grouped((message.client_msg_id for message in inputs), senders.get)
    for sender in sent.keys() | stored.keys():
        yield from _check_inputs(where, sent[sender], stored[sender])

    late = [each.text for each in record.late if each.conversation == conversation]
    others = [message for message in page if message.role != "user" and not message.prompt]
    is_late = set(late).__contains__
    # One that is taken for another client's exchange is not spoken.
    yield from _compare(
        f"late results in {conversation}",
        late,
        [m.text for m in others if is_late(m.text) and not (m.turn_id or m.elsewhere)],
    )
    others = [message for message in others if message.turn_id or not is_late(message.text)]
    inputs = [message for message in inputs if message.client_msg_id not in asides]
    replies = _grouped(others, lambda message: message.turn_id)
    posts = [post for post in record.posts if post.conversation == conversation]
    yield from _compare(where, [post.text for post in posts], [m.text for m in replies[None]])
    ids = {(message.text, message.message_id) for message in replies[None]}
    texts = {text for text, _ in ids}
    for post in posts:
        if post.text in texts and (post.text, post.message_id) not in ids:
            yield DUPLICATED, f"{where}: {post.text!r} was confirmed under another id"

    def due(messages):
        return [
            (message.turn_id, text)
            for message in messages
            for text in _reply_due(message, [reply.text for reply in replies[message.turn_id]])
        ]

    got = [(message.turn_id, message.text) for message in others if message.turn_id]
    yield from _compare(where, due(inputs), got, map(due, _turn_orders(turns, inputs)))


def _reply_due(message, got):
    """An interrupted turn keeps the start of its reply, which may stop anywhere."""
    whole = reply_to(message.text)
    if message.status != "interrupted":
        return whole
    due = whole[: len(got)]
    if due and due[-1].startswith(got[-1]):
        due[-1] = got[-1]
    return due


def _check_wire(witness, inputs):
    """Each socket must go on from the seq that it asked for, and a seq names one event."""
    asked, cursor, ids, seqs = 0, 0, {}, {}
    for frame in witness.wire:
        match frame:
            case Reconnect():
                asked = frame.last_seq
            case SessionRestored():
                cursor = asked
            case Ready():
                cursor, ids = 0, {}
            case Accepted(client_msg_id=name) if name in inputs:
                if frame.turn_id != inputs[name].turn_id:
                    yield DUPLICATED, f"{witness.name}: {name} was accepted as a second turn"
            case Event(seq=seq, message_id=message_id):
                where = f"{witness.name}, seq {seq} after {cursor}"
                if seq > cursor + 1:
                    yield LOST, f"{where}: a hole"
                elif seq <= cursor:
                    yield DUPLICATED if seq in ids else REORDERED, f"{where}: out of turn"
                if ids.setdefault(seq, message_id) != message_id:
                    yield LOST, f"{where}: two events share the seq"
                if seqs.setdefault(message_id, seq) != seq:
                    yield DUPLICATED, f"{where}: {message_id} has two seqs"
                cursor = max(cursor, seq)


def _endings(items):
    return [(item.turn_id, item.status) for item in items]


def _shown(item):
    files = tuple(each.attachment_id for each in item.attachments)
    prompt = getattr(item, "prompt", None)
    return item.message_id, item.turn_id, item.text, files, prompt and _subject(prompt)


def _check_settled(where, page, events):
    """Each prompt is settled once, after it was shown, and as the history has it."""
    shown, ends = set(), []
    for event in events:
        if prompt := getattr(event, "settles", None):
            ends.append((prompt.prompt_id, prompt.state, prompt.answer))
            if prompt.prompt_id not in shown:
                yield REORDERED, f"{where}: {prompt.prompt_id} was settled before it was shown"
        shown.add(event.message_id)
    due = [(m.message_id, m.prompt.state, m.prompt.answer) for m in page if m.prompt]
    yield from _compare(f"{where}, settled", due, ends, orders=[])


def _check_taken(witness, history, turns, asides):
    events = [item for item in witness.taken if isinstance(item, Event)]
    for item in witness.taken:
        if not isinstance(item, Event):
            yield LOST, f"{witness.name} was told {item}"
    by_conversation = _grouped(events, lambda event: event.conversation)
    for conversation in {*witness.conversations, *by_conversation}:
        where, seen = f"{witness.name} in {conversation}", by_conversation[conversation]
        page = history.get(conversation, []) if conversation in witness.conversations else []
        said = [e for e in seen if not (isinstance(e, TurnComplete) or getattr(e, "settles", None))]
        yield from _compare(where, [*map(_shown, page)], map(_shown, said))
        yield from _check_settled(where, page, seen)
        inputs = [message for message in page if message.role == "user"]
        in_line = [message for message in inputs if message.client_msg_id not in asides]
        yield from _compare(
            f"{where}, turn_complete",
            _endings(inputs),
            _endings(event for event in seen if isinstance(event, TurnComplete)),
            map(_endings, _turn_orders(turns[conversation], in_line)),
        )
        ended = set()
        for event in seen:
            if isinstance(event, TurnComplete):
                ended.add(event.turn_id)
            elif event.turn_id in ended:
                yield REORDERED, f"{where}: {event.message_id} came after its turn_complete"
