"""Errors whose message is written for the user: it names the cause and the cure."""


class SetupError(Exception):
    """Stayline cannot start or run a command. Shown as one line, without a traceback."""


class Refusal(Exception):
    """A request that is turned down: an `error` frame on the socket, `status` over HTTP."""

    def __init__(self, code: str, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.code = code
        self.message = message
        self.status = status
