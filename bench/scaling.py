"""Time and speed-up against N."""

from matplotlib.figure import Figure

from dense import random_refit_time, window_step
from harness import save_figure, speed_up

SIZES = [10, 20, 50, 100, 200, 500, 1000, 2000, 4000, 8000]


def papers_figures():
    steps = [window_step(n)[0] for n in SIZES]
    refits = [random_refit_time(n) for n in SIZES]
    for n, step, refit in zip(SIZES, steps, refits, strict=True):
        speed_up(f"Window step, N = {n:,}", step, refit)
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.loglog(SIZES, refits, "o-", label="SciPy refit")
    left.loglog(SIZES, steps, "o-", label="rbfstream step")
    left.set(xlabel="points in the window", ylabel="seconds", title="Time")
    left.legend()
    right.loglog(
        SIZES, [refit / step for step, refit in zip(steps, refits, strict=True)], "o-", color="C2"
    )
    right.set(xlabel="points in the window", ylabel="refit / step", title="Speed-up")
    for axes in (left, right):
        axes.grid(alpha=0.3, which="both")
    save_figure(figure, "scaling.png")


BENCHMARKS = [papers_figures]
