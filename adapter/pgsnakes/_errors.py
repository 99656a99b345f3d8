"""The error that a user can mend."""


class UserError(Exception):
    """What is wrong, with which value, and what to do. The command line prints it without a traceback."""

    def __init__(self, message: str, hint: str = ""):
        super().__init__(message)
        self.message = message
        self.hint = hint
