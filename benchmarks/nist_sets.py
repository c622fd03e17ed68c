"""NIST's reference sets for nonlinear regression, read from `nist/` in the data folder."""

import re
from typing import NamedTuple

import numpy as np
from common import data_folder

import splitmc as sm


def _cubics(b, x):
    return np.polyval(b[3::-1], x) / np.polyval([*b[:3:-1], 1], x)


def _cycles(b, x):
    waves = [(12, b[1], b[2]), b[3:6], b[6:9]]
    return b[0] + sum(
        c * np.cos(2 * np.pi * x / p) + s * np.sin(2 * np.pi * x / p) for p, c, s in waves
    )


MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": lambda b, x: b[0] * (1 - np.exp(-b[1] * x)),
    "ENSO": _cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * np.exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    "Hahn1": _cubics,
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * np.exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * np.exp(-x * b[3]) + b[2] * np.exp(-x * b[4]),
    "Misra1a": lambda b, x: b[0] * (1 - np.exp(-b[1] * x)),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * np.exp(-b[2] * x[1]),
    "Rat43": lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Thurber": _cubics,
}


class Set(NamedTuple):
    name: str
    x: np.ndarray
    y: np.ndarray
    starts: np.ndarray
    certified: np.ndarray
    spreads: np.ndarray
    noise: float

    def problem(self, mean, std, noise_std=None):
        model, x = MODELS[self.name], self.x
        prior = sm.GaussianPrior(mean, std=std)
        return sm.NonlinearProblem(
            lambda b: model(b, x), self.y, noise_std=noise_std or self.noise, prior=prior
        )


def read(name):
    text = (data_folder() / "nist" / f"{name}.dat").read_text()
    table = np.array([row.split() for row in re.findall(r"^ +b\d += (.*)", text, re.M)], float).T
    y, *x = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:], unpack=True)
    noise = float(re.search(r"Residual Standard Deviation: +(\S+)", text)[1])
    y = np.log(y) if name == "Nelson" else y
    return Set(name, np.squeeze(x), y, table[:2], table[2], table[3], noise)
