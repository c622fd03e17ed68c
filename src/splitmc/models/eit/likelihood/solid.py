"""The likelihood of one frame in three dimensions.

A mesh that is quick enough to sample on is too coarse to trust. So its model takes on the value
and the slopes of the fine mesh at the estimate. What the two still differ by, over draws of the
posterior, is one more error. Where the fine model is as good as linear over those draws, its value
and slopes serve alone. Sharp edges move too far for slopes to hold, so they get the value alone.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.linalg.roots import symmetric_factor
from splitmc.models.eit.likelihood.calibration import Liquid, seam_slopes
from splitmc.models.eit.likelihood.forward import Forward, Model, Tilted
from splitmc.models.eit.likelihood.frame import Likelihood
from splitmc.models.eit.likelihood.model_error import Term, fit_sizes, surprise
from splitmc.models.eit.likelihood.tank_models import Models, SolidModels
from splitmc.problems.series.variances import WORTHWHILE
from splitmc.stages import stage

_LINEAR = 0.3
_RISE = 0.003  # of the height


class SolidLikelihood(Likelihood):
    """Until it follows the fine mesh, it is a plane tank's.

    Attributes:
        bend: The root mean square, over the errors, by which the fine model leaves its tangent.
        linear: Whether the model is that tangent.
    """

    bend: float | None = None
    linear = False
    _tilt: tuple[Array, Array] | None = None

    def __init__(self, models: Models, *others: Any) -> None:
        super().__init__(models, *others)
        assert isinstance(models, SolidModels)
        tank, liquid, absolute = models.tank, self.liquid, self._calibration.reference is None
        if self._settings.model_error is not None:
            return
        # What is put in raises the liquid. To one ring that looks like a change on the axis, which
        # it would hide. So would a rise whose size were fitted freely.
        if tank.is_open and not tank.is_one_ring:
            top = models.mesh.index[-1][models.mesh.index[-1] >= 0]
            shape = self._coarse.jacobian(self._zero)[:, top].sum(axis=1) / models.mesh.steps[2]
            rise = _RISE * np.ptp(tank.shape.bounds[2])
            self.terms["surface"] = Term(rise, None, shape[:, None])
        if len(tank.seams.pairs):
            transfer = liquid.transfer(models.model)
            shape = seam_slopes(tank, self.space, transfer, liquid.conductivity)
            self.terms["seams"] = Term(*(0.05, 0.005) if absolute else (0.002, 1e-4), shape)

    @stage("fitting the errors")
    def fit_beside(
        self, priors: Iterable[tuple[Callable[[Array], Array], float]], level_std: float
    ) -> None:
        """Fit the errors together with the size of the likeliest of some priors, about the liquid.

        Taken in turn, a rough field and small errors can hold each other in place. Each prior is
        the product of its root's transpose with columns, and its negative log probability.
        """
        J, data = self._coarse.jacobian(self._zero), self._data - self.empty()
        known = self._reduced.covariance + np.outer(*[level_std * J.sum(axis=1)] * 2)

        choices = [(self.terms, WORTHWHILE)]
        if steady := self._steady_contacts(self.terms):
            choices.append((self.terms | {"contacts": replace(steady, least=None)}, 0.0))

        def fitted(
            root: Callable[[Array], Array], cost: float
        ) -> Iterator[tuple[float, dict[str, Term]]]:
            A = root(J.T)
            start = self._signal / np.linalg.norm(A) * np.sqrt(len(J))
            field = Term(start, 0.0, symmetric_factor(A.T @ A))
            for errors, price in choices:
                terms = fit_sizes(errors | {"field": field}, known, data)[0]
                yield surprise(terms, known, data) + cost + price, terms

        terms = min((fit for prior in priors for fit in fitted(*prior)), key=itemgetter(0))[1]
        self.terms = {k: replace(term, size=terms[k].size) for k, term in self.terms.items()}

    @stage("measuring the mesh's error")
    def follow_fine_mesh(self, field: Array, draws: Array | None = None) -> None:
        """Agree with it at this field, and allow for what is left over any `draws` around that."""
        plain, slopes = self._plain(), self._fine.jacobian(field)
        self._tilt = field, slopes - plain.jacobian(field)
        self._coarse = Tilted(plain, *self._tilt)
        self.correct_mesh(field)
        if draws is None:
            return
        centre, fine = self._fine(field), np.array([self._fine(draw) for draw in draws])
        bends = (fine - centre - (draws - field) @ slopes.T) @ self._whitener().T
        self.bend = float(np.sqrt(np.mean((bends - bends.mean(axis=0)) ** 2)))
        if self.bend < _LINEAR and not self._settings.full_model:
            self.linear, self._tilt = True, (field, slopes)
            self._coarse = Tilted(plain, field, slopes, plain(field))
        self.allow_for_edges(fine - [self._coarse(draw) for draw in draws] - self._empty_error)

    def allow_for_placement(self, field: Array) -> None:
        if self._settings.model_error is None:
            movement, model = self._models.movement, self._models.model
            full, empty = (self.liquid.conductances(model, own) for own in (field, 0.0))
            moves = movement.slopes(full) - movement.slopes(empty)
            shape = np.transpose([self.space.of_transfer(move) for move in moves])
            start = Term(*self._models.tank.boundary.radius * np.array([0.008, 0.002]))
            self.terms["placement"] = replace(self.terms.get("placement", start), shape=shape)

    def forward(self) -> tuple[Model, Array]:
        model, data = super().forward()
        if self._tilt is None:
            return model, data
        assert isinstance(model, Forward)
        about, slopes = self._tilt
        values = model(about) if self.linear else None
        return Tilted(model, about, self._whitener() @ slopes, values), data

    def _fitted(self, known: Array, data: Array) -> tuple[dict[str, Term], Array]:
        terms, pull = super()._fitted(known, data)
        if steady := self._steady_contacts(terms):
            other = terms | {"contacts": steady}
            if surprise(other, known, data) < surprise(terms, known, data) + WORTHWHILE:
                return other, pull
        return terms, pull

    def _steady_contacts(self, terms: dict[str, Term]) -> Term | None:
        """Their least change since a reference, which holds unless the data speak for more.

        Under a small electrode it looks like a change of the liquid, whose scale it would hide.
        """
        term = terms.get("contacts")
        if term and term.least and self._calibration.reference is not None:
            return replace(term, size=term.least)
        return None

    def _change(self) -> Array:
        """Without a change of the whole liquid, which the model follows exactly."""
        change, even = super()._change(), self._coarse(self._zero)
        return change - even * (even @ change) / (even @ even)

    def _plain(self) -> Forward:
        return Forward(self._models.model, self.space, self.liquid, self.space.from_entries)

    def _use(self, liquid: Liquid) -> None:
        super()._use(liquid)
        if self._calibration.reference is not None:  # A given drift scales the mesh's error too.
            resting = self._calibration.liquid.transfer(self._models.fine)
            self._offset = self.space.of_transfer(resting) - self._empty_error
        if self._tilt is not None:
            values = self._coarse(self._tilt[0]) if self.linear else None
            self._coarse = Tilted(self._plain(), *self._tilt, values)
