"""Clients for tests, in the protocol's words. They hide nothing: no retries, no acks unasked."""

import asyncio
import json

import aiohttp

TOKEN = "the-owners-token-for-tests"
# Only a test that is about to fail waits this long.
PATIENCE = 45


class Closed(Exception):
    def __init__(self, code):
        super().__init__(f"the socket closed with {code}")
        self.code = code


class Phone:
    """One socket. `seen` holds every frame that has been read."""

    def __init__(self, socket):
        self.socket = socket
        self.seen = []
        self.hello = None
        self.session_id = None

    async def send(self, type, **fields):
        await self.socket.send_json({"type": type, **fields})

    async def next(self):
        message = await self.socket.receive(PATIENCE)
        if message.type is not aiohttp.WSMsgType.TEXT:
            raise Closed(message.data if message.type is aiohttp.WSMsgType.CLOSE else None)
        self.seen.append(json.loads(message.data))
        return self.seen[-1]

    async def until(self, type, **fields):
        """Read up to the next frame of this type with these fields. An `error` fails the test."""
        async with asyncio.timeout(PATIENCE):
            while True:
                frame = await self.next()
                if frame["type"] == type and fields.items() <= frame.items():
                    return frame
                assert frame["type"] != "error", frame

    async def greeted(self):
        while (frame := await self.next())["type"] == "session_expired":
            pass
        self.hello, self.session_id = frame, frame.get("session_id")
        return frame

    async def sync(self):
        """Return once the server has read everything sent so far."""
        await self.send("ping")
        return await self.until("pong")

    async def ask(self, content, **fields):
        """Type something, and return the turn's `turn_complete`."""
        await self.send("text", content=content, **fields)
        accepted = await self.until("accepted")
        return await self.until("turn_complete", turn_id=accepted["turn_id"])

    async def stream(self, data, size=3200):
        for start in range(0, len(data), size):
            await self.socket.send_bytes(data[start : start + size])

    async def upload(self, data, format="pcm16", **fields):
        await self.send("audio_start", format=format, **fields)
        await self.stream(data)
        await self.send("audio_end", bytes=fields.get("offset", 0) + len(data))

    async def closed(self):
        """Read to the end, and return the close code."""
        try:
            while True:
                await self.next()
        except Closed as closed:
            return closed.code

    def cut(self):
        """Lose the connection, with no close frame."""
        self.socket._conn.transport.abort()

    def all(self, *types):
        return [frame for frame in self.seen if frame["type"] in types]

    def texts(self, *types):
        return [frame["text"] for frame in self.all(*types)]

    @property
    def replies(self):
        return self.texts("response_complete", "server_message")


class Remote:
    """The HTTP API and the socket of a server at `url`, as the owner unless told."""

    token = TOKEN
    port = 0
    http = None

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def open_client(self):
        self.http = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, force_close=True),
            cookie_jar=aiohttp.DummyCookieJar(),
        )

    async def request(self, method, path, token=..., headers=(), **options):
        """The response, already read."""
        token = self.token if token is ... else token
        headers = {**({"Authorization": f"Bearer {token}"} if token else {}), **dict(headers)}
        response = await self.http.request(method, self.url + path, headers=headers, **options)
        response.data = await response.read()
        return response

    async def call(self, method, path, body=None, **options):
        """The JSON of a request that must succeed."""
        response = await self.request(method, path, json=body, **options)
        assert response.ok, response.data
        return await response.json() if response.data else None

    async def post(self, text, **fields):
        return await self.call("POST", "/api/messages", {"text": text, **fields})

    async def attach(self, data, name="file", mime_type="text/plain", **options):
        """Upload a file, and return its id."""
        form = aiohttp.FormData()
        form.add_field("file", data, filename=name, content_type=mime_type or None)
        response = await self.request("POST", "/api/attachments", data=form, **options)
        assert response.status == 201, response.data
        return (await response.json())["attachment_id"]

    async def history(self, key="main", **options):
        path = f"/api/conversations/{key}/messages?limit=500"
        return (await self.call("GET", path, **options))["messages"]

    async def guest(self, identity, **fields):
        """Invite a guest, and return their token."""
        body = {"name": identity, "role": "guest", "identity": identity, **fields}
        return (await self.call("POST", "/api/devices", body))["token"]

    async def conversations(self, **options):
        listed = (await self.call("GET", "/api/conversations", **options))["conversations"]
        return {conversation["key"]: conversation for conversation in listed}

    async def connect(self, token=..., autoping=True, **query):
        query["token"] = self.token if token is ... else token
        socket = await self.http.ws_connect(
            f"{self.url}/voice/stream", params=query, max_msg_size=0, autoping=autoping
        )
        phone = Phone(socket)
        await phone.greeted()
        return phone

    async def resume(self, phone, **query):
        return await self.connect(session_id=phone.session_id, **query)
