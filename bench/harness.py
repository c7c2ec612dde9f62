"""Timing, memory and reporting."""

import contextlib
import multiprocessing
import os
import platform
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import scipy

import rbfstream as rs

OUTPUT = Path(__file__).resolve().parents[1] / "build" / "bench"
# Long enough for the other library's idle threads to stop spinning.
SETTLE_SECONDS = 0.15


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def best_time(work, repeats=3):
    time.sleep(SETTLE_SECONDS)
    return min(timed(work)[0] for _ in range(repeats))


@contextlib.contextmanager
def noting_interference():
    """Says so if a virtual machine's host kept the CPUs from the enclosed work, which spoils it."""

    def ticks():
        fields = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
        return np.array([fields[7], sum(fields)])

    before = ticks()
    yield
    stolen, total = ticks() - before
    if stolen > 0.02 * total:
        print(f"| The host took {stolen / total:.0%} of the CPUs during the rows above | | | | |")


def memory_field(name):
    return 1024 * int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _measure(work, arguments):
    before = memory_field("VmRSS")
    return work(*arguments), memory_field("VmHWM"), before


def in_new_process(work, *arguments):
    """The result, the peak resident bytes, and those of the interpreter with its imports."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, work, arguments).result()


def heading(title):
    print(
        f"\n### {title}\n\n| Work | Figure | Target | | Detail |\n| --- | --- | --- | --- | --- |",
        flush=True,
    )


def report(work, figure, unit="", at_least=None, at_most=None, detail=""):
    target, verdict = "", ""
    if at_least is not None:
        target, verdict = f"≥ {at_least:.4g}{unit}", "met" if figure >= at_least else "MISSED"
    if at_most is not None:
        target, verdict = f"≤ {at_most:.4g}{unit}", "met" if figure <= at_most else "MISSED"
    digits = ".0f" if 1000 <= figure < 1e7 else ".3g"
    print(f"| {work} | {figure:{digits}}{unit} | {target} | {verdict} | {detail} |", flush=True)


def skipped(work, reason):
    print(f"| {work} | not run | | | {reason} |", flush=True)


def duration(seconds):
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def speed_up(work, ours, theirs, at_least=None, peer="SciPy", note=""):
    report(
        work,
        theirs / ours,
        "×",
        at_least,
        detail=f"{duration(ours)}; {peer} {duration(theirs)}{note}",
    )


def save_figure(figure, name):
    OUTPUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / name, dpi=90)


def describe_machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(
        f"{model[1] if model else platform.machine()}, {rs.get_num_threads()} of {os.cpu_count()} "
        "CPUs, "
        f"{rs.build_info()['simd']}; Python {platform.python_version()}, NumPy {np.__version__}, "
        f"SciPy {scipy.__version__}"
    )
