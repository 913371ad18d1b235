"""One exception for each status of the C interface."""


class Error(Exception):
    """A call failed, and changed nothing."""


class InvalidInputError(Error, ValueError):
    """An argument, option or field is wrong. The text names it."""


class NotConvergedError(Error):
    """The solve did not reach ``tolerance``. A shorter step may."""


class TooLargeError(Error, MemoryError):
    """The problem does not fit in memory."""


class FileError(Error, OSError):
    """A file could not be read or written."""


class InternalError(Error):
    """A fault in voray itself. The solver is still usable."""


class CancelledError(Error):
    """A callback stopped the step."""


BY_STATUS: dict[int, type[Error]] = {
    1: InvalidInputError,
    2: NotConvergedError,
    3: TooLargeError,
    4: FileError,
    5: InternalError,
    6: CancelledError,
}
