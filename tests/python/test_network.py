import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import rbfstream as rs
import reference
from checks import rmse
from datasets import synthetic_stream, terrain_split

KERNELS = ["gaussian", "multiquadric", "inverse_multiquadric", "inverse_quadratic"]
QUICK = {"random_state": 0, "n_particles": 6, "max_iter": 8, "gradient_iter": 25}


def design(network, kernel, x):
    return reference.PHI[kernel](cdist(x, network.centers_) / network.radii_)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("dim", [1, 3])
def test_weights_are_the_pseudo_inverses_and_training_helps(kernel, dim):
    points, values = synthetic_stream(200, 0.01, dim)
    points, values = 50 * points + 1000, np.column_stack([values**3, 2 * values + 5])
    network = rs.RBFNetwork(5, kernel, **QUICK).fit(points, values)
    a = design(network, kernel, points)
    assert_allclose(
        network.predict(points),
        values.mean(axis=0) + a @ np.linalg.pinv(a) @ (values - values.mean(axis=0)),
        atol=1e-7,
    )
    assert_allclose(network.predict(points), network.intercept_ + a @ network.weights_, atol=1e-7)
    assert (np.diff(network.history_) <= 0).all()
    assert network.history_[-1] < 0.9 * network.history_[0]


def test_fitness_is_the_validation_or_the_leave_one_out_error():
    (points, values), check = synthetic_stream(60, 0.1), synthetic_stream(30, seed=1)
    network = rs.RBFNetwork(8, **QUICK)
    assert network.fit(points, values, check).history_[-1] == pytest.approx(
        rmse(network.predict(check[0]), check[1])
    )
    a, centred = design(network.fit(points, values), "multiquadric", points), values - values.mean()
    predictions = [
        a[i] @ np.linalg.lstsq(np.delete(a, i, 0), np.delete(centred, i), rcond=None)[0]
        for i in range(60)
    ]
    assert network.history_[-1] == pytest.approx(rmse(np.array(predictions), centred))


def test_starting_radii_are_mean_distances_to_neighbours():
    network = rs.RBFNetwork(25, optimizer=None, random_state=0).fit(*synthetic_stream(200))
    means = np.cumsum(
        np.sort(cdist(network.centers_, network.centers_))[:, 1:21], axis=1
    ) / np.arange(1, 21)
    assert np.abs(means - network.radii_[:, None]).max(axis=0).min() < 1e-12
    assert len(network.history_) == 1


def test_the_papers_swarm_runs_to_its_limit_or_a_stall(capsys):
    paper = {
        "optimizer": "pso",
        "random_state": 0,
        "inertia": 1,
        "cognitive": 5,
        "social": 10,
        "max_iter": 12,
    }
    samples = synthetic_stream(150)
    history = rs.RBFNetwork(6, **paper).fit(*samples).history_
    assert len(history) == 13
    assert history[-1] < history[0]
    assert capsys.readouterr().err == ""
    assert (
        len(
            rs.RBFNetwork(6, max_speed=0, patience=3, **paper).fit(*samples, progress=True).history_
        )
        == 4
    )
    assert "training" in capsys.readouterr().err


def test_training_generalises_on_terrain():
    samples, (test, truth) = terrain_split(782)
    start, trained = (
        rs.RBFNetwork(100, optimizer=optimizer, random_state=0).fit(*samples)
        for optimizer in (None, "pso+gradient")
    )
    assert rmse(trained.predict(test), truth) < 0.85 * rmse(start.predict(test), truth)


def test_degenerate_data_and_bad_input():
    network = rs.RBFNetwork(4, **QUICK)
    assert not hasattr(network, "centers_")
    with pytest.raises(ValueError, match="not fitted"):
        network.predict([0.0])
    assert_allclose(
        network.fit([0, 0, 0, 1, 1], [2, 2, 2, 4, 4]).predict([0, 1, np.nan]), [2, 4, np.nan]
    )
    for arguments, match in [
        (([0, 1], [0, 1]), "`n_centers`"),
        (([0, 1, 2, 3], [0, 1, np.inf, 3]), "row 2"),
        (([0, 1, 2, 3], [0, 1, 2, 3], ([0], [[1, 2]])), "`validation`"),
    ]:
        with pytest.raises(ValueError, match=match):
            network.fit(*arguments)
    assert network.predict(0) == pytest.approx(2)
    for options in [
        {"kernel": "cubic"},
        {"optimizer": "adam"},
        {"n_particles": 0},
        {"inertia": -1},
        {"random_state": -1},
    ]:
        with pytest.raises(ValueError, match=next(iter(options))):
            rs.RBFNetwork(3, **options)
