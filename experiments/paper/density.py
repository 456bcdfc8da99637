"""The density of two components."""

import numpy as np

import jaxunimodal as ju
from experiments.paper.common import COLORS, Claim, figure


def run(quick, folder):
    dist = ju.Unimodal(mode=10.0, mu=[-5.0, 20.0], weights=[0.8, 0.2], c=1.0)
    y = 10 + np.linspace(-1, 1, 801)
    density = np.asarray(dist.pdf(y))
    picture, ((axes,),) = figure(1, 1)
    axes.plot(y, density, color=COLORS["default"])
    axes.set(xlabel="y", ylabel="density")
    picture.savefig(folder / "density.png")

    rises = np.sum(np.diff(density) * np.sign(y[1:] + y[:-1] - 20) > 1e-5)
    below, above = dist.pdf(10 + np.array([-1e-6, 1e-6]))
    measured = f"{rises} rises away from κ; limits {below:.3f} and {above:.3f}"
    holds = not rises and abs(above - below) < 1e-3
    yield Claim("The two-component density has one continuous peak", "", measured, holds)
