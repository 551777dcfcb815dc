"""Generated formulas give the columns of R's ``model.matrix``, on training rows and on new ones."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from mqdi._inputs.formulas.encoder import learn_encoder
from mqdi._inputs.formulas.functions import _FUNCTIONS
from mqdi._inputs.formulas.parsing import parse_formula
from mqdi._inputs.frames import StackedFrames, as_frame
from mqdi.rbridge._live import session
from tests.formulas import grammar

SCRIPT = str(Path(__file__).parents[1] / "comparison" / "formulas.R")
# Warnings that generated formulas earn; each is asserted elsewhere.
EXPECTED = "|".join(["beyond its boundary", "counts the levels", "with itself", "No training row"])


def learn(text, data):
    formula = parse_formula(text, data.columns, [])
    rows = StackedFrames([data])
    return learn_encoder(formula, rows, slice(None), fit_intercept=True, has_formula=True)


def columns(encoder, data, is_training):
    """Return the offset, any intercept, and the other columns."""
    if not is_training:
        encoder.check_levels(data)
    values = encoder.encode(data, is_training=is_training).values
    values = values.toarray() if hasattr(values, "toarray") else values
    first = encoder.offset(data)
    return np.column_stack([first, np.ones((len(data), int(encoder.has_intercept))), values])


def assert_same_columns(ours, theirs):
    is_complete = np.isfinite(theirs).all(axis=1)
    assert (np.isfinite(ours).all(axis=1) == is_complete).all(), "other rows are missing"
    ours, theirs = ours[is_complete], theirs[is_complete]
    if ours.shape == theirs.shape:
        assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)
        return
    # R keeps some columns that repeat others, as in y ~ f:g.
    assert ours.shape[1] < theirs.shape[1]
    assert_allclose(ours[:, 0], theirs[:, 0])
    both = [each / np.abs(each).max(axis=0).clip(1e-9) for each in (ours[:, 1:], theirs[:, 1:])]
    assert len({np.linalg.matrix_rank(each, 1e-7) for each in (*both, np.hstack(both))}) == 1


def assert_full_codings_hold(encoder, data):
    """The columns by which a factor's term is penalised must span the term's own."""
    structure, values = encoder.structure(), columns(encoder, data, True)
    values = values[np.isfinite(values).all(axis=1), 1 + encoder.has_intercept :]
    values = np.column_stack([values, np.ones(len(values))])
    for term, coding in structure.full_codings.items() if structure else ():
        full = values[:, coding.columns] @ sparse.csr_array(coding.matrix).toarray()
        own = values[:, structure.terms.columns([term])]
        assert_allclose(
            full @ np.linalg.lstsq(full, own, rcond=None)[0], own, atol=1e-6 * abs(own).max()
        )


def differences(sides, data, new):
    """Return what went wrong, by formula, and how many formulas were compared."""
    texts = [f"y ~ {side}" for side, _ in sides]
    for_r = [
        each.assign(day=each["day"].dt.date) if "day" in each else each for each in (data, new)
    ]
    results = session.call(SCRIPT, "model_matrices", formulas=texts, data=for_r[0], new=for_r[1])
    data, new = as_frame(data, "X"), as_frame(new, "X")
    wrong, n_compared = {}, 0
    for text, (_, r_relearns), in_r in zip(texts, sides, results.values(), strict=True):
        if not isinstance(in_r, dict) or in_r["training"].shape[1] == 1:  # refused, or empty
            continue
        n_compared += 1
        try:
            encoder = pickle.loads(pickle.dumps(learn(text, data)))
            ours, theirs = columns(encoder, data, True), in_r["training"]
            assert encoder.has_intercept == in_r["has_intercept"]
            assert_allclose(columns(encoder, data[:1], False), ours[:1], atol=1e-9)
            if not (r_relearns or np.ndim(in_r["new"]) != 2):
                ours = np.vstack([ours, columns(encoder, new, False)])
                theirs = np.vstack([theirs, in_r["new"]])
            assert_same_columns(ours, theirs)
            assert_full_codings_hold(encoder, data)
        except (AssertionError, ValueError) as error:
            wrong[text] = str(error)[:300]
    return wrong, n_compared


@pytest.fixture(autouse=True)
def _expected_warnings():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f".*({EXPECTED})")
        yield


@pytest.mark.needs_r
def test_generated_formulas_give_the_columns_of_r():
    sides = grammar.formulas(seed=0, n_random=120)
    wrong, n_compared = differences(sides, grammar.table(1, 150), grammar.table(2, 40))
    assert not wrong
    assert n_compared > 0.95 * len(sides)


@pytest.mark.needs_r
def test_a_dot_gives_the_columns_of_r():
    data, new = (grammar.table(seed, 80)[grammar.DOT_COLUMNS] for seed in (1, 2))
    sides = [(side, False) for side in grammar.WITH_DOT]
    assert differences(sides, data, new) == ({}, len(sides))


def test_the_grammar_uses_every_function_that_r_has():
    text = " ".join(grammar.RULES.values())
    not_in_r = {"cr", "cc", "center", "contr.diff", "Treatment", "Sum", "Helmert", "Poly", "Diff"}
    names = {name for name in _FUNCTIONS if not name.startswith("np.")} - not_in_r
    assert not {
        n for n in names if (f"{n}(" if n[0].isalpha() and "contr" not in n else n) not in text
    }
