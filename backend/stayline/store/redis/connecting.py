"""Checking that a Redis can keep what it is given."""

from contextlib import suppress

from redis.asyncio import Redis
from redis.exceptions import ResponseError

from stayline.errors import SetupError

FORMAT = 1
META = "stayline:meta"
# Streams gained MINID here.
_OLDEST_REDIS = (6, 2)


async def check_usable(client: Redis, name: str, *, migrating: bool) -> None:
    info = await client.info()
    version = str(info["redis_version"])
    if tuple(map(int, version.split(".")[:2])) < _OLDEST_REDIS:
        raise SetupError(f"{name} is Redis {version}. Stayline needs 6.2 or later.")
    if info.get("cluster_enabled"):
        raise SetupError(f"{name} is a Redis Cluster. Stayline needs a single primary.")
    stored, unfinished = await client.hmget(META, ["format", "migrating"])
    if stored and int(stored) > FORMAT:
        raise SetupError(
            f"{name} was written by a newer Stayline (format {int(stored)}; this one reads up to "
            f"{FORMAT}). Upgrade Stayline, or choose another --store."
        )
    if unfinished and not migrating:
        raise SetupError(f"The migration into {name} has not finished. Run migrate again.")


async def durability_warnings(client: Redis) -> list[str]:
    info = await client.info()
    warnings = []
    if not info.get("aof_enabled"):
        warnings.append(
            "Redis is not set to persist each write: if it restarts, accepted messages and history "
            "are lost. Set `appendonly yes` and `appendfsync always`."
        )
    else:
        # Hosted services often forbid CONFIG.
        with suppress(ResponseError):
            policy = (await client.config_get("appendfsync")).get("appendfsync")
            if policy != "always":
                warnings.append(
                    f"Redis has `appendfsync {policy}`: if its machine fails, the last accepted "
                    "messages are lost. Set `appendfsync always`."
                )
    if info.get("maxmemory") and info.get("maxmemory_policy") != "noeviction":
        warnings.append("Redis may evict Stayline's data. Set `maxmemory-policy noeviction`.")
    return warnings
