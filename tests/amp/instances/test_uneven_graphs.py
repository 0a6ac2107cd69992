import numpy as np
import pytest

from replica import InputError, Model

TWO = "0.5:0.8, 4:0.2"


@pytest.mark.parametrize(("p", "n"), [(2, 500), (3, 101)])
def test_each_vector_has_its_class_s_degree_and_classes_meet_at_random(p, n):
    instance = Model("gaussian", p=p, degrees=TWO).instance(n=n, rank=15, lam=1)
    (seen,), (hidden,), first_busy = instance.observed, instance.held_out, round(0.8 * n)
    degrees = np.bincount(seen.edges.ravel())
    assert set(degrees[:first_busy]) == {7, 8} and set(degrees[first_busy:-1]) == {60} and 60 - degrees[-1] < p
    both = np.vstack([seen.edges, hidden.edges])
    assert len(np.unique(both, axis=0)) == len(both) and (np.diff(both, axis=1) > 0).all()
    for group in (seen, hidden):
        # Busy vectors collide most, and must not be thinned out for it.
        among_busy, chance = (group.edges >= first_busy).all(axis=1).mean(), (2 / 3) ** p
        assert abs(among_busy - chance) < 3 * np.sqrt(chance * (1 - chance) / len(group))


def test_too_few_vectors_are_refused_with_a_number_that_works():
    model = Model("gaussian", degrees=TWO, lam=1)
    with pytest.raises(InputError, match="use n = 427 or more"):
        model.instance(n=300, rank=16)
    assert model.instance(n=427, rank=16).n == 427


def test_overlaps_go_by_class_only_on_an_instance_with_those_degrees():
    model = Model("gaussian", degrees=TWO, lam=1)
    drawn = (teacher.instance(n=200, rank=4) for teacher in (model, model.at(alpha=2)))
    assert [model.infer(instance, steps=1, backend="numpy").history["m"].shape[1] for instance in drawn] == [2, 1]


@pytest.mark.slow
def test_gamp_agrees_with_the_classes_and_not_with_their_mean():
    simulation = Model("gaussian", degrees=TWO).amp(lam="1.5", n=2000, rank=64)
    assert simulation.agrees and np.allclose(simulation.final["m"], [0.1509, 0.6465], atol=0.02)
    assert Model("gaussian").solve(alpha="1.2", lam="1.5").dominant.m == 0
