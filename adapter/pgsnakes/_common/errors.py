"""The error that a user can mend."""

import re

_PYTHON_CLASSES = re.compile(r"^((plpy|spiexceptions)\.\w+: )+")


class UserError(Exception):
    """What is wrong, with which value, and what to do. The command line prints it without a traceback."""

    def __init__(self, message: str, hint: str = ""):
        super().__init__(message)
        self.message = message
        self.hint = hint
        if hint:
            self.add_note(f"HINT: {hint}")


def plain_message(message: str | None) -> str:
    """A server's message without the names of exception classes that PL/Python puts in front."""
    return _PYTHON_CLASSES.sub("", message or "")
