"""A failure to start that the operator can mend."""


class StartupError(Exception):
    """Its message names the cause and the mend, and is shown without a trace."""
