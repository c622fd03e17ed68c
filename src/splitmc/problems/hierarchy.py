"""A problem's noise and priors, with the scales in them that are sampled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from splitmc._types import Array
from splitmc.errors import InputError
from splitmc.linalg.roots import Root, block_root, scaled
from splitmc.problems.layout import Layout
from splitmc.problems.noise import Noise
from splitmc.problems.priors.field import Field, SizedPrior, spans_of
from splitmc.problems.scales.last_two import LastTwo
from splitmc.problems.scales.scale import SCORES, Scales, half_cauchy
from splitmc.problems.traits import Trait

Reach = Callable[[Root, Array, Array], float]
"""From the noise's root, a point x and some directions from it as columns, the multiple of these
that changes the prediction by as much as x misses the data."""

_PROBES = 4
_STORED_SCORES = slice(9, None, 10)


@dataclass(frozen=True, eq=False)
class Anchor:
    """What a model has learned of its scales: the mean and covariance of their scores, and an x."""

    h: Array
    covariance: Array
    x: Array


class Hierarchy:
    """The scales lie in one vector: the noise levels, then each field's own, then any `more`.

    Attributes:
        spans: Where each field lies in x.
        scale_at, length_at: For each field that has one, its place among the scales.
        traits: What a sampler must be able to do.
    """

    def __init__(
        self,
        noise: Noise,
        fields: Mapping[str, Field],
        reach: Reach | None = None,
        more: Mapping[str, Array] | None = None,
    ) -> None:
        self.noise, self.fields = noise, dict(fields)
        self.spans = spans_of(fields)
        self.mean = np.concatenate([np.empty(0), *(field.mean for field in fields.values())])
        self._roots: dict[str, LastTwo[Root]] = {name: LastTwo() for name in fields}

        tables = dict(noise.tables)
        noise_root = noise.root(noise.usual)
        scales = {
            name: self._broad(name, noise_root, reach) if field.scale is None else field.scale
            for name, field in fields.items()
            if not isinstance(field.scale, float)
        }
        lengths = {name: field.length for name, field in fields.items() if field.length is not None}
        self.scale_at = {name: noise.count + k for k, name in enumerate(scales)}
        self.length_at = {name: noise.count + len(scales) + k for k, name in enumerate(lengths)}
        for word, found in (("prior_scale", scales), ("correlation_length", lengths)):
            for name, table in found.items():
                tables[word if len(found) == 1 else f"{name}_{word}"] = np.asarray(table)
        self.scales = Scales(tables | dict(more or {}))
        taken = {*tables, *["group"] * (noise.count > 0 and noise.labels is not None)}
        if clash := sorted(taken & fields.keys()):
            raise InputError(f"The result needs the name {clash[0]}. Rename that parameter.")

        present = {
            Trait.SCALES: self.scales.size > 0,
            Trait.GROUPS: noise.count > 1,
            Trait.LENGTH: bool(lengths),
            Trait.STUDENT: noise.df is not None,
            Trait.SPARSE: any(field.transform for field in fields.values()),
        }
        self.traits = frozenset(trait for trait, has in present.items() if has)

    def noise_root(self) -> Root:
        """That at the prior medians."""
        return self.noise.root(self.scales.medians)

    def signature(self) -> list[Array]:
        """What the problem's own leaves out. It is empty unless there are `traits`."""
        scales, noise = self.scales, self.noise
        quartiles = np.exp(scales.logs(np.outer([-1.0, 1.0], np.ones(scales.size))))
        sparse = [field.transform is not None for field in self.fields.values()]
        parts = [*quartiles.T, noise.group_of, [noise.df or 0, *sparse]]
        return [np.array(part, dtype=float) for part in parts if self.traits]

    def unit_root(self, name: str, logs: Array) -> Root:
        """A field's G."""
        at = self.length_at.get(name)
        return self._root_for(name, None if at is None else float(np.exp(logs[at])))

    def scale(self, name: str, logs: Array) -> Any:
        """A field's τ, for logarithms of shape (..., scales)."""
        at = self.scale_at.get(name)
        return self.fields[name].scale if at is None else np.exp(logs[..., at])

    def prior(self, logs: Array) -> SizedPrior:
        """The Gaussian prior of x at these scales."""
        blocks = [
            (span, scaled(self.unit_root(name, logs), self.scale(name, logs)))
            for name, span in self.spans.items()
        ]
        return SizedPrior(self.mean, block_root(blocks))

    def held(self, logs: Array) -> "Hierarchy":
        """The same, with the fields' scales fixed at these logarithms."""
        fields = {
            name: replace(
                field,
                root=partial(_known, self.unit_root(name, logs)),
                scale=float(self.scale(name, logs)),
                length=None,
            )
            for name, field in self.fields.items()
        }
        return Hierarchy(self.noise, fields)

    def excess(self, z: Array) -> tuple[float, Array]:
        """What sparse priors add to ½‖z‖² in the negative log prior, and its gradient."""
        value, gradient = 0.0, np.zeros(len(z))
        for name, span in self.spans.items():
            if transform := self.fields[name].transform:
                root, own = self._root_for(name, None), z[span]
                rows = transform.matrix @ root.color(own)
                value += np.abs(rows).sum() - own @ own / 2
                gradient[span] = root.color_transpose(transform.transposed @ np.sign(rows)) - own
        return value, gradient

    def normaliser(self, logs: Array) -> Any:
        """The terms of the negative log density of (z, data) that hold the scales alone."""
        total = self.noise.normaliser(logs)
        for name, at in self.scale_at.items():
            if transform := self.fields[name].transform:
                total = total + (transform.rank - transform.size) * logs[..., at]
        return total

    def start(self, levels: float, others: float = 0.0) -> Array:
        """Scores: one for all the noise levels, and one for the other scales."""
        return np.where(np.arange(self.scales.size) < self.noise.count, levels, others)

    def check_seen(self, slopes: Callable[[Array], Array]) -> None:
        """Raise if the data miss a direction that a sparse prior leaves free.

        `slopes` gives the change of the whitened prediction for directions of unit length.
        """
        for name, span in self.spans.items():
            transform = self.fields[name].transform
            if not transform or transform.rank == transform.size:
                continue
            probe = np.random.default_rng(0).standard_normal(transform.size)
            directions = np.zeros((len(self.mean), 1 + transform.free.shape[1]))
            directions[span] = np.column_stack([probe / np.linalg.norm(probe), transform.free])
            if not np.isfinite(changes := slopes(directions)).all():
                continue
            seen, usual = np.linalg.svd(changes[:, 1:], compute_uv=False), changes[:, 0]
            if len(seen) < transform.free.shape[1] or seen[-1] < 1e-8 * np.linalg.norm(usual):
                raise InputError(
                    f"Some direction of {name} changes neither the prior's transform nor the data, "
                    "so there is no posterior. Add rows to the transform that pin it down, such as "
                    "a boundary condition."
                )

    def values(self, x: Array) -> dict[str, Array]:
        """The user's parameters, for x of shape (..., n)."""
        return {name: self.fields[name].value(x[..., span]) for name, span in self.spans.items()}

    def prior_draws(self, rng: np.random.Generator, count: int) -> dict[str, Array]:
        """A kernel's variables, drawn from the prior. Nothing where that is not Gaussian."""
        if Trait.SPARSE in self.traits or not self.fields:
            return {}
        z = rng.standard_normal((len(self.mean), count))
        if not self.scales.size:
            return {"x": self.mean + self.prior(self.scales.medians).color(z).T}
        logs = self.scales.logs(rng.standard_normal((count, self.scales.size)))
        x = [self.mean + self.prior(own).color(z[:, k]) for k, own in enumerate(logs)]
        return {"x": np.array(x), "scales": logs}

    def completed(self, layout: Layout) -> Layout:
        """A model's layout, with the user's names and shapes, and the scales and their priors."""
        dims, coords, constants = dict(layout.dims), dict(layout.coords), dict(layout.constants)
        group = "noise_group" if "group" in coords else "group"
        for name, table in self.scales.tables.items():
            dims[name] = (group,) * (table.ndim - 1)
            coords |= dict.fromkeys(dims[name], self.noise.labels)
            coords["prior_score"] = SCORES[_STORED_SCORES]
            quantiles = np.exp(table[..., _STORED_SCORES])
            constants[f"{name}_prior"] = (*dims[name], "prior_score"), quantiles
        for name, field in self.fields.items():
            if field.points is not None and field.points.shape[1] <= 2 and not layout.fields:
                constants[f"{name}_points"] = (f"{name}_point", f"{name}_axis"), field.points
        if "x" in self.fields and len(shape := self.fields["x"].shape) == 2:
            pixels = np.arange(shape[0] * shape[1]).reshape(shape)
            constants.setdefault("grid_index", (("row", "column"), pixels))
        plain = all(len(f.shape) == 1 and not f.marginal for f in self.fields.values())
        if self.scales.size or not plain or self.fields.keys() - {"x"}:
            layout = replace(layout, fields=partial(self._presented, layout.fields))
        return replace(layout, dims=dims, coords=coords, constants=constants)

    def _presented(self, inner: Any, variables: dict[str, Array]) -> dict[str, Array]:
        rest = {name: value for name, value in variables.items() if name != "scales"}
        if inner:
            rest = inner(rest)
        elif self.fields:
            rest = self.values(rest["x"])
        return rest | (self.scales.named(variables["scales"]) if "scales" in variables else {})

    def _root_for(self, name: str, length: float | None) -> Root:
        return self._roots[name].get(length, self.fields[name].root)

    def _broad(self, name: str, noise: Root, reach: Reach | None) -> Array:
        """The prior of an "unknown" τ, around that at which the field could make the data."""
        assert reach is not None
        field = self.fields[name]
        length = None if field.length is None else float(np.exp(field.length[len(SCORES) // 2]))
        white = np.random.default_rng(0).standard_normal((len(field.mean), _PROBES))
        own = self._root_for(name, length).color(white)
        directions = np.zeros((len(self.mean), _PROBES))
        directions[self.spans[name]] = field.transform.seen(own) if field.transform else own
        return half_cauchy(reach(noise, self.mean, directions))


def _known(root: Root, length: None) -> Root:
    return root
