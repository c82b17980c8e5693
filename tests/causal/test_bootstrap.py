import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuminc import (
    AalenJohansen,
    AdjustedIncidence,
    CauseSpecificCox,
    DataWarning,
    FineGray,
    InputError,
    bootstrap,
)
from tests.support.datasets import load, outcome
from tests.support.episodes import split

DATA = load("untied")
Y = outcome(DATA)


def at_five(fit):
    return fit.summary(5, cause=1)


@pytest.mark.parametrize(
    ("estimator", "data", "statistic"),
    [
        (FineGray(cause=1), (DATA[["x1", "weight"]], Y, "weight"), lambda fit: fit.summary()),
        (AalenJohansen(weight_type="frequency"), (Y, None, DATA.stratum), at_five),
        (AdjustedIncidence(cause=1, method="iptw"), (DATA[["x1", "x2"]], Y, "x2"), at_five),
    ],
    ids=["sampling weights", "frequency weights", "nuisance models"],
)
def test_it_agrees_with_analytic_standard_errors(estimator, data, statistic):
    table = bootstrap(estimator, *data, statistic=statistic, n_resamples=400)
    analytic = statistic(estimator.fit(*data))
    assert_allclose(table.estimate, analytic.estimate)
    assert_allclose(table.std_error, analytic.std_error, rtol=0.12)
    assert_allclose(table.conf_high - table.conf_low, 3.92 * analytic.std_error, rtol=0.15)


def test_clusters_and_subjects_are_drawn_whole():
    options = {"statistic": at_five, "n_resamples": 50}
    expected = bootstrap(AalenJohansen(), outcome(DATA, True), **options)
    twice = DATA.loc[DATA.index.repeat(2)]
    assert_allclose(
        bootstrap(AalenJohansen(), outcome(twice, True), cluster=twice.index, **options).std_error,
        expected.std_error,
    )
    rows = split(DATA, [2]).sort_values("id")
    assert_allclose(
        bootstrap(AalenJohansen(), outcome(rows, True, subject=rows.id), **options).std_error,
        expected.std_error,
    )


def test_the_seed_decides_and_the_threads_do_not():
    def run(**options):
        return bootstrap(
            CauseSpecificCox(),
            DATA[["x1"]],
            Y,
            statistic=lambda fit: fit.coef_,
            n_resamples=20,
            **options,
        )

    assert run(n_jobs=1).equals(run(n_jobs=3))
    assert not run(seed=1).equals(run())


def test_failed_resamples_are_counted():
    rare = DATA.index.isin([DATA.index[DATA.event == 1][0], *DATA.index[DATA.event == 0][:30]])
    with pytest.warns(DataWarning, match=r"\d+ of 40 resamples failed.*did not converge"):
        table = bootstrap(FineGray(cause=1), np.c_[rare], Y, n_resamples=40)
    assert 10 < table.n_resamples[0] < 40
    with pytest.raises(InputError, match="Say what to estimate"):
        bootstrap(AalenJohansen(), Y)
