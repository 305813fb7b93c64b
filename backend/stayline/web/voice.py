"""Speech and whole turns over plain HTTP."""

from aiohttp import web
from msgspec import Struct

from stayline.errors import Refusal
from stayline.parsing import check_text
from stayline.protocol import HistoryMessage, Name, TurnFrame
from stayline.speech.splitter import split_reply, spoken_segments
from stayline.store.model import Turn, TurnState
from stayline.web.call import Call, Routes, Who, answer
from stayline.web.services import Services

routes = Routes()


class Speak(Struct):
    text: str
    voice: Name | None = None


class Chat(Struct):
    text: str
    conversation: Name | None = None
    client_msg_id: Name | None = None
    timezone: Name | None = None


class ChatAnswer(Struct, kw_only=True):
    user_text: str
    text: str
    audio_url: str | None
    turn_id: str
    status: str | None


@routes.add("POST", "/voice/transcribe", Who.USER)
async def transcribe(call: Call) -> web.Response:
    hearing = call.services.hearing
    file, fields = await call.form()
    samples = await hearing.decode(file, None, max_seconds=call.services.limits.audio_seconds)
    return answer({"text": await hearing.transcribe(samples, fields.get("language"))})


@routes.add("POST", "/voice/speak", Who.USER)
async def speak(call: Call) -> web.Response:
    body = await call.body(Speak)
    check_text(body.text, call.services.limits.text_bytes)
    if not call.services.speaker.available:
        raise Refusal("no_voice", "Speech is turned off. Start with --tts edge or piper.", 503)
    sentences = [text for message in split_reply(body.text) for text in spoken_segments(message)]
    return answer({"audio_url": await call.services.urls.of_clip(sentences, body.voice)})


@routes.add("POST", "/voice/chat/text", Who.USER)
async def chat_text(call: Call) -> web.Response:
    body = await call.body(Chat)
    services = call.services
    conversation = await services.access.conversation_for(call.device, body.conversation)
    frame = TurnFrame(client_msg_id=body.client_msg_id, timezone=body.timezone)
    turn = services.intake.new_turn("text", call.device, conversation, frame)
    return await _chat_answer(services, await services.intake.accept_text(turn, body.text))


@routes.add("POST", "/voice/chat/audio", Who.USER)
async def chat_audio(call: Call) -> web.Response:
    file, fields = await call.form()
    services = call.services
    conversation = await services.access.conversation_for(call.device, fields.get("conversation"))
    frame = TurnFrame(client_msg_id=fields.get("client_msg_id"), timezone=fields.get("timezone"))
    turn = services.intake.new_turn("audio", call.device, conversation, frame)
    turn.language = fields.get("language")
    samples = await services.intake.decode(turn, file)
    return await _chat_answer(services, await services.intake.accept_audio(turn, file, samples))


async def whole_reply(services: Services, turn: Turn) -> tuple[TurnState, list[HistoryMessage]]:
    """Wait for the turn's end. One that failed is refused with its cause."""
    state = await services.intake.ended(turn.turn_id)
    if state is None:
        raise Refusal("not_found", "The turn is no longer known.", 404)
    if state.progress.error:
        raise Refusal(state.progress.error_code or "failed", state.progress.error, 502)
    messages = [await services.store.message(id) for id in state.progress.message_ids]
    return state, [message for message in messages if message]


async def _chat_answer(services: Services, turn: Turn) -> web.Response:
    state, messages = await whole_reply(services, turn)
    if len(messages) == 1:
        audio_url = messages[0].audio_url
    else:
        sentences = [segment.text for message in messages for segment in message.segments]
        audio_url = await services.urls.of_clip(sentences)
    return answer(
        ChatAnswer(
            user_text=state.text or "",
            text="\n\n".join(message.text for message in messages),
            audio_url=audio_url,
            turn_id=turn.turn_id,
            status=state.progress.status,
        )
    )
