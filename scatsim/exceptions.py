"""How the product reports what the user should mend."""


class InputError(ValueError):
    """A setting or file that cannot be used. The message names the cause and the mend."""


class ScatsimWarning(UserWarning):
    """The run goes on, but its user should know this."""
