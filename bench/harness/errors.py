"""The one error that the harness reports to its user."""


class BenchError(Exception):
    """Something could not be built, run or understood. The message says what."""
