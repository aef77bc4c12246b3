"""Exit statuses, and the error that means bad input."""

OK = 0
FAILED = 1
BAD_INPUT = 2


class UsageError(Exception):
    """Input that a command cannot use. The message is printed, and the exit status is 2."""
