"""The network paper's study, on three patches of real terrain.

Test points take no part in training. Where the paper scores its swarm on the check points, this
one is cross-validated on the samples.
"""

import numpy as np
from matplotlib.figure import Figure
from pykrige.ok import OrdinaryKriging
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import rbfstream as rs
from checks import rmse
from datasets import terrain, terrain_split
from harness import report, save_figure

SIDE, SAMPLES = 50, 250
COUNTS = [20, 40, 80, 160]
SWARM = {"n_particles": 10, "max_iter": 20, "random_state": 0}
KERNELS = ["multiquadric", "inverse_multiquadric", "gaussian"]


def patches():
    """The flattest, the median and the steepest of the terrain's square patches."""
    squares = [
        (slice(r, r + SIDE), slice(c, c + SIDE))
        for r in range(0, 280, SIDE)
        for c in range(0, 340, SIDE)
    ]
    squares.sort(key=lambda square: np.abs(np.diff(terrain(*square)[1].reshape(SIDE, SIDE))).mean())
    return {"flat": squares[0], "moderate": squares[len(squares) // 2], "steep": squares[-1]}


def baselines(points, heights, test):
    distances, rows = KDTree(points).query(test, 12)
    kriging = OrdinaryKriging(
        *points.T, heights, variogram_model="spherical", weight=True, nlags=20
    )
    return {
        "exact thin plate": RBFInterpolator(points, heights)(test),
        "inverse distance": np.average(heights[rows], weights=distances**-2.0, axis=1),
        "kriging": np.asarray(kriging.execute("points", *test.T)[0]),
    }


def compare(axes, label, samples, test, truth):
    references = {name: rmse(result, truth) for name, result in baselines(*samples, test).items()}
    for (name, error), style in zip(references.items(), ("-", ":", "--"), strict=True):
        axes.axhline(error, color="grey", linestyle=style, label=name)
    best = {}
    for kernel in KERNELS:
        networks = [rs.RBFNetwork(count, kernel, **SWARM).fit(*samples) for count in COUNTS]
        errors = [rmse(network.predict(test), truth) for network in networks]
        axes.plot(COUNTS, errors, "o-", label=kernel)
        best[kernel] = min(errors)
    axes.set(title=label, xlabel="centres", ylabel="test RMSE (m)")
    detail = "; ".join(f"{name} {error:.1f}" for name, error in (best | references).items())
    report(f"Best network, {label}", min(best.values()), " m", detail=detail)


def error_against_centres():
    figure = Figure(figsize=(12, 7), layout="constrained")
    grid = figure.subplots(2, 3)
    for column, (name, (rows, columns)) in zip(grid.T, patches().items(), strict=True):
        (points, heights), test = terrain_split(SAMPLES, 2000, rows=rows, columns=columns)
        noise = np.random.default_rng(1).normal(0, 0.25 * heights.std(), SAMPLES)
        compare(column[0], f"{name}, clean", (points, heights), *test)
        compare(column[1], f"{name}, noisy", (points, heights + noise), *test)
    grid[0, 0].legend(fontsize=8)
    save_figure(figure, "network-study.png")


def moderate_patch():
    rows, columns = patches()["moderate"]
    return terrain_split(SAMPLES, 2000, rows=rows, columns=columns)


def normal_equations():
    (points, heights), (test, truth) = moderate_patch()
    for count in (80, 160, SAMPLES):
        for neighbours in (3, 20):
            centres = rs.kmeans_centers(points, count)
            radii = KDTree(centres).query(centres, neighbours + 1)[0][:, 1:].mean(axis=1)
            fit, check = (np.sqrt(1 + (cdist(x, centres) / radii) ** 2) for x in (points, test))
            normal = rmse(check @ np.linalg.solve(fit.T @ fit, fit.T @ heights), truth)
            detail = f"normal equations {normal:.4g} m; condition {np.linalg.cond(fit):.0e}"
            report(
                f"Pseudo-inverse, {count} centres, k = {neighbours}",
                rmse(check @ np.linalg.pinv(fit) @ heights, truth),
                " m",
                detail=detail,
            )


def convergence():
    samples, (test, truth) = moderate_patch()
    long = {"optimizer": "pso", "max_iter": 150, "patience": 150, "n_particles": 30}
    runs = {
        "the paper's swarm": long | {"inertia": 1, "cognitive": 5, "social": 10, "max_speed": 0.05},
        "constricted swarm": long,
        "default: swarm, then gradient": {},
    }
    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "iteration", "ylabel": "leave-one-out RMSE (m)"})
    for name, options in runs.items():
        network = rs.RBFNetwork(50, random_state=0, **options).fit(*samples)
        axes.plot(network.history_, label=name)
        report(
            f"50 centres, {name}",
            rmse(network.predict(test), truth),
            " m",
            detail=f"fitness {network.history_[0]:.1f} to {network.history_[-1]:.1f}",
        )
    axes.legend()
    save_figure(figure, "network-convergence.png")


BENCHMARKS = [error_against_centres, normal_equations, convergence]
