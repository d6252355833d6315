"""What the package raises and warns with."""


class InputError(ValueError):
    """The data, a file or an option cannot be used. The message names the cause and the remedy."""


class StoreError(InputError):
    """A result store cannot be read or written as asked. Nothing in it was deleted."""


class FitWarning(UserWarning):
    """A result exists, but needs a second look. The message says what to do."""
