"""A scenario file that cannot be read is refused for its cause, and before it costs much."""

import numpy as np
import pytest

import ode

BASE = """days = 10
population = 100
compartments = ["S", "I"]
flows = [{ from = "S", to = "I", rate = 1 }]
"""


@pytest.fixture
def load(tmp_path):
    def load(more):
        (tmp_path / "a.toml").write_text(f"{BASE}{more}\n", encoding="utf-8")
        return ode.load(tmp_path / "a.toml")

    return load


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("a." * 100_000 + "a = 1", "line 5 has a key of over 32 parts"),
        ("[" + '"a=" . ' * 30_000 + "a]", "line 5 has a key of over 32 parts"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("a = " + "{ b = " * 5000 + "1" + "}" * 5000, "nested too deeply"),
        ("a = " + "9" * 9000, "thousands of digits"),
        ("# a" + "\u0301\u0316" * 30_000, "not text"),
        ("series = [" + '{ file = "none.csv" },' * 21 + "]", "21 entries are over the limit"),
        ("[groups.parameters]\n" + "".join(f"p{n} = [1]\n" for n in range(1001)), "1,001 entries"),
    ],
    ids=range(8),
)
def test_what_would_take_long_is_refused(load, more, words):
    with pytest.raises(ode.InputError, match=words):
        load(more)


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_text_and_comments_may_hold_any_dots_and_brackets(load, quote):
    text = "[{a." * 40
    start = '\\"' if '"' in quote else ""
    assert load(f"description = {quote}{start}{text}{quote}  # {text}").description.endswith(text)


@pytest.mark.parametrize(
    ("wrong", "words", "right"),
    [
        ("days = 3", "each key and each .table. once", ""),
        ('name = "C:\\Users"', "with / in place", 'name = "C:/Users"'),
        ('name = "a', "Close the quotes", 'name = "a"'),
        ("name = a\n# “b”", "Text needs quotes", 'name = "a"\n# “b”'),
        ("start = 31/03/2020", "date like", "start = 2020-03-31"),
        ("initial = { I = 1, }", "no last comma", "initial = { I = 1 }"),
    ],
)
def test_the_hint_is_the_mend(load, wrong, words, right):
    with pytest.raises(ode.InputError, match=words):
        load(wrong)
    load(right)


@pytest.mark.parametrize("balance", [False, True])
@pytest.mark.parametrize("error", [0, 0.1])
def test_a_transposed_matrix_is_called_so(balance, error):
    contacts = np.array([[2, 9 * (1 + error)], [1, 5]])
    groups = {"names": ["few", "many"], "shares": [0.1, 0.9], "balance": balance}
    with pytest.warns(ode.InputWarning, match="transpose") as said:
        ode.load("sir").replace(groups={**groups, "contacts": contacts.T})
    assert "balance" not in str(said[0].message)
    ode.load("sir").replace(groups={**groups, "contacts": contacts, "balance": balance or bool(error)})
