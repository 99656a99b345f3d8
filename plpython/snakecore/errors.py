"""The one error that means the caller's input is at fault."""

INVALID_PARAMETER_VALUE = "22023"


class InputError(Exception):
    """What is wrong, with which value, and what to do. The server raises it under `sqlstate`."""

    def __init__(self, message: str, *, detail: str = "", hint: str = "", sqlstate: str = INVALID_PARAMETER_VALUE):
        super().__init__(message)
        self.message = message
        self.detail = detail
        self.hint = hint
        self.sqlstate = sqlstate
