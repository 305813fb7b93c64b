"""These tests meet the stand-in gateway, or with `./run.sh test --openclaw` the real one."""

import os
import time
import uuid
from contextlib import AsyncExitStack
from pathlib import Path

import pytest

from stayline.agents.base import AgentRequest
from stayline.agents.factory import make_agent
from stayline.agents.openclaw.connection import Connection
from stayline.agents.openclaw.link import ADMIN, SCOPES
from stayline.settings.fields import Settings
from stayline.store import open_store
from tests.openclaw.real_gateway import RealGateway
from tests.support.gateway_model import GatewayModel
from tests.support.gateway_server import GATEWAY_TOKEN, GatewayServer
from tests.support.proxy import Proxy

INSTALLATION = os.environ.get("OPENCLAW_INSTALLATION")
SKILL = Path(__file__).parents[2] / "assets" / "openclaw-skill" / "SKILL.md"

collect_ignore = [] if INSTALLATION else ["test_real_only.py"]


@pytest.fixture(scope="session")
def real_gateway(tmp_path_factory):
    gateway = RealGateway(INSTALLATION, tmp_path_factory.mktemp("openclaw"))
    gateway.write("main", "skills/stayline/SKILL.md", SKILL.read_text())
    gateway.start()
    yield gateway
    gateway.stop()


@pytest.fixture
async def model():
    async with GatewayModel() as server:
        yield server


@pytest.fixture
async def stand_in(model):
    async with GatewayServer(model) as gateway:
        yield gateway


@pytest.fixture
def chosen_gateway(request):
    return request.getfixturevalue("real_gateway" if INSTALLATION else "stand_in")


@pytest.fixture
async def gateway(chosen_gateway, model):
    if INSTALLATION:
        await model.listen_also_on(chosen_gateway.model_port)
    return chosen_gateway


@pytest.fixture
async def proxy(gateway):
    async with Proxy(gateway.port) as proxy:
        yield proxy


@pytest.fixture
def conversation():
    """A key of the test's own, because the real gateway serves every test."""
    return f"talk-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def turn(conversation):
    def make(text="Hello", **fields):
        defaults = {"conversation": conversation, "said_at": time.time()}
        return AgentRequest(turn_id=uuid.uuid4().hex, text=text, **defaults | fields)

    return make


@pytest.fixture
def flags(gateway):
    return {
        "agent": "openclaw",
        "agent_url": f"ws://127.0.0.1:{gateway.port}",
        "agent_token": GATEWAY_TOKEN,
        "guest_agent": "guest",
    }


@pytest.fixture
async def other_client(gateway):
    """Calls a method of the gateway's as another of its clients."""
    url = f"ws://127.0.0.1:{gateway.port}"
    connection = Connection(url, GATEWAY_TOKEN, bytes(32), (*SCOPES, ADMIN))

    async def call(method, **params):
        return await (await connection.link()).call(method, params, object)

    yield call
    await connection.close()


@pytest.fixture
def workspace(gateway, tmp_path):
    """Where the owner's agent keeps its files."""
    return gateway.folder / "main" if INSTALLATION else tmp_path


@pytest.fixture
async def connect(flags, tmp_path):
    """Makes agents as successive starts of one server would."""
    async with AsyncExitStack() as stack:
        store = await open_store(Settings(data_dir=tmp_path / "agent"), time.time, serving=True)
        stack.push_async_callback(store.close)

        async def make(scheme="ws", via=None, **changed):
            settings = flags | changed
            settings["agent_url"] = scheme + (via or settings["agent_url"]).lstrip("htpws")
            agent = await make_agent(Settings(**settings), store)
            stack.push_async_callback(agent.close)
            return agent

        yield make
