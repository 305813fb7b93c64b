"""OpenClaw, over its gateway protocol or its chat endpoint, and Nanoclaw."""
