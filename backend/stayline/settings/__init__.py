"""The settings, and reading them from flags, the environment and a file."""
