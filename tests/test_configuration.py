import re
from pathlib import Path

import pytest

from stayline.configuration import OPTIONS, load_settings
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


def test_a_blank_value_in_the_file_is_not_set(tmp_path):
    settings = from_file(tmp_path, 'host = ""\nagent_url = ""\ntoken = ""\nsystem_prompt = ""')
    assert settings == load_settings({"system_prompt": ""}, {})
    assert (settings.host, settings.system_prompt) == ("127.0.0.1", "")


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
        ({"agent_url": "http://me:secret@host:8o/v1?key=secret"}, "host:8o/v1"),
        ({"agent_url": "me:secret@host"}, "whole URL"),
        ({"store": ["redis://:secret@host"]}, "--store"),
        ({"token": "a-secret-that-was\nwrapped"}, "one line"),
        ({"queue_ttl": "0"}, "above zero"),
        ({"host": ""}, "--host"),
        ({"data_dir": "~.local/stayline"}, "home folder"),
        ({"token": "short-secret"}, "16 characters"),
    ],
)
def test_a_bad_value_is_named(flags, cause):
    with pytest.raises(SetupError, match=cause) as error:
        load_settings(flags, {})
    assert "secret" not in str(error.value)


SAVED = """Agent = "OpenAI"
agent-url = "HTTP://127.0.0.1:11434/"
system_prompt = "Sé breve"
port = 1
"""


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le"])
def test_the_file_as_editors_save_it(tmp_path, encoding, ending):
    settings = from_file(tmp_path, SAVED.replace("\n", ending).encode(encoding))
    assert (settings.agent, settings.agent_url) == ("openai", "http://127.0.0.1:11434")
    assert (settings.system_prompt, settings.port) == ("Sé breve", 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SAVED.encode("cp1252"), "line 3, is not UTF-8"),
        ("port = 1\nqueu_ttl = 5", r"line 2\. Did you mean queue_ttl\?"),
        ("port = 1\n\ntts = 'loud'", r"tts in .*line 3 \('loud'\): Choose one of"),
        ("port = 1\ntts = piper", "line 2.*quotes"),
        ("port = 1\nPORT = 2", "second time in .*line 2"),
        ("[server]\nport = 1", r"line 1\. .*no \[section\]"),
    ],
)
def test_a_fault_in_the_file_is_named_with_its_line(tmp_path, content, cause):
    with pytest.raises(SetupError, match=cause):
        from_file(tmp_path, content)


def test_the_settings_page_names_every_flag_and_its_examples_load(tmp_path):
    docs = Path(__file__).parents[1] / "docs"
    page = (docs / "settings.md").read_text() + (docs / "protocol.md").read_text()
    assert [option.flag for option in OPTIONS.values() if f"`{option.flag}`" not in page] == []
    for file in docs.glob("*.md"):
        for example in re.findall(r"```toml\n(.*?)```", file.read_text(), re.DOTALL):
            assert from_file(tmp_path, example) != load_settings({}, {})
