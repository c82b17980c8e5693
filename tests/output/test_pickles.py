"""A pickle of another release gives that release's numbers, or an error."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from cuminc import FineGray, InputError
from tests.output.make_pickles import X, Y, answers, estimators

pytestmark = pytest.mark.filterwarnings("ignore::cuminc.DataWarning")

RELEASES = sorted(Path(__file__).with_name("pickles").iterdir())
#: These releases did not number their layout, and two of their results have no upgrade.
UNNUMBERED = ("8948040", "ba2771a")
REFUSED = ("standardised", "multistate")


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_a_released_pickle_gives_its_numbers_or_says_what_to_do(release):
    for name, (content, expected) in pickle.loads(release.read_bytes()).items():
        if name in REFUSED and release.stem in UNNUMBERED:
            with pytest.raises(InputError, match="pickled by another release.*Fit it again"):
                pickle.loads(content)
        else:
            assert_allclose(answers(name, pickle.loads(content)), expected, rtol=1e-9, err_msg=name)


def test_every_estimator_comes_back_from_its_own_pickle():
    for name, fit in estimators().items():
        assert_allclose(answers(name, pickle.loads(pickle.dumps(fit))), answers(name, fit), rtol=0)


def test_a_fit_of_another_layout_is_refused_but_its_options_are_not():
    for model in (FineGray(cause=1), FineGray(cause=1).fit(X, Y)):
        state = model.__getstate__()
        state["_layout"] += 1
        restored = FineGray.__new__(FineGray)
        if hasattr(model, "coef_"):
            with pytest.raises(InputError, match="pickled by another release"):
                restored.__setstate__(state)
        else:
            restored.__setstate__(state)
            assert restored.get_params() == model.get_params()


class Noted(FineGray):
    def __getstate__(self):
        return dict(vars(self))


def test_a_subclass_may_choose_its_own_state():
    model = Noted(cause=1).fit(X, Y)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict_cif(X, 5), model.predict_cif(X, 5))
