"""Restore a photo that has lost 60% of its pixels and been scratched."""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import rbfstream as rs

photo = data.astronaut()[20:276, 100:356]
rows, columns = np.indices(photo.shape[:2])
mask = (np.random.default_rng(0).random(rows.shape) < 0.6) | ((rows + 2 * columns) % 150 < 7)
damaged = np.where(mask[..., None], 0, photo)

restored = rs.inpaint(damaged, mask)

figure, panels = plt.subplots(
    1, 3, figsize=(9, 3.3), layout="constrained", subplot_kw={"xticks": [], "yticks": []}
)
for axes, image, title in zip(
    panels, (photo, damaged, restored), ("original", "damaged", "restored"), strict=True
):
    axes.imshow(image)
    axes.set_title(title)
figure.savefig("photo.png", dpi=85)
