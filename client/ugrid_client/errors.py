"""What can go wrong between a caller and the service. All derive from UGridError."""

from ugrid_protocol import Job, UGridError


class Unreachable(UGridError, ConnectionError):
    """The service did not answer, even after retries."""


class ServiceError(UGridError):
    """The service refused a request."""

    def __init__(self, message: str, status: int, code: str) -> None:
        super().__init__(message, status, code)
        self.status, self.code = status, code

    def _message(self) -> str:
        return str(self.args[0])


class Unauthorized(ServiceError):
    """The API key is missing or wrong."""


class JobNotFound(ServiceError):
    """No such job exists for this API key; it may have expired."""


class Conflict(ServiceError):
    """The idempotency key was used for another problem."""


class Busy(ServiceError):
    """The service stayed at one of its limits for as long as the client retried."""


class _AboutJob(UGridError):
    def __init__(self, message: str, job: Job) -> None:
        super().__init__(message, job)
        self.job = job

    def _message(self) -> str:
        return str(self.args[0])


class JobFailed(_AboutJob):
    """The job ended without a result; `job.error.code` says why."""


class JobCancelled(_AboutJob):
    pass


class NoWorker(_AboutJob):
    """No worker was alive for as long as the client retries."""


class WaitTimeout(_AboutJob, TimeoutError):
    """The job had not ended when the caller's `timeout` ran out."""
