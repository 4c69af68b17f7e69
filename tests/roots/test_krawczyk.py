"""Proven roots. A ball must hold the known root, and a proof must fail where there is none."""

import numpy as np
import pytest
from samplers import CIRCLE_AND_HYPERBOLA, of_one_unknown, square_roots

from verifad.arithmetic import arithmetic_named

flint = pytest.importorskip("flint")
krawczyk = pytest.importorskip("verifad.roots.krawczyk")


@pytest.fixture
def balls():
    with (arithmetic := arithmetic_named("ball30")).active():
        yield arithmetic


def contract(balls, sampler, guesses):
    return krawczyk.contract(balls, sampler, balls.array(guesses))


def test_the_balls_hold_the_roots_and_square_the_error_of_the_guess(balls):
    roots, jacobians = contract(balls, square_roots(balls.array([2, 3])), [[2**0.5], [-(3**0.5)]])
    with flint.ctx.workprec(300):
        for lane, true in enumerate([flint.arb(2).sqrt(), -flint.arb(3).sqrt()]):
            assert roots[lane, 0].contains(true)
            assert roots[lane, 0].rad() < 1e-28
            assert jacobians[lane, 0, 0].contains(2 * true)


def test_a_system(balls):
    [[x, y]], _ = contract(balls, CIRCLE_AND_HYPERBOLA, [[3 + 1e-9, 2 - 1e-10]])
    assert x.contains(3)
    assert y.contains(2)
    assert max(x.rad(), y.rad()) < 1e-15


def test_a_complex_root(balls):
    guess = np.array([[flint.acb(1e-12, 2)]], dtype=object)
    [[root]], _ = krawczyk.contract(balls, square_roots(balls.array([-4])), guess)
    assert root.contains(flint.acb(0, 2))
    assert root.rad() < 1e-20


def test_the_ball_holds_the_root_for_every_value_of_a_parameter(balls):
    squares = np.array([flint.arb(4, 1e-6)], dtype=object)
    [[root]], _ = contract(balls, square_roots(squares), [[2]])
    assert all(root.contains(flint.arb(end).sqrt()) for end in ("3.999999", "4.000001"))
    assert root.rad() < 3e-7


@pytest.mark.parametrize(
    ("gap", "guess"),
    [(0, 1 + 1e-9), (0, 1), (1e-20, 1 + 1e-9), (-1e-20, 1 + 1e-9)],
    ids=["a double root", "a singular Jacobian", "no real root", "two roots within reach"],
)
def test_no_proof_without_one_regular_root(balls, gap, guess):
    sampler = of_one_unknown(lambda x, _: (x - 1) * (x - 1) + gap, lambda x, _: 2 * (x - 1))
    assert contract(balls, sampler, [[guess]])[0] is None


@pytest.mark.parametrize(
    ("coupling", "radius", "is_definite"),
    [(0.9, 0, True), (0.9, 0.05, True), (0.9, 0.2, False), (1, 0, False), (-1.1, 0, False)],
)
def test_definite_means_every_matrix_in_the_balls(balls, coupling, radius, is_definite):
    """The eigenvalues are 1 ± coupling."""
    one, other = flint.arb(1), flint.arb(coupling, radius)
    assert krawczyk.definite(np.array([[one, other], [other, one]], dtype=object)) is is_definite
