"""The one error and the one warning that users catch."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the remedy."""


class IdentificationWarning(UserWarning):
    """A reason to doubt the identified equation."""
