"""The GPU against this machine's CPU."""

from functools import partial

import rbfstream as rs
from datasets import synthetic_stream
from dense import fitted, window_step
from harness import best_time, skipped, speed_up

DEVICES = ("cuda", "cpu")


def against_cpu():
    if not rs.cuda_available():
        skipped("CUDA", "no device")
        return
    for n in (2000, 8000):
        speed_up(
            f"Window step, N = {n:,}",
            *(window_step(n, device=device)[0] for device in DEVICES),
            peer="CPU",
        )
    points, values = synthetic_stream(8000)
    models = [fitted(points, values, device=device) for device in DEVICES]
    for count in (10, 200_000):
        queries = synthetic_stream(count, seed=1)[0]
        speed_up(
            f"Evaluate 8,000 centres at {count:,} points",
            *(best_time(partial(model, queries)) for model in models),
            peer="CPU",
        )
    times = (
        best_time(partial(rs.kernel_matrix, points, points, device=device)) for device in DEVICES
    )
    speed_up("Kernel matrix, 8,000 by 8,000", *times, peer="CPU")


BENCHMARKS = [against_cpu]
