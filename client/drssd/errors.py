"""What the SDK raises. An infeasible problem is a result, never an error."""

__all__ = [
    "AccessError",
    "DeadlineError",
    "DrssdError",
    "InvalidInputError",
    "JobCancelledError",
    "JobNotFoundError",
    "OverloadedError",
    "ServiceError",
    "TooLargeError",
    "UnavailableError",
    "WorkerError",
]


class DrssdError(Exception):
    """The base of every error of the SDK."""


class InvalidInputError(DrssdError, ValueError):
    """The input is wrong. `field` says where, and `reason` gives the cause and the fix."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(field, reason)
        self.field = field
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}" if self.field else self.reason


class TooLargeError(InvalidInputError):
    """The input passes a size limit, so repeating the call cannot help."""


class JobNotFoundError(DrssdError, LookupError):
    """The caller has no job with this id. It may have been deleted or have expired."""


class JobCancelledError(DrssdError):
    """The job was cancelled, so it has no result."""


class ServiceError(DrssdError):
    """The input may be right, but the service could not answer."""


class UnavailableError(ServiceError):
    """The server cannot be reached, or is shutting down."""


class OverloadedError(ServiceError):
    """The server has no room now. Try again in `retry_after` seconds."""

    def __init__(self, message: str, retry_after: float) -> None:
        super().__init__(message, retry_after)
        self.retry_after = retry_after

    def __str__(self) -> str:
        return str(self.args[0])


class DeadlineError(ServiceError):
    """The call's timeout passed before any result arrived."""


class WorkerError(ServiceError):
    """The worker died or passed its memory cap. Only this request was affected."""


class AccessError(ServiceError):
    """The server does not accept the caller's credentials."""
