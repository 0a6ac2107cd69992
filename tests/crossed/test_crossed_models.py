"""A sample of the generated models, chosen to be quick to solve. `make crossed` tries hundreds."""

from collections import Counter

import pytest
from crossed.generator import LIMITS, SHAPES, STUDENTS, crossed_model
from crossed.identities import HELD, IDENTITIES, NO_ANSWER, Trial

QUICK = (137, 145, 220)
SAMPLE = (128, 138, 147, 160, 163, 165, 166, 178, 182, 190, 196, 200, 207, 210, 215, 231, 238)


def held_on(seed):
    trial = Trial(crossed_model(seed))
    print(trial.crossed)
    outcomes = {name: trial.outcome(name) for name in IDENTITIES}
    assert not {name: reason for name, (outcome, reason) in outcomes.items() if outcome == NO_ANSWER}
    return [name for name, (outcome, _) in outcomes.items() if outcome == HELD]


@pytest.mark.parametrize("seed", QUICK)
def test_the_identities_hold(seed):
    assert len(held_on(seed)) > len(IDENTITIES) / 3


@pytest.mark.slow
def test_every_identity_holds_on_a_sample_with_every_feature():
    models = [crossed_model(seed) for seed in SAMPLE]
    features = {feature for model in models for feature in (model.shape, model.student, model.limit)}
    assert features == {*SHAPES, *STUDENTS, *LIMITS}
    assert Counter(name for seed in SAMPLE for name in held_on(seed)).keys() == IDENTITIES.keys()


def test_an_identity_catches_a_dominant_state_that_is_left_out(monkeypatch):
    monkeypatch.setattr("numerics.solutions.refinement._lowest", lambda *_: [])
    with pytest.raises(AssertionError, match="0 are dominant"):
        Trial(crossed_model(QUICK[0])).outcome("exactly_one_state_is_dominant")
