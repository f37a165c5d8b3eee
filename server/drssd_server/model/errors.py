"""What a method raises when it will not take a request. Both survive pickling."""


class InputError(ValueError):
    """The request is wrong. `field` is its path in the schema; `reason` gives cause and fix."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(field, reason)
        self.field = field
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}"


class TooLargeError(InputError):
    """The request passes a size limit, so repeating it cannot help."""
