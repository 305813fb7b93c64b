import pytest

from tests.support.stores import make_rig  # noqa: F401


@pytest.fixture
async def rig(make_rig):  # noqa: F811
    rig = make_rig()
    await rig.start()
    yield rig
    await rig.stop()


@pytest.fixture
def store(rig):
    return rig.store
