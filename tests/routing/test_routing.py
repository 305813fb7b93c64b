import pytest
from hypothesis import given
from hypothesis import strategies as st

from stayline.errors import Refusal, SetupError
from stayline.routing.channels import Binding, Envelope, SendRule, may_send, resolve_route
from stayline.routing.keys import kind_of, normalize_key, resolve_conversation
from stayline.settings.reading import load_settings
from stayline.turns.commands import find_command


@pytest.mark.parametrize(
    ("identity", "room", "participants", "key"),
    [
        ("owner", None, 1, "main"),
        ("ada", None, 1, "guest_ada"),
        ("owner", "den", 1, "main"),
        ("ada", "den", 1, "guest_ada"),
        ("owner", "Den", 2, "room_den"),
        ("ada", "room_den", 3, "room_den"),
    ],
)
def test_who_is_speaking(identity, room, participants, key):
    assert resolve_conversation(identity, room, participants) == key


@pytest.mark.parametrize(
    "key",
    ["Research", " research ", "agent:main:research", "agent:x:agent:main:research", "research~r3"],
)
def test_a_key_is_never_prefixed(key):
    assert normalize_key(key) == "research"


@pytest.mark.parametrize("key", ["", "agent:main:", "a b", "..", "mail:1", "a\nb", "x" * 101])
def test_a_bad_key_is_refused(key):
    with pytest.raises(Refusal):
        normalize_key(key)


def envelope(**fields):
    usual = {"channel": "telegram", "account_id": "bot", "peer_kind": "dm", "peer_id": "42"}
    return Envelope(**usual | fields)


def route(bindings=(), collapse=False, **fields):
    return resolve_route(envelope(**fields), bindings, collapse_direct=collapse)


awkward = st.sampled_from(["a", "A", ":", "~", "~3a", "é", " ", "guild.a", "agent", "main", "~r1"])
ids = st.lists(awkward, min_size=1, max_size=3).map("".join) | st.text(min_size=1, max_size=90)
peers = st.fixed_dictionaries(
    {"account_id": ids, "peer_id": ids, "guild_id": st.none() | ids, "team_id": st.none() | ids}
)


@given(peers, peers, ids)
def test_different_peers_never_share_a_key_and_a_key_stays_as_it_is(one, other, agent_id):
    key, other_key = (route(agent_id=agent_id, **peer).conversation for peer in (one, other))
    assert (key == other_key) == (one == other)
    assert normalize_key(key) == normalize_key(f"agent:main:{key}") == key
    assert kind_of(key) == "peer"


def test_ids_that_differ_only_in_case_or_in_where_a_colon_falls_are_different_peers():
    variants = [{"peer_id": "Al"}, {"peer_id": "al"}, {"account_id": "bot:dm", "peer_id": "x"}]
    variants += [{"peer_id": "dm:x"}, {"peer_id": "dm~3ax"}]
    assert len({route(**fields).conversation for fields in variants}) == len(variants)


def test_only_the_owners_direct_chats_collapse_into_main():
    bindings = [Binding(channel="Telegram", peer_id=42, role="owner")]
    assert route(bindings).conversation == "main:telegram:bot:dm:42"
    assert (route(bindings, True).conversation, route(bindings, True).guest) == ("main", False)
    for other in ({"peer_id": "43"}, {"peer_kind": "group"}, {"channel": "discord"}):
        found = route(bindings, True, **other)
        assert (kind_of(found.conversation), found.guest) == ("peer", True)


def test_the_most_specific_binding_wins_and_a_guest_never_picks_an_agent():
    bindings = [
        Binding(channel="telegram", conversation="room_all"),
        Binding(channel="telegram", peer_id="42", role="owner", agent_id="work"),
    ]
    assert route(bindings, agent_id="other").agent_id == "work"
    stranger = route(bindings, peer_id="7", agent_id="work")
    assert (stranger.conversation, stranger.agent_id) == ("room_all", None)


@pytest.mark.parametrize(
    ("binding", "cause"),
    [
        ('{"channel": "x", "role": "owner"}', "must name a peer_id"),
        ('{"channel": "x", "conversation": "main"}', "Guests cannot be bound"),
        ('{"channel": "x", "peer": "1"}', "Unknown key 'peer'"),
    ],
)
def test_a_binding_that_would_let_strangers_in_is_refused(binding, cause):
    with pytest.raises(SetupError, match=cause):
        load_settings({"bindings": (binding,)}, {})


def test_the_first_send_rule_that_matches_decides():
    rules = [
        SendRule(action="allow", key_prefix="main:discord:bot:group:7"),
        SendRule(action="deny", channel="Discord", chat_type="group"),
    ]
    keys = [f"main:discord:bot:{peer}" for peer in ("group:7", "group:8", "dm:8")]
    assert [may_send(key, rules, True) for key in [*keys, "main"]] == [True, False, True, True]


@pytest.mark.parametrize(
    ("text", "spoken", "command"),
    [
        ("/NEW", False, ("new", "")),
        ("/reset what now?", False, ("new", "what now?")),
        ("Clean slate. Hello", True, ("new", "Hello")),
        ("/compact keep names", False, ("compact", "keep names")),
        ("Start a new conversation.", True, ("new", "")),
        ("New conversation. What time is it?", True, ("new", "What time is it?")),
        ("New conversation starters for a party?", True, None),
        ("new conversation", False, None),
        ("/newsletter", False, None),
        ("What does /new do?", False, None),
    ],
)
def test_commands(text, spoken, command):
    assert find_command(text, ["clean slate"], spoken=spoken) == command
