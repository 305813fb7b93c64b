"""A whole server: wiring its parts, its upkeep, and checking an installation."""
