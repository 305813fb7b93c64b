"""Stayline: a voice line between a phone and an AI agent."""

import os

# Both libraries read these once, on import, and report usage unless told not to.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
