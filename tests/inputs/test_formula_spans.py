"""A formula spans what formulaic's and R's do, and whatever fits also predicts and saves."""

import itertools

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cuminc
from cuminc import CauseSpecificCox, FineGray, InputError, Outcome
from cuminc._data.frames import read_frame
from cuminc._design.design import Recipe
from tests.support.datasets import reference
from tests.support.people import outcome_of, people

DATA = people(1200)
Y = outcome_of(DATA)
VALUES = {"a": "pqr", "b": "uv", "c": "klm", "x": [1, 2, 4], "z": [1, 3, 7]}
GRID = pd.DataFrame(itertools.product(*VALUES.values()), columns=list(VALUES))
rank = np.linalg.matrix_rank


def design(formula, data):
    frame = read_frame("X", data)
    found, matrix = Recipe.of(frame, formula).learn(frame)
    return found, np.column_stack([np.ones(len(data)), *matrix.columns()])


def fit(formula, X=DATA, **arguments):
    return CauseSpecificCox(cause=1, formula=formula).fit(X, Y, **arguments)


def formulas(factors):
    def joined(parts):
        pairs = st.builds("({}){}({})".format, parts, st.sampled_from("++::*/"), parts)
        return pairs | parts.map("({})**2".format)

    return st.recursive(st.sampled_from(factors), joined, max_leaves=6)


@settings(max_examples=120)
@given(formulas(["a", "b", "C(c, contr.sum)", "x", "log(z)"]))
def test_the_columns_are_a_basis_of_formulaic_s_span(formula):
    ours = design(formula, GRID)[1]
    theirs = formulaic.model_matrix(formula, GRID).to_numpy(float)
    assert ours.shape[1] == rank(ours) == rank(theirs) == rank(np.c_[ours, theirs])


def test_the_ranks_are_r_s():
    cases = reference("ranks")
    for case in cases:
        columns = design(case["formula"], GRID)[1]
        assert columns.shape[1] == rank(columns) == case["term_by_term"], case
        # Only where a number meets a category can R's own coding fall short of its terms.
        mixed = any(set(term) & set("xz") and ":" in term for term in case["formula"].split("+"))
        assert case["rank"] == case["term_by_term"] or (
            mixed and case["rank"] < case["term_by_term"]
        )
    assert len(cases) > 100


BASES = [
    "bs(z, df=5)",
    "bs(z, knots=[2, 2, 3], degree=2)",
    "bs(z, df=3, degree=0)",
    "bs(z, df=5, include_intercept=True)",
    *(
        f"bs(z, df=5, lower_bound=2, upper_bound=4, extrapolation='{rule}')"
        for rule in ("clip", "zero", "extend")
    ),
    "cr(z, df=4, constraints='center')",
    "cs(z, knots=[2, 3], constraints='center')",
    "cr(z, df=3, constraints=[1, 2, 3, 4])",
    *(
        f"cr(z, df=3, lower_bound=2, upper_bound=4, constraints='center', extrapolation='{rule}')"
        for rule in ("clip", "zero", "extend")
    ),
    "cc(z, df=4, lower_bound=0, upper_bound=3, constraints='center')",
    "poly(z, 3)",
    "poly(z, 2, raw=True)",
    "center(z)",
    "scale(z)",
    "scale(z, center=2, scale=3)",
    "scale(z, center=False)",
    "standardize(z)",
]


@pytest.mark.parametrize("basis", BASES)
def test_bases_are_formulaic_s_at_fit_and_for_new_rows(basis):
    found, ours = design(basis, DATA)
    theirs = formulaic.model_matrix(basis, DATA)
    assert_allclose(ours, theirs.to_numpy(float), atol=1e-11)
    new = pd.DataFrame({"z": np.linspace(DATA.z.min(), DATA.z.max(), 7)})
    again = np.column_stack(found.matrix(read_frame("X", new)).columns())
    assert_allclose(
        again, theirs.model_spec.get_model_matrix(new).to_numpy(float)[:, 1:], atol=1e-11
    )


def test_knots_in_any_order_and_the_smallest_splines():
    assert_allclose(fit("bs(z, knots=[3, 2])").coef_, fit("bs(z, knots=[2, 3])").coef_)
    assert_allclose(fit("cr(z, df=1)").log_likelihood_, fit("z").log_likelihood_)
    assert_allclose(
        fit("cr(z, df=4, constraints=None)").log_likelihood_, fit("cr(z, df=3)").log_likelihood_
    )
    with pytest.raises(InputError, match="9 lies beyond the spline's bounds.*extrapolation='clip'"):
        fit("bs(z, df=4)").predict({"z": [9]})


FACTORS = [
    "x", "stage", "C(site, reference=2)", "C(sex, contr.helmert)", "I(w > 1)", "I(stage == 'II')",
    "bs(z, df=4, include_intercept=True)", "cr(z, df=2)", "poly(w, 2, raw=True)", "scale(x, 2, 3)",
]  # fmt: skip


@pytest.mark.filterwarnings("ignore::cuminc.CumincWarning")
@settings(max_examples=40)
@given(formulas(FACTORS), st.sampled_from([None, "sex"]))
def test_whatever_fits_also_predicts_and_saves(tmp_path, formula, strata):
    try:
        model = FineGray(cause=1, formula=formula, max_iter=3).fit(DATA, Y, strata=strata)
    except InputError as error:
        assert "cannot be estimated" in str(error) or "twice" in str(error)  # noqa: PT017
        return
    model.save(tmp_path / "model")
    alone = cuminc.load(tmp_path / "model").predict_cif(DATA[7:8], 3)
    assert_allclose(alone, model.predict_cif(DATA, 3)[7:8], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("formula", ["g*C(z)", "g*C(z) - C(z)", "g + g:C(z)", "g*z"])
@pytest.mark.parametrize("strata", ["z", ["even", "odd"] * 6])
def test_an_effect_by_stratum_equals_r_s(formula, strata):
    # coxph(Surv(t, s == 1) ~ g * strata(z))
    X = pd.DataFrame({"g": list("abbaabbaabab"), "z": [0, 1] * 6})
    y = Outcome(range(1, 13), [1, 1, 1, 2, 1, 1, 1, 1, 0, 1, 1, 0])
    model = CauseSpecificCox(cause=1, formula=formula).fit(X, y, strata=strata)
    assert_allclose(model.coef_[0], [0.72215310, -0.85094958], atol=1e-7)


def test_effects_within_strata_are_those_of_separate_fits():
    separate = [
        CauseSpecificCox(cause=1, formula="stage").fit(own, outcome_of(own))
        for _, own in DATA.groupby("sex")
    ]
    for formula in ("sex:stage", "sex/stage"):
        assert_allclose(
            fit(formula, strata="sex").coef_[0], np.ravel([own.coef_[0] for own in separate], "F")
        )
    with pytest.raises(InputError, match="constant among those at risk in the same stratum"):
        fit("x + sex", strata="sex")


NAMES = [
    "class",
    "dose_\u00b5g",
    "e\u0301",
    "1",
    "0",
    ".",
    "a b",
    "a:b",
    "x + 1",
    "log",
    "C",
    "it's",
    'a"b',
    "a\\b",
    "(",
    "None",
    "\u2116",
    "f0",
    "",
    "{x}",
]


@pytest.mark.parametrize("name", NAMES)
def test_any_name_works_in_backticks_and_under_a_dot(name, tmp_path):
    X = pd.DataFrame({name: DATA.z, "other": DATA.x})
    for formula in ("{0}", "log({0})", "C({0} > 2):other", "bs({0}, df=4) + {{{0} * other}}"):
        model = fit(formula.format(f"`{name}`"), X)
        expected = fit(formula.format("z"), DATA.rename(columns={"x": "other"}))
        model.save(tmp_path / "model")
        assert_allclose(
            cuminc.load(tmp_path / "model").predict(X),
            expected.predict(X.rename(columns={name: "z"})),
        )
    assert fit(".", X).terms_ == (name, "other")
    assert fit(f". - `{name}`", X).terms_ == ("other",)


def test_names_that_need_no_backticks():
    X = pd.DataFrame(
        {
            "class": DATA.sex,
            "dose_\u00b5g": DATA.z,
            "tumour.size": DATA.w,
            1: DATA.x,
            "a`b": DATA.site,
        }
    )
    model = fit("C(class) + log(dose_\u00b5g) + log(tumour.size) + `1` + Q('a`b')", X)
    assert model.terms_ == ("class[T.M]", "log(dose_\u00b5g)", "log(tumour.size)", "1", "a`b")
    assert_allclose(model.coef_, fit("sex + log(z) + log(w) + x + site").coef_)
    assert fit(".", X).terms_[-2:] == ("1", "a`b")


@pytest.mark.parametrize(
    "formula", ["*".join(f"v{at}" for at in range(20)), "(.)**9", "(.):(.):(.):(.):(.)"]
)
def test_too_many_terms_are_refused_before_they_are_formed(formula):
    with pytest.raises(InputError, match="too many terms"):
        fit(formula, {f"v{at}": DATA.z + at for at in range(20)})


def test_taking_away_a_column_that_is_not_there_gets_a_warning():
    X = pd.DataFrame({"x": DATA.x, "e\u0301": DATA.z})
    assert fit(". - \u00e9", X).terms_ == ("x",)
    with pytest.warns(cuminc.DataWarning, match="takes away 'X', but X has no such column"):
        fit(". - X", X)
