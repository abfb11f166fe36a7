import math
from contextlib import suppress
from pathlib import Path

import casadi as ca
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rddr
from rddr_simulators._equations import build
from rddr_simulators._equations._parser import parse


def value(text, **names):
    """Of an expression."""
    parsed = parse({"equations": [f"{text} = result"], "parameters": names})
    symbols = [*parsed.parameters.values(), parsed.variables["result"]]
    return float(ca.Function("f", symbols, [parsed.equations[0].residual])(*names.values(), 0))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^3^2 + 0*x", 512),
        ("2*x^2", 18),
        ("x**-1*6", 2),
        ("12/x/2 - 1 - -1", 2),
        ("1.5e-1*x + .5 + 2.", 2.95),
        ("10 − 2×x – x÷3 + x·x", 12),
        ("x² + x⁻¹\u00a0*\u200b3", 10),
        ("min(x, 5, 2) + max(x, 1) + abs(-x) + sign(-x) + pow(x, 2)", 16),
        ("ln(x) + log(x) + log10(x)", 2 * math.log(3) + math.log10(3)),
        ("pi*x", 3 * math.pi),
        ("atan2(1, x) + acosh(x)", math.atan2(1, 3) + math.acosh(3)),
        *[
            (f"{name}(x/4)", getattr(math, name)(0.75))
            for name in [
                "sqrt",
                "exp",
                "erf",
                "sin",
                "cos",
                "tan",
                "asin",
                "acos",
                "atan",
                "sinh",
                "cosh",
                "tanh",
                "asinh",
                "atanh",
            ]
        ],
    ],
)
def test_arithmetic(text, expected):
    assert value(text, x=3) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "name",
    [
        "lambda",
        "in",
        "E",
        "e",
        "S",
        "I",
        "gamma",
        "pi",
        "exp",
        "der",
        "Tágua",
        "τ_1",
        "ΔH",
        "温度",
        "x[1]",
        "FI1.PV",
        "nan",
        "inf",
    ],
)
def test_any_word_is_an_ordinary_name(name):
    assert value(f"2*{name}", **{name: 4}) == 8


def test_pi_is_a_variable_where_the_model_defines_it():
    assert "pi" in parse({"equations": ["pi = po + 2"]}).variables
    assert "pi" in parse({"equations": ["po = pi + 2"], "guesses": {"pi": 1}}).variables
    assert parse({"equations": ["A = pi*r^2"]}).notes


def test_inequalities_are_at_most_zero():
    parsed = parse({"equations": "a = b\n\na ≥ 2\nb <= 7"})
    residuals = ca.Function("f", list(parsed.variables.values()), [each.residual for each in parsed.inequalities])
    assert [float(each) for each in residuals(5, 5)] == [-3, -2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y = __import__('os').system('ls')", "never run as code"),
        ("y = eval(x)", "unknown function 'eval'"),
        ("y = x if x else 1", "operator is missing between 'x' and 'if'"),
        ("y = np.exp(x)", "Did you mean 'exp'"),
        ("y = sqr(x)", "Did you mean 'sqrt'"),
        ("y = 2x", "operator is missing"),
        ("y = 1,5*x", "decimals with a point"),
        ("y = (x + 1", "not closed"),
        ("y = x + 1)", r"has no '\('"),
        ("y = x *", "missing at the end"),
        ("y + x", "no '='"),
        ("", "missing"),
        ("y = x = 1", "second relation"),
        ("y < x", "<="),
        ("y = exp(x, 2)", "one argument"),
        ("y = x/0", "no value"),
        ("y = 1e999*x", "no value"),
        ("y = 9^9^9^9", "no value"),
        ("1 = 1", "says nothing"),
        ("y = der(der(x))", "der cannot hold der"),
        pytest.param("y = " + "(" * 101 + "x" + ")" * 101, "100 deep", id="brackets"),
        pytest.param("y = " + "x^" * 5000 + "x", "100 deep", id="powers"),
        pytest.param("y = " + "x+" * 50_000 + "x", "100,000 characters", id="length"),
    ],
)
def test_a_refusal_names_the_equation_and_the_remedy(text, message):
    with pytest.raises(rddr.InputError, match=rf"^model.equations, equation 2 \(.*{message}") as caught:
        parse({"equations": ["a = b", text]})
    assert len(str(caught.value)) < 500


def test_real_use_is_inside_the_limits():
    assert value("exp(ln(" * 50 + "x" + "))" * 50, x=3) == pytest.approx(3)
    assert value("+".join(["x"] * 3000), x=3) == 9000
    with pytest.raises(rddr.InputError, match="50,000 equations"):
        parse({"equations": ["a = b"] * 50_001})


def trees(children):
    """Pairs of an expression, with only the brackets that it needs in Python, and its precedence."""

    def joined(sign, left, right):
        rank = {"+": 1, "-": 1, "*": 2, "/": 2}[sign]
        return f"{bracketed(left, rank)} {sign} {bracketed(right, rank + 1)}", rank

    def bracketed(tree, rank):
        return tree[0] if tree[1] >= rank else f"({tree[0]})"

    return (
        st.builds(joined, st.sampled_from("+-*/"), children, children)
        | children.map(lambda tree: (f"-{bracketed(tree, 3)}", 3))
        | st.builds(lambda tree, power: (f"{bracketed(tree, 5)}**{power}", 4), children, st.sampled_from([2, 3, -1]))
    )


@given(st.recursive(st.sampled_from([("x", 5), ("y", 5), ("2.5", 5)]), trees, max_leaves=8))
def test_precedence_is_that_of_python(tree):
    with suppress(ZeroDivisionError, OverflowError):
        expected = eval(tree[0], {"x": 1.25, "y": -0.75})
        assert value(tree[0].replace("**", "^"), x=1.25, y=-0.75) == pytest.approx(expected, rel=1e-9, abs=1e-9)


PIECES = [*"xyuk()()+-*/^=,.012 ²[]'", "der(", "der(x)", "sqrt(", "min(", "sign(", "<=", "1e308", "pi"]
SOUND = st.recursive(
    st.sampled_from(["x", "y", "z", "u", "k", "0", "2", "der(x)", "der(y)"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(["({}+{})", "{}*{}", "{}/{}", "{}^{}", "max({},{})"]), inner, inner)
        | st.builds("{}({})".format, st.sampled_from(["der", "log", "sign", "-"]), inner)
    ),
    max_leaves=4,
)


@settings(max_examples=300)
@given(
    st.lists(st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join), max_size=2)
    | st.lists(st.builds("{} = {}".format, SOUND, SOUND), min_size=1, max_size=3)
)
def test_only_our_own_errors_are_raised(equations):
    with suppress(rddr.InputError):
        assert build({"equations": equations, "inputs": ["u"], "parameters": {"k": 2}}, Path()).variables
