"""Follow a drifting vortex from stations that report in turn. A new report replaces the old one."""

import matplotlib.pyplot as plt
import numpy as np

import rbfstream as rs


def wind(points, hour):
    offset = points - [200 + 25 * hour, 300 + 80 * np.sin(hour / 5)]
    swirl = 0.25 * np.exp(-(offset**2).sum(axis=-1, keepdims=True) / 180**2)
    return swirl * offset[..., ::-1] * [-1, 1] + [4, 0]


rng = np.random.default_rng(0)
stations = rng.random((250, 2)) * [1000, 600]
grid = np.stack(np.meshgrid(np.linspace(0, 1000, 60), np.linspace(0, 600, 36)), axis=-1)
model = rs.IncrementalRBF(dim=2)

figure, panels = plt.subplots(1, 3, figsize=(11, 2.7), sharey=True, layout="constrained")
for hour in range(1, 25):
    for station in rng.permutation(stations)[:200]:
        model.insert(station, wind(station, hour) + rng.normal(0, 0.2, 2))
    if hour % 8 == 0:
        u, v = np.moveaxis(model(grid), -1, 0)
        slopes = model.gradient(grid)
        axes = panels[hour // 8 - 1]
        vorticity = axes.pcolormesh(
            grid[..., 0],
            grid[..., 1],
            slopes[..., 1, 0] - slopes[..., 0, 1],
            cmap="RdBu_r",
            vmin=-0.5,
            vmax=0.5,
        )
        axes.streamplot(
            grid[0, :, 0], grid[:, 0, 1], u, v, color="black", linewidth=0.5, density=0.7
        )
        axes.set(title=f"hour {hour}", aspect="equal", xlabel="km")
figure.colorbar(vorticity, ax=panels, label="vorticity (m/s per km)")
figure.savefig("wind.png", dpi=85)
