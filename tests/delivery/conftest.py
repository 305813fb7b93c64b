from tests.support.stores import make_rig  # noqa: F401
