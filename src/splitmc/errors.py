"""The package's error and warning, and figures for their messages."""


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the remedy."""


class ConvergenceWarning(UserWarning):
    """A solver missed its tolerance, or a run did not converge."""


def told_apart(first: float, second: float, decimals: int = 0) -> tuple[str, str]:
    """Two figures for a message, with more decimals where they would look the same."""
    while first != second and f"{first:.{decimals}f}" == f"{second:.{decimals}f}" != "nan":
        decimals += 1
    return f"{first:,.{decimals}f}", f"{second:,.{decimals}f}"


def significant(value: float, digits: int) -> float:
    """The value, rounded to so many significant digits."""
    return float(f"{value:.{digits}g}")
