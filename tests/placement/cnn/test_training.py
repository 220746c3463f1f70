"""With TensorFlow itself, which no test imports before it runs."""

from functools import partial
from itertools import islice

import numpy as np
import pytest

from acoca.placement.cnn.cases import cases_like
from acoca.placement.cnn.methods import cnn
from acoca.placement.cnn.training import fit, solved
from acoca.placement.methods import solve
from acoca.placement.plan import SolverOptions
from acoca.tensorflow_support import load_tensorflow
from tests.support.placement_cnn import ACCESS, WIDTH, line

pytestmark = pytest.mark.xdist_group("tensorflow")


@pytest.mark.slow
def test_training_beats_an_untrained_network_on_unseen_cases():
    problem = line((5, 1, 0.8), (8, 2, 0.1), sites=(200, 200, 200))
    cases = list(islice(cases_like(problem, seed=1), 60))
    examples = [solved(case, ACCESS) for case in cases]

    def judged(steps):
        model = fit(problem, ACCESS, examples[:45], 1, lambda: None, steps)
        right = [
            chosen == best
            for image, sites in examples[45:]
            for chosen, best in zip(model.weights.logits(image).argmax(axis=1), sites, strict=True)
            if best >= 0
        ]
        costs = [
            solve(case, "cnn", SolverOptions(), partial(cnn, model)).evaluation.cost for case in cases[45:]
        ]
        return np.mean(right), sum(costs)

    (accuracy, cost), (blind_accuracy, blind_cost) = judged(100), judged(0)
    assert accuracy > 0.8 > 0.6 > blind_accuracy
    assert cost < 0.85 * blind_cost


@pytest.mark.slow
def test_the_exported_weights_answer_as_keras_does():
    load_tensorflow("this test")
    from acoca.placement.cnn.networks import CnnNetworks

    rng = np.random.default_rng(1)
    images = rng.random((8, 5, WIDTH))
    networks = CnnNetworks(images[:, 0], 3, 4, rng)
    for _ in range(20):
        networks.train(images, rng.integers(3, size=(8, 5)))
    exported = [networks.export().logits(image) for image in images]
    assert np.array(exported) == pytest.approx(networks.logits(images).numpy(), abs=1e-4)
