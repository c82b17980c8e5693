import numpy as np
import pytest
from numpy.testing import assert_allclose

from benches.coverage.validation import THRESHOLD, audited, true_rates
from cuminc import DataWarning, metrics


def test_the_audit_recovers_known_rates():
    y, risk, group = audited(np.random.default_rng(0), 200_000)
    table = metrics.fairness(y, risk, 1, cause=1, group=group, threshold=THRESHOLD, reference=1)
    truth = [true_rates(0), true_rates(1)]
    truth[0] |= {f"{rate}_gap": truth[0][rate] - truth[1][rate] for rate in ("tpr", "fpr")}
    rows = table[:-1]
    overall = table.iloc[-1]
    expected = [truth[row.group][row.metric] for row in rows.itertuples()]
    assert np.abs((rows.estimate - expected) / rows.std_error).max() < 3.5
    assert rows.std_error.max() < 0.005
    assert (
        overall.conf_low
        < max(abs(truth[0]["tpr_gap"]), abs(truth[0]["fpr_gap"]))
        < overall.conf_high
    )
    assert not table.few_events.any()
    assert_allclose(
        metrics.plot_fairness(table).lines[1].get_xdata(), table.query("group == 1").estimate
    )


def test_groups_with_few_events_are_flagged():
    y, risk, group = audited(np.random.default_rng(0), 2000)
    with pytest.warns(DataWarning, match="Group 2 has fewer than 20 cases"):
        table = metrics.fairness(
            y, risk, 1, cause=1, group=np.where(np.arange(2000) < 30, 2, group), threshold=0.3
        )
    assert table.few_events.tolist() == [False] * 16 + [True] * 10
    assert metrics.plot_fairness(table).get_legend().get_texts()[2].get_text() == "2 (few events)"
