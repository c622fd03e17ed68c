"""What a user may state about an EIT run. Whatever is None comes from the data."""

from dataclasses import dataclass
from typing import Any

from splitmc.errors import InputError
from splitmc.problems.validation import (
    contrast_factor,
    count,
    positive_number,
    positive_vector,
    vector,
)

_ELEMENTS = (200, 200_000)


class _Usual(float):
    """A default that the data may still change, unlike the same number from the user."""


USUAL_CONTRAST = _Usual(2.0)


@dataclass
class ImagingSettings:
    """The keyword arguments of `problem`, which documents them, checked and in plain types."""

    prior: str = "smooth"
    drop_electrodes: Any = ()
    elements: int | None = None
    prior_std: float | None = None
    correlation_length: float | None = None
    contrast: float | None = None
    background: float | None = None
    contact_impedance: Any = None
    drift: float | None = None
    noise_std: float | None = None
    model_error: float | None = None
    trust_setup: bool = False
    full_model: bool = False

    def __post_init__(self) -> None:
        if self.prior not in ("smooth", "inclusions", "objects"):
            raise InputError(
                f'prior must be "smooth", "inclusions" or "objects", not {self.prior!r}.'
            )
        self.drop_electrodes = [count(k, "An electrode to drop") for k in self.drop_electrodes]
        if self.elements is not None:
            self.elements = count(self.elements, "elements", _ELEMENTS[0])
            if self.elements > _ELEMENTS[1]:
                raise InputError(
                    f"elements may be at most {_ELEMENTS[1]:,}, not {self.elements:,}."
                )
        for name in ("prior_std", "correlation_length", "background", "noise_std"):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, positive_number(value, name))
        if self.prior_std is not None and self.prior != "smooth":
            raise InputError("prior_std belongs to the smooth prior. Leave it out.")
        usual = self.contrast is None or self.contrast is USUAL_CONTRAST
        self.contrast = None if usual else contrast_factor(self.contrast)
        self.trust_setup, self.full_model = bool(self.trust_setup), bool(self.full_model)
        if self.contact_impedance is not None:
            values = positive_vector(self.contact_impedance, "contact_impedance")
            self.contact_impedance = values.tolist()
        if self.model_error is not None:
            self.model_error = float(vector(self.model_error, "model_error", 1)[0])
            if self.model_error < 0:
                raise InputError(f"model_error cannot be negative, but is {self.model_error:g}.")
        if self.drift is not None:
            self.drift = float(vector(self.drift, "drift", 1)[0])
            if not -0.9 <= self.drift <= 0.9:
                raise InputError(
                    f"drift is a share between -0.9 and 0.9, not {self.drift:g}. For a liquid that "
                    "conducts 3 % less than the reference's, give -0.03."
                )
