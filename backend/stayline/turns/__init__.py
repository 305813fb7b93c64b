"""A turn: one input and its reply.

    accepted --> heard --> asked --> ended

Each arrow is a stored step. A turn found before `asked` after a crash simply runs. One found after
it may have made the agent act, so it is resumed if the agent can do that, and otherwise ends
`interrupted`.
"""
