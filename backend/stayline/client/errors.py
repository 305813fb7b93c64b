"""Why a client gives up. A single refused request is a `stayline.errors.Refusal`."""


class ClientClosed(Exception):
    """The client has ended. Input that was not yet accepted may or may not have arrived."""


class SignedOut(ClientClosed):
    def __init__(self) -> None:
        super().__init__("The token is wrong or has been revoked. Get a new one.")


class TakenOver(ClientClosed):
    def __init__(self) -> None:
        super().__init__("Another client has taken over this session. Start a new one.")


class Unreachable(Exception):
    """The server did not answer within `Timings.give_up`."""

    # False if the request certainly never reached the server.
    may_have_arrived = True


class AudioChanged(Unreachable):
    def __init__(self) -> None:
        super().__init__("The audio was cut off, and has since been made anew. Fetch it again.")
