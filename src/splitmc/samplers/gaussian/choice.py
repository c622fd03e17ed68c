"""The choice among the methods, from the sizes alone, so that it is the same on every run."""

from splitmc.problems.whitened import Whitened

METHODS = ("auto", "split", "normal", "lanczos")

# What the estimates assume.
_DRAWS = 1000
_LANCZOS_STEPS = 100
_LEARNED_RANK = 256


def methods_by_time(model: Whitened) -> list[str]:
    """The direct method that suits the shape, and "lanczos": the faster one first.

    Times are counted in multiply-adds of a dense matrix product.
    """
    m, n = model.shape
    small = min(m, n)
    product = min(model.cost, m * n)
    set_up = small * (min(model.cost, product + model.prior.cost) + product) + small**3
    direct = set_up + _DRAWS * (small**2 + (2 * product if m < n else 0))
    step = 2 * model.cost + 4 * (m + n) * min(small, _LEARNED_RANK)
    methods = ["split" if m < n else "normal", "lanczos"]
    return methods if direct <= _DRAWS * _LANCZOS_STEPS * step else methods[::-1]
