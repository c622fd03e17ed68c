"""The package's error and warning."""


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the remedy."""


class ConvergenceWarning(UserWarning):
    """A solver missed its tolerance, or a run did not converge."""
