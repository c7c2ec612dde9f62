"""Mesh a trefoil knot from points and their normals."""

import matplotlib.pyplot as plt
import numpy as np

import rbfstream as rs


def knot(t):
    return np.column_stack(
        [np.sin(t) + 2 * np.sin(2 * t), np.cos(t) - 2 * np.cos(2 * t), -np.sin(3 * t)]
    )


rng = np.random.default_rng(0)
t = rng.uniform(0, 2 * np.pi, 5000)
normals = np.cross(knot(t + 1e-5) - knot(t - 1e-5), rng.normal(size=(len(t), 3)))
normals /= np.linalg.norm(normals, axis=1, keepdims=True)
points = knot(t) + 0.45 * normals

vertices, faces = rs.reconstruct_surface(points, normals, resolution=80)

figure, (left, right) = plt.subplots(
    1, 2, figsize=(8, 3.8), layout="constrained", subplot_kw={"projection": "3d"}
)
left.scatter(*points.T, s=1)
right.plot_trisurf(*vertices.T, triangles=faces, color="goldenrod", linewidth=0, antialiased=False)
for axes, title in ((left, f"{len(points)} points"), (right, f"{len(faces)} faces")):
    axes.set_box_aspect(np.ptp(points, axis=0), zoom=1.4)
    axes.view_init(60, -90)
    axes.set_axis_off()
    axes.set_title(title)
figure.savefig("surface.png", dpi=85)
