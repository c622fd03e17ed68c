"""A cache for what depends on a sampled correlation length."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class LastTwo(Generic[Value]):
    """It keeps the last two values, which are a chain's own and the one it has tried."""

    def __init__(self) -> None:
        self._known: list[tuple[Any, Value]] = []

    def get(self, key: Any, make: Callable[[Any], Value]) -> Value:
        """make(key), unless that is still at hand."""
        known = self._known
        entry = next((entry for entry in known if entry[0] == key), None) or (key, make(key))
        self._known = [entry, *(other for other in known if other is not entry)][:2]
        return entry[1]
