"""Inpainting and surfaces."""

import numpy as np
from PIL import Image, ImageDraw
from skimage import data
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import inpaint_biharmonic

import rbfstream as rs
from checks import mesh_facts
from datasets import spot, torus
from harness import duration, in_new_process, report, skipped, speed_up, timed


def masks(size=512):
    rng = np.random.default_rng(0)
    scratches, text = Image.new("1", (size, size)), Image.new("1", (size, size))
    for ends in rng.integers(size, size=(25, 4)):
        ImageDraw.Draw(scratches).line(ends.tolist(), 1, 3)
    for top in range(5, size, 42):
        ImageDraw.Draw(text).text((5, top), "Radial basis functions restore this", 1, font_size=30)
    return {
        "60% at random": rng.random((size, size)) < 0.6,
        "scratches": np.asarray(scratches.convert("L")) > 0,
        "text": np.asarray(text.convert("L")) > 0,
    }


def inpainting():
    for name in ("camera", "astronaut"):
        image = getattr(data, name)() / 255
        for damage, mask in masks().items():
            axis = -1 if image.ndim == 3 else None
            theirs, expected = timed(
                lambda i=image, m=mask, a=axis: inpaint_biharmonic(i, m, channel_axis=a)
            )
            ours, restored = timed(lambda i=image, m=mask: rs.inpaint(i, m))
            our_psnr, their_psnr = (
                peak_signal_noise_ratio(image, result) for result in (restored, expected)
            )
            required = damage.startswith("60")
            report(
                f"{name}, {damage}: PSNR",
                our_psnr,
                " dB",
                their_psnr - 0.2 if required else None,
                detail=f"{our_psnr:.2f}; biharmonic {their_psnr:.2f}",
            )
            speed_up("Its speed", ours, theirs, 3 if required else None, "biharmonic")


def mesh_torus():
    seconds, mesh = timed(lambda: rs.reconstruct_surface(*torus(400_000)))
    return seconds, mesh_facts(*mesh)


def topology(facts):
    return (
        f"{'closed' if facts['closed'] else 'OPEN'}, {facts['pieces']} piece, genus "
        f"{facts['genus']}"
    )


def surfaces():
    if (cloud := spot()) is None:
        skipped("spot.ply", "no data")
    else:
        seconds, mesh = timed(lambda: rs.reconstruct_surface(*cloud))
        facts = mesh_facts(*mesh)
        report(
            "spot.ply: error in volume",
            100 * abs(facts["volume"] / 0.68799 - 1),
            "%",
            at_most=1,
            detail=f"{topology(facts)}; {duration(seconds)}",
        )
    (seconds, facts), peak, _ = in_new_process(mesh_torus)
    report(
        "A torus of 400,000 points: peak memory",
        peak / 1e6,
        " MB",
        at_most=4000,
        detail=f"{topology(facts)}; {duration(seconds)}",
    )


BENCHMARKS = [inpainting, surfaces]
