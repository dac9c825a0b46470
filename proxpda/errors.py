"""The errors that a user's input or code can cause."""


class InputError(ValueError):
    """A problem, setting or file cannot be used. The message says what, where and what to do."""


class ObjectiveError(RuntimeError):
    """A user's objective raised, or returned something of the wrong shape."""
