import pytest

from stayline.configuration import load_settings
from stayline.errors import SetupError


def from_file(tmp_path, content, flags=(), environment=()):
    path = tmp_path / "stayline.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings(dict(flags), dict(environment), str(path))


def test_a_flag_beats_the_environment_which_beats_the_file(tmp_path):
    settings = from_file(
        tmp_path,
        'port = 1\nhost = "file"\nagent-model = "file"',
        {"port": "3"},
        {"STAYLINE_PORT": "2", "STAYLINE_HOST": "environment"},
    )
    assert (settings.port, settings.host, settings.agent_model) == (3, "environment", "file")


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("90s", 90), ("5m", 300), ("1.5H", 5400)]
)
def test_durations(text, seconds):
    assert load_settings({"queue_ttl": text}, {}).queue_ttl == seconds


def test_origins_may_be_repeated_or_listed():
    both = ("http://a.example", "https://b.example")
    assert load_settings({"allow_origin": both}, {}).allow_origin == both
    assert load_settings({}, {"STAYLINE_ALLOW_ORIGIN": ", ".join(both)}).allow_origin == both


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"port": "70000"}, "--port"),
        ({"tts": "loud"}, "edge, none, piper"),
        ({"session_ttl": "0"}, "--session-ttl"),
        ({"agent_url": "localhost:11434"}, "whole URL"),
        ({"token": "short-secret"}, "16 characters"),
    ],
)
def test_a_bad_value_is_named(flags, cause):
    with pytest.raises(SetupError, match=cause) as error:
        load_settings(flags, {})
    assert "secret" not in str(error.value)
