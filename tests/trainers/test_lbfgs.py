import numpy as np
import pytest
import scipy.optimize

from crfkit.trainers.lbfgs import Lbfgs
from crfkit.trainers.trainer import Objective
from tests.builders import TRAIN, build, read


def run(trainer, objective):
    return list(trainer.steps(objective, np.zeros(objective.n_weights, np.float32), np.random.default_rng(0)))


class Quadratic(Objective):
    """Σ curvature · (w - centre)², whose penalised minimum has a closed form."""

    def __init__(self, curvature, centre):
        self.curvature, self.centre, self.n_weights = curvature, centre, len(centre)

    def evaluate(self, weights):
        gap = weights - self.centre
        return float(self.curvature @ gap**2), (2 * self.curvature * gap).astype(np.float32)


@pytest.mark.parametrize(("c1", "c2"), [(0, 0), (0, 1), (3, 0), (3, 0.5)])
def test_reaches_the_closed_form(c1, c2):
    rng = np.random.default_rng(0)
    curvature, centre = 10 ** rng.uniform(-1, 2, 50), rng.normal(size=50)
    expected = np.sign(centre) * np.maximum(curvature * np.abs(centre) - c1 / 2, 0) / (curvature + c2)
    weights = run(Lbfgs(c1=c1, c2=c2, delta=0), Quadratic(curvature, centre))[-1].weights
    np.testing.assert_allclose(weights, expected, atol=2e-3)
    assert ((weights == 0) == (expected == 0)).all()


@pytest.mark.parametrize("c1", [0, 0.2])
def test_reaches_scipys_optimum_on_a_crf(c1):
    objective = build(read(TRAIN))[2]

    def split_into_signs(both):  # |w| is smooth in the positive and negative parts of w.
        weights = np.subtract(*np.split(both, 2))
        loss, gradient = objective.evaluate(weights)
        gradient = gradient + 0.2 * weights
        return loss + c1 * both.sum() + 0.1 * weights @ weights, np.concatenate([gradient, -gradient]) + c1

    size = 2 * objective.n_weights
    reference = scipy.optimize.minimize(split_into_signs, np.zeros(size), jac=True, bounds=[(0, None)] * size)
    values = [step.objective for step in run(Lbfgs(c1=c1, c2=0.1, delta=1e-6), objective)]
    assert values[-1] == pytest.approx(reference.fun, rel=2e-5)
    assert values == sorted(values, reverse=True)


def test_stops_when_told_and_when_there_is_nothing_to_do():
    assert len(run(Lbfgs(max_iterations=3), build(read(TRAIN))[2])) == 3
    assert [step.objective for step in run(Lbfgs(), Quadratic(np.ones(2), np.zeros(2)))] == [0]
