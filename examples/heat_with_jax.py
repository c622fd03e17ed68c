"""Derivatives from JAX: a rod's diffusivity and its loss of heat, from five thermometers.

It needs `pip install jax`, which splitmc itself does not. The noise level is unknown too.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import splitmc as sm

cells = (np.arange(20) + 0.5) / 20


def temperatures(log_diffusivity, loss):
    """The left end is held at 1 from time 0, and the right is insulated. It gives (time, place)."""
    inner = 400 * jnp.exp(log_diffusivity)
    outer = jnp.append(inner[1:], 0.0)
    flow = jnp.diag(inner + outer + loss) - jnp.diag(inner[1:], 1) - jnp.diag(inner[1:], -1)
    advance = jnp.linalg.inv(jnp.eye(20) + 0.03 * flow)

    def step(heat, _):
        heat = advance @ heat.at[0].add(0.03 * inner[0])
        return heat, heat[3::4]

    return jax.lax.scan(step, jnp.zeros(20), length=25)[1]


values = jax.jit(temperatures)
gradients = jax.jit(lambda v, point: jax.vjp(lambda p: temperatures(**p), point)[1](v)[0])


# JAX works in single precision unless it is told otherwise, and a worker does not inherit that
# setting. So each function asks for itself.
def forward(**point):
    with jax.enable_x64():
        return values(**point)


def vjp(v, **point):
    with jax.enable_x64():
        return gradients(v, point)  # a dict, with an entry for each parameter


truth = {"log_diffusivity": -1.5 * np.exp(-(((cells - 0.5) / 0.2) ** 2)), "loss": 0.8}
data = np.array(forward(**truth)) + 0.005 * np.random.default_rng(0).standard_normal((25, 5))

prior = {
    "log_diffusivity": sm.MaternPrior(cells, std=1.0, correlation_length=0.3),
    "loss": stats.lognorm(1.0),
}
problem = sm.NonlinearProblem(forward, data, vjp=vjp, noise_std="unknown", prior=prior)
sm.check_vjp(problem)

run = sm.sample(problem, rng=1)
print("Converged:", sm.diagnose(run).converged)
for name in ("loss", "noise_std"):
    print(f"{name}: {run.posterior[name].mean():.3g} ± {run.posterior[name].std():.2g}")
sm.report(run, "heat.html")
