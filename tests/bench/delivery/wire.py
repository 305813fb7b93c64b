"""The load generator's clients. They speak just enough HTTP and WebSocket, and cost far less than
the server does, which a full client would not."""

import asyncio
import json

_HANDSHAKE = (
    "GET {} HTTP/1.1\r\nHost: bench\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
)
_TEXT, _PING, _PONG = 1, 9, 10


class _Connection(asyncio.Protocol):
    def __init__(self):
        self.buffer = b""
        self.lost = False

    def connection_made(self, transport):
        self.transport = transport

    def connection_lost(self, _):
        self.lost = True

    async def connect(self, port):
        await asyncio.get_running_loop().create_connection(lambda: self, "127.0.0.1", port)
        return self


class Poster(_Connection):
    """Posts one message again and again on a kept-alive connection."""

    def __init__(self, token, body, on_answer):
        super().__init__()
        self._on_answer = on_answer
        payload = json.dumps(body)
        self._request = (
            f"POST /api/messages HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer {token}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(payload)}\r\n\r\n{payload}"
        ).encode()

    def post(self):
        self.transport.write(self._request)

    def data_received(self, data):
        self.buffer += data
        if self.buffer.endswith(b"}"):
            answer, self.buffer = self.buffer, b""
            self._on_answer(answer.startswith(b"HTTP/1.1 201"))


class _Socket(_Connection):
    def __init__(self, path):
        super().__init__()
        self.greeted = asyncio.get_running_loop().create_future()
        self.on_message = None
        self._path = path
        self._upgraded = False

    def connection_made(self, transport):
        super().connection_made(transport)
        transport.write(_HANDSHAKE.format(self._path).encode())

    def connection_lost(self, error):
        super().connection_lost(error)
        if not self.greeted.done():
            self.greeted.set_exception(ConnectionError(f"not greeted: {self.buffer[:200]!r}"))

    async def open(self, port):
        await self.connect(port)
        await self.greeted
        return self

    def send(self, payload, opcode=_TEXT):
        # A mask of zeros leaves the payload as it is.
        self.transport.write(bytes((0x80 | opcode, 0x80 | len(payload), 0, 0, 0, 0)) + payload)

    def data_received(self, data):
        data = self.buffer + data
        if not self._upgraded:
            head, found, rest = data.partition(b"\r\n\r\n")
            if found and not head.startswith(b"HTTP/1.1 101"):
                self.transport.close()
            elif found:
                self._upgraded, data = True, rest
        while self._upgraded and len(data) >= 2:
            start = {126: 4, 127: 10}.get(data[1], 2)
            end = start + (data[1] if start == 2 else int.from_bytes(data[2:start]))
            if len(data) < max(start, end):
                break
            if data[0] & 15 == _TEXT:
                self.text_received(data[start:end])
            elif data[0] & 15 == _PING:
                self.send(data[start:end], _PONG)
            data = data[end:]
        self.buffer = data


class StaylineSocket(_Socket):
    def __init__(self, token, session_id=None):
        super().__init__(f"/voice/stream?token={token}&session_id={session_id or ''}")
        self.token = token
        self.hello = None

    def text_received(self, text):
        if self.hello is None:
            self.hello = json.loads(text)
            self.greeted.set_result(None)
        elif text.startswith(b'{"type":"server_message"'):
            self.send(b'{"type":"ack","seq":' + text.rpartition(b":")[2])
            self.on_message()


class SocketIoSocket(_Socket):
    def __init__(self, token):
        super().__init__("/socket.io/?EIO=4&transport=websocket")
        self.token = token

    def text_received(self, text):
        if text.startswith(b"42"):
            self.send(b"43" + text[2 : text.index(b"[")] + b"[]")
            self.on_message()
        elif text.startswith(b"40"):
            self.greeted.set_result(None)
        elif text.startswith(b"0"):
            self.send(b"40" + json.dumps({"token": self.token}).encode())
        elif text == b"2":
            self.send(b"3")
