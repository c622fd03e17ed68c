"""A tank with its protocol, and how an array of voltages maps onto that protocol."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from splitmc._types import Array, Mask
from splitmc.errors import InputError
from splitmc.files.arrays import readings
from splitmc.files.limits import shape_text
from splitmc.models.eit.geometry.tank import AnyTank, Recording
from splitmc.models.eit.inputs.numbers import finite, real_part
from splitmc.models.eit.inputs.protocols import Protocol

# Orders of the axes that give (frame, value) or (frame, pattern, measurement), by their number.
# A stack of transposed tables is the second choice.
_STACKS: dict[int, list[list[tuple[int, ...]]]] = {
    2: [[(0, 1), (1, 0)]],
    3: [[(0, 2, 1), (2, 1, 0)], [(0, 1, 2), (2, 0, 1)]],
}


def all_missing(source: str) -> InputError:
    return InputError(f"{source} holds no measurement: every value is missing.")


class _Form(NamedTuple):
    """One way in which a file may hold a frame."""

    protocol: Protocol
    with_driven: bool
    size: int
    table: tuple[int, int] | None

    def __str__(self) -> str:
        shape = "in one column"
        if self.table:
            shape = f"{self.table[0]} measurements x {self.table[1]} patterns"
        driven = "" if self.with_driven else ", without the driven electrodes"
        return f"{self.size} ({shape}{driven})"


@dataclass(frozen=True, eq=False)
class Setup:
    """What a set-up file says.

    Attributes:
        protocols: The protocol, and any others that its words may mean. The number of voltages
            tells which. There is none in a set-up for an instrument's own files.
        voltage_unit: The unit of the user's voltages, in V.
        files: The other files that the set-up file names.
        frame_rate: In frames/s. It overrides a file's own.
        frequency: The one to take from a file that has several, in Hz.
        magnitudes: Whether the voltages have lost their signs.
        select: For frames that hold more values than the protocol has: which are its own.
    """

    tank: AnyTank
    protocols: tuple[Protocol, ...]
    voltage_unit: float = 1.0
    files: tuple[str, ...] = ()
    frame_rate: float | None = None
    frequency: float | None = None
    magnitudes: bool = False
    select: Mask | None = None

    def recording(self, voltages: ArrayLike, name: str = "voltages") -> Recording:
        """Return one frame, from an array laid out like a voltage file and in the same unit."""
        frames = self.frames(np.ma.asarray(voltages), name, name, name)
        if len(frames) > 1:
            raise InputError(f"{name} holds {len(frames)} frames. Pass them one at a time.")
        return frames[0]

    def frames(self, stored: Any, name: str, source: str, where: str) -> list[Recording]:
        """Return the frames of a table or an array. `where` names it in errors about values."""
        if not self.protocols:
            raise InputError(
                f"{source} does not say what was driven and measured, and neither does the set-up. "
                "Under [measurement] in the set-up file, give currents, voltages and amplitude, or "
                'protocol and amplitude, as in protocol = "eidors" and amplitude = 0.001.'
            )
        stored, notes = real_part(stored, source)
        try:
            form, rows = self._rows(readings(finite(stored), where, missing=True), source)
        except InputError:
            next(readings(stored, where, missing=True))  # Infinities may be the cause.
            raise
        if len(rows) == 1:  # Only among many frames may one be spoilt.
            next(readings(stored, where, missing=True))
        protocol, driven = form.protocol, form.protocol.driven
        if self.select is not None and form.size == len(self.select):
            rows = rows[:, self.select]
        voltages = protocol.arrange(rows * self.voltage_unit, with_driven=form.with_driven)
        if form.with_driven and not driven.all():
            # Some instruments write 0 for what they cannot measure. No true frame has only that.
            zeros = np.count_nonzero(voltages[:, driven], axis=1) == 0
            voltages[np.logical_and.outer(zeros, driven)] = np.nan
        times = np.arange(len(rows)) / self.frame_rate if self.frame_rate else None
        return self.recordings(protocol, voltages, name, source, times, notes)

    def recordings(
        self,
        protocol: Protocol,
        voltages: Array,
        name: str,
        source: str,
        times: Array | None,
        notes: tuple[str, ...],
    ) -> list[Recording]:
        """Name the frames of `voltages`, which is (frame, M, P) and in V."""
        count = len(voltages)
        shared = self.tank, protocol.currents, protocol.measurements
        return [
            Recording(
                *shared,
                frame,
                name=f"{name}-{k + 1:0{len(str(count))}}" if count > 1 else name,
                source=f"{source}, frame {k + 1}" if count > 1 else source,
                time=None if times is None else float(times[k]),
                notes=notes,
                magnitudes=self.magnitudes,
            )
            for k, frame in enumerate(voltages)
        ]

    def _rows(self, arrays: Iterable[Array], source: str) -> tuple[_Form, Array]:
        """The frames as rows, from the first reading of a file whose shape fits.

        Blank lines between frames are no frames, so a reading with fewer empty frames is better.
        An empty frame that remains is returned, to fail alone when it is checked.
        """
        shapes, fits = [], []
        for array in arrays:
            shapes.append(tuple(side for side in array.shape if side != 1))
            if (found := self._fit(array.reshape(shapes[-1]), source)) is None:
                continue
            form, rows = found
            if len(rows) > 1 and np.all(np.diff(rows[0]) == 1):  # no frame counts 1, 2, 3
                continue
            fits.append((np.isnan(rows).all(axis=1).sum(), form, rows))
            if not fits[-1][0]:
                break
        if not fits:
            raise InputError(self._mismatch(shapes, source))
        empty, form, rows = min(fits, key=lambda fit: fit[0])
        if empty == len(rows):
            raise all_missing(source)
        return form, rows

    @cached_property
    def _forms(self) -> list[_Form]:
        forms: dict[int, _Form] = {}
        for protocol in self.protocols:
            for driven in (True, False):
                if size := len(protocol.order(with_driven=driven)[0]):
                    table = protocol.table_shape(with_driven=driven)
                    forms.setdefault(size, _Form(protocol, driven, size, table))
        if self.select is not None:
            forms[len(self.select)] = _Form(self.protocols[0], True, len(self.select), None)
        return list(forms.values())

    def _fit(self, array: Array, source: str) -> tuple[_Form, Array] | None:
        """The form that the array has, and its frames as rows, pattern after pattern."""
        if array.ndim < 3:
            for form in self._forms:
                if array.shape in ((form.size,), form.table):
                    return form, array.T.reshape(1, -1)
            for form in self._forms:
                if array.shape[::-1] == form.table:
                    return form, array.reshape(1, -1)
        for orders in _STACKS.get(array.ndim, []):
            fits = [
                (form, stack.reshape(len(stack), -1))
                for stack in map(array.transpose, orders)
                for form in self._forms
                if stack.shape[:0:-1] in ((form.size,), form.table)
            ]
            if len(fits) > 1:
                raise InputError(
                    f"{source} is {shape_text(array.shape)}, and its frames may run along the "
                    "first axis or the last. Save them in two files, of other numbers of frames."
                )
            if fits:
                return fits[0]
        return None

    def _mismatch(self, shapes: list[tuple[int, ...]], source: str) -> str:
        """Say what was found and expected, and the likely cause."""
        counts = [
            shape_text(shape) for shape in dict.fromkeys(shapes[:2]) if len(shape) == len(shapes[0])
        ]
        found = f"{counts[0]} values"
        if (
            len(counts) > 1
            and shapes[0][1:] == shapes[1][1:]
            and np.prod(shapes[0]) > np.prod(shapes[1])
        ):
            found = f"{counts[1]} values ({counts[0]} if its empty rows are missing ones)"
        expected = " or ".join(str(f) for f in self._forms if f.protocol is self.protocols[0])
        return f"{source} has {found}, but the set-up expects {expected}. {self._cause(shapes[0])}"

    def _cause(self, shape: tuple[int, ...]) -> str:
        rows, patterns = self.protocols[0].shape
        lengths = [form.table[0] for form in self._forms if form.table]
        size = int(np.prod(shape))
        if len(shape) > 2:
            return "Several frames must be stacked along the first axis or the last."
        if any(size == form.size for form in self._forms):
            return "The count fits, but not the shape. Save one column, pattern after pattern."
        if len(shape) == 2 and any(form.size + 1 in shape for form in self._forms):
            return "If these are frames, each has one value too many. Remove any column of times."
        if len(shape) == 1:
            for form in self._forms:
                if size % form.size == 0:
                    return (
                        f"If these are {size // form.size} frames, give each a column of its own."
                    )
            tables = [(n, size // n) for n in [*lengths, size // patterns] if n and size % n == 0]
            tables = [(m, p) for m, p in tables if m in lengths or (p == patterns and m > rows / 2)]
            tables.sort(key=lambda table: abs(table[0] - rows) + abs(table[1] - patterns))
        else:
            tables = [(shape[0], shape[1]), (shape[1], shape[0])]
        causes = []
        for m, p in tables:
            if m in lengths:
                causes.append(f"the pattern count is {p}, not {patterns} (check `currents`)")
            elif p == patterns:
                causes.append(
                    f"each pattern has {m} measurements, not {rows} (check `voltages`, `skip`, "
                    "and whether driven electrodes or others were left out)"
                )
        if causes:
            likely = ", or ".join(list(dict.fromkeys(causes))[:2])
            return f"It looks as if {likely}. Write NaN for each value that is missing."
        return (
            "Check the number of electrodes and the pattern count, and whether the file is "
            "truncated. Write NaN for each value that is missing, also at the start and the end."
        )
