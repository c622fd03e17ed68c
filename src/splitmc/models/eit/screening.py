"""From frames as they were read to frames that the model can take, with their calibration."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from splitmc.errors import InputError
from splitmc.models.eit.checks import channels
from splitmc.models.eit.checks.doubts import doubts_of_tank
from splitmc.models.eit.checks.misfit import HomogeneousTank
from splitmc.models.eit.checks.plausibility import (
    UnlikeError,
    check_fit,
    check_pair,
    check_signal,
    has_plain_mistake,
)
from splitmc.models.eit.geometry.solid.tank import SolidTank
from splitmc.models.eit.geometry.tank import AnyTank, Recording
from splitmc.models.eit.inputs.recordings import drop_electrodes
from splitmc.models.eit.likelihood.calibration import Calibration
from splitmc.models.eit.likelihood.gains import Gains, channel_gains
from splitmc.models.eit.likelihood.tank_models import Models, homogeneous_transfer
from splitmc.models.eit.settings import ImagingSettings

_RECIPROCAL = 0.35  # The disagreement of a change that only gains keep from being a tank's.


@dataclass(frozen=True, eq=False)
class Screened:
    """A frame with any `gains` taken out, and what the user should know of it."""

    recording: Recording
    calibration: Calibration
    gains: Gains | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class Screening:
    """Checks and corrects frames against one reference.

    Args:
        corrects: False leaves signs, overloads and gains as they are, and checks nothing.
        units: Whether the voltages must imply a possible liquid.
    """

    def __init__(
        self,
        reference: Recording | None,
        settings: ImagingSettings,
        corrects: bool = True,
        units: bool = True,
    ) -> None:
        self._settings, self._corrects, self._units = settings, corrects, units
        self._checks = corrects and not settings.trust_setup
        self._unlike: UnlikeError | None = None
        self._plain: Calibration | None = None
        self._gains: Gains | None = None
        self._by_ratios: Calibration | None = None
        self.reference = reference and self.mended(reference)
        if self.reference is not None:
            try:
                self._check(self.reference)
            except UnlikeError as error:
                self._unlike = error  # Each channel may have its own gain, which a change shows.

    def mended(self, recording: Recording) -> Recording:
        """The frame without dropped electrodes and overloaded voltages, and with its signs."""
        if self._settings.drop_electrodes:
            recording = drop_electrodes(recording, self._settings.drop_electrodes)
        if not self._corrects:
            return recording
        check_signal(recording)
        tank = _even(recording.tank)
        if recording.magnitudes or (
            channels.looks_unsigned(tank, recording) and not has_plain_mistake(tank, recording)
        ):
            recording = channels.with_signs(tank, recording)
        if channels.is_overloaded(tank, recording) and not has_plain_mistake(tank, recording):
            recording = channels.without_driven(recording)
        return recording

    def screened(self, recording: Recording, models_for: Callable[[AnyTank], Models]) -> Screened:
        """The models are asked for once the voltages have passed, so that a refusal is quick."""
        recording, reference, gains = self.mended(recording), self.reference, None
        if not self._unlike:
            self._check(recording)
        if reference is not None:
            recording = channels.at_currents_of(reference, recording)
            check_pair(recording, reference)
            if isinstance(recording.tank, SolidTank):
                recording = channels.without_stray(recording, reference)
        models = models_for(recording.tank)
        if reference is None:
            calibration, role = Calibration(models, recording, self._settings, False), "absolute"
        else:
            calibration, gains = self._calibrated(recording, reference, models)
            role = "ratios" if gains else "reference"
        sheet = calibration.liquid.conductivity
        doubts = _doubts(reference or recording, sheet, role) if self._corrects else ()
        notes = dict.fromkeys([*recording.notes, *(reference.notes if reference else ())])
        corrected = gains.of_recording(recording) if gains else recording
        return Screened(corrected, calibration, gains, tuple(notes), doubts)

    def _calibrated(
        self, recording: Recording, reference: Recording, models: Models
    ) -> tuple[Calibration, Gains | None]:
        if self._plain is None:
            self._plain = Calibration(models, reference, self._settings, is_reference=True)
            if self._corrects and self._plain.residue is not None:
                self._gains = channel_gains(reference, reference.voltages - self._plain.residue)
        gains = self._gains
        if self._unlike and not (
            gains and 0 < gains.disagreement(recording, reference) < _RECIPROCAL
        ):
            raise InputError(str(self._unlike))
        if not (gains and (self._unlike or gains.suit(recording, reference))):
            return self._plain, None
        if self._by_ratios is None:
            even = gains.of_recording(reference)
            self._by_ratios = Calibration(models, even, self._settings, is_reference=True)
        return self._by_ratios, gains

    def _check(self, recording: Recording) -> None:
        if self._checks:
            transfer = _even(recording.tank).transfer
            check_fit(recording, transfer, self._settings.background, units=self._units)


@lru_cache(maxsize=2)  # The frames of a batch share their reference.
def _doubts(recording: Recording, sheet: float, role: str) -> tuple[str, ...]:
    return tuple(doubts_of_tank(_even(recording.tank), recording, sheet, role))


@lru_cache(maxsize=2)  # That of a reference, and that of a frame.
def _even(tank: AnyTank) -> HomogeneousTank:
    return HomogeneousTank(homogeneous_transfer(tank))
