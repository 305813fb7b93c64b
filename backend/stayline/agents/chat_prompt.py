"""What a chat model is told."""

from typing import NotRequired, TypedDict

from stayline.agents.base import AgentRequest
from stayline.agents.local_time import date_in_words, local_time, time_in_words
from stayline.agents.outlet import File

SYSTEM_PROMPT = """\
You are a voice assistant. The user's words usually come from speech recognition and may hold \
mistakes, and your reply is read aloud. Answer in the user's language, in plain sentences that \
are easy to listen to. Put the answer first, in a short sentence, and keep the whole brief unless \
asked for detail. Use no Markdown, lists, tables, emoji or web addresses.
To send several messages, such as a quick answer and then the details, put <!-- MORE --> between \
them. The marker is neither shown nor spoken."""


class Message(TypedDict):
    role: str
    content: str
    # Not sent like this: see chat_files.py.
    files: NotRequired[tuple[File, ...]]


def _message(role: str, content: str, files: tuple[File, ...]) -> Message:
    message = Message(role=role, content=content)
    if files:
        message["files"] = files
    return message


def chat_messages(system_prompt: str, request: AgentRequest) -> list[Message]:
    # One system message, at the start: many chat templates allow no other.
    parts = [system_prompt]
    if request.guest:
        parts.append("This conversation includes a guest, who is not your owner.")
    if request.summary:
        parts.append(f"Summary of the conversation before these messages:\n{request.summary}")
    now = local_time(request)
    parts.append(f"The user's local time is {time_in_words(now)} {now:%Z}, {date_in_words(now)}.")
    parts.extend(request.notes)
    return [
        Message(role="system", content="\n\n".join(filter(None, parts))),
        *(_message(earlier.role, earlier.text, earlier.files) for earlier in request.history),
        _message("user", request.text, request.files),
    ]


def alternating(messages: list[Message]) -> list[Message]:
    """The same conversation for templates that demand user, assistant, user, and so on."""
    result: list[Message] = []
    for message in messages:
        role = message["role"]
        previous = result[-1]["role"] if result else "system"
        if result and role == previous:
            earlier = result.pop()
            files = earlier.get("files", ()) + message.get("files", ())
            message = _message(role, f"{earlier['content']}\n\n{message['content']}", files)
        elif role == "assistant" and previous == "system":
            result.append(Message(role="user", content="(The conversation begins.)"))
        result.append(message)
    return result
