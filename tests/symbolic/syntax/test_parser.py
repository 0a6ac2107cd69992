import contextlib
from fractions import Fraction

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Abs, Rational, exp, log, sqrt

from replica import InputError
from symbolic.models.notation import read_channel, read_prior
from symbolic.syntax.parser import parse_formula
from symbolic.syntax.remarks import listening

x, a, lam = sympy.symbols("x a lambda", real=True)
NAMES = {"x": x, "a": a, "lambda": lam}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2x^2", 2 * x**2),
        ("-x**2", -(x**2)),
        ("2^-x", 2**-x),
        ("2^3^2", 512),
        ("|x| + ||x| - 1||a|", Abs(x) + Abs(Abs(x) - 1) * Abs(a)),
        ("2|x|", 2 * Abs(x)),
        ("ln|x|", log(Abs(x))),
        ("√(x) − √2 a", sqrt(x) - sqrt(2) * a),
        ("λx² · a⁻¹", lam * x**2 / a),
        ("lambda(x + 1)(x - 1)", lam * (x + 1) * (x - 1)),
        ("EXP[-x]", exp(-x)),
        ("e^(-x)", exp(-x)),
        ("1/2 x", x / 2),
        ("1.6e-1 + .5", Rational(33, 50)),
        (
            "0.1234567890123456789012345678901234567891",
            Rational(1234567890123456789012345678901234567891, 10**40),
        ),
    ],
)
def test_formulas_as_people_type_them(text, expected):
    assert parse_formula(text, NAMES) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9^9^9^9", "too large"),
        ("(10^1000)^1000", "too large"),
        ("(x^1000)^1000", "too large"),
        ("exp(exp(exp(9)))", "too large"),
        ("exp(10^9 ln(3) + x)", "too large"),
        ("1e999999999", "powers of ten"),
        ("(" * 200 + "1" + ")" * 200, "nested"),
        ("-" * 200 + "1", "nested"),
        ("1+" * 3000 + "1", "characters"),
        ("__import__('os')", "no meaning"),
        ("x.real", "no meaning"),
        ("1/2x", "add brackets"),
        ("√ax", "undeclared"),
        ("√2x", "add brackets"),
        ("ax", "a\\*x"),
        ("x 2", "operator"),
        ("1,6", "decimals with a point"),
        ("1/0", "no real value"),
        ("sqrt(-1)", "no real value"),
        ("nan", "not a number"),
        ("", "ends too early"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse_formula(text, NAMES)


def combined(parts):
    """Text, its value at x = 3/7 by plain fractions, and how tightly it binds."""

    def inside(part, level):
        return part[0] if part[2] >= level else f"({part[0]})"

    def binary(first, second, sign):
        if sign in "+−":
            return (
                f"{first[0]} {sign} {inside(second, 1)}",
                first[1] + second[1] * (1 if sign == "+" else -1),
                0,
            )
        if sign == "/" and second[1]:
            return f"{inside(first, 1)}/{inside(second, 2)}", first[1] / second[1], 1
        return (
            f"{inside(first, 1)}{' ' if sign == ' ' else '·'}{inside(second, 4 if sign == ' ' else 2)}",
            first[1] * second[1],
            1,
        )

    powers = st.sampled_from([("^2", 2), ("**3", 3), ("²", 2)])
    return st.one_of(
        st.builds(binary, parts, parts, st.sampled_from("+−*/ ")),
        st.builds(lambda part, power: (inside(part, 3) + power[0], part[1] ** power[1], 2), parts, powers),
        st.builds(lambda part: (f"-{inside(part, 2)}", -part[1], 0), parts),
        st.builds(lambda part: (f"|{part[0]}|" if "|" not in part[0] else f"abs({part[0]})", abs(part[1]), 3), parts),
    )


@settings(max_examples=200)
@given(
    st.recursive(
        st.sampled_from([("x", Fraction(3, 7), 4), ("2", Fraction(2), 3), ("0.25", Fraction(1, 4), 3)]),
        combined,
        max_leaves=8,
    )
)
def test_well_formed_text_has_the_right_value(case):
    assert parse_formula(case[0], NAMES).subs(x, Rational(3, 7)) == Rational(*case[1].as_integer_ratio())


PIECES = [
    *"x()[]|^*/+-,:=. √λ−²9e_'\\\x00",
    "exp",
    "inf",
    "0",
    "1e9",
    "max(",
    "step(",
    "ln(",
    "density(",
    "discrete(",
    "binary(",
    "mixture(",
    "z",
]


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(PIECES), max_size=9).map("".join),
    st.sampled_from(["{}", "density({})", "discrete({}:1)", "binary({})", "gaussian({})"]),
)
def test_any_text_is_read_or_cleanly_refused(text, form):
    with contextlib.suppress(InputError):
        assert parse_formula(text, NAMES).free_symbols <= {x, lam}
    for read in (read_prior, read_channel):
        with contextlib.suppress(InputError):
            assert read(form.format(text)).label


@pytest.mark.parametrize(
    ("text", "expected"), [("2½", "5/2"), ("-12 ¾", "-51/4"), ("⅓x", "x/3"), ("2½x", "5x/2"), ("1+1⅛", "17/8")]
)
def test_fraction_signs_and_mixed_numbers(text, expected):
    assert parse_formula(text, NAMES) == parse_formula(expected, NAMES)


@pytest.mark.parametrize("text", ["1.5½", "x^2½", "x**-2 ½", "√2½", "2¹/₂", "2₅"])
def test_fractions_that_can_be_read_in_two_ways_are_refused(text):
    with pytest.raises(InputError, match=r"sum or a product|subscript"):
        parse_formula(text, NAMES)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("-x^2/2 a^2", "gives -a^2*x^2/2"),
        ("1/2 (x + 1)", "gives x/2 + 1/2"),
        ("1/2 pi", "gives pi/2"),
        (r"2\frac{1}{2}", "not as a mixed number"),
        ("2 e-3", "Euler's number"),
        ("x^2/2*a", None),
        ("x/(2 a)", None),
        ("2 a/3 + x", None),
        ("2e^(-3)", None),
    ],
)
def test_a_reading_that_may_surprise_draws_a_remark(text, said):
    with listening() as remarks:
        parse_formula(text, NAMES)
    assert [said in remark for remark in remarks] == ([] if said is None else [True])


def test_cases_are_written_as_in_sympy():
    formula = parse_formula(
        "Piecewise((|x|, (x > 1) | ~(x >= -a) & (x < 0)), (2, 0 < (x + 1)/2 ≤ a), (0, True))", NAMES
    )
    values = {point: formula.subs({a: Rational(3, 4), x: Rational(point)}) for point in ("3", "-2", "0", "0.9")}
    assert values == {"3": 3, "-2": 2, "0": 2, "0.9": 0}
    for text in ("Piecewise((1, x))", "Piecewise(1, x > 0)", "Piecewise((1, sqrt(-1) > 0))", "x > 0"):
        with pytest.raises(InputError, match="cannot read"):
            parse_formula(text, NAMES)
