"""The peers: the same route and acks with nothing stored. Run as `peer_server.py KIND TOKEN`."""

import asyncio
import resource
import sys
import time
import uuid

import msgspec
import socketio
import uvloop
from aiohttp import web

KIND, TOKEN = sys.argv[1:]
sockets = {}
acked = 0


def count_ack(*_):
    global acked
    acked += 1


async def post_message(request):
    if request.headers.get("Authorization") != f"Bearer {TOKEN}":
        raise web.HTTPUnauthorized
    body = msgspec.json.decode(await request.read())
    receipt = {"message_id": uuid.uuid4().hex, "conversation": body["conversation"]}
    event = {"type": "server_message", **receipt, "ts": time.time(), "text": body["text"]}
    target = sockets[body["conversation"]]
    if KIND == "socketio":
        await server.emit("server_message", event, to=target, callback=count_ack)
    else:
        await target.send_frame(msgspec.json.encode({**event, "seq": 1}), web.WSMsgType.TEXT)
    return web.Response(body=msgspec.json.encode(receipt), status=201)


async def bare_socket(request):
    socket = web.WebSocketResponse(compress=False)
    await socket.prepare(request)
    sockets[request.query["token"]] = socket
    await socket.send_str('{"type":"ready","session_id":""}')
    async for message in socket:
        if msgspec.json.decode(message.data)["type"] == "ack":
            count_ack()
    return socket


async def ack_count(_):
    return web.json_response(acked)


server = socketio.AsyncServer(async_mode="aiohttp")


@server.event
async def connect(sid, _environ, auth):
    sockets[auth["token"]] = sid


async def main():
    app = web.Application()
    app.add_routes([web.post("/api/messages", post_message), web.get("/acked", ack_count)])
    if KIND == "socketio":
        server.attach(app)
    else:
        app.router.add_get("/voice/stream", bare_socket)
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0, backlog=4096).start()
    print(runner.addresses[0][1], flush=True)
    await asyncio.Event().wait()


most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65536), most_files))
uvloop.run(main())
