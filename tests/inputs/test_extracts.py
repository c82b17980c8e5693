"""One registry extract, saved in the many ways that people save one, then read with pandas.

Each way gives the right numbers, a warning or an ``InputError``.
"""

import io
import itertools
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import cuminc
from cuminc import AalenJohansen, CauseSpecificCox, InputError, Outcome
from tests.support.people import people

RAW = people(300)
DAYS = np.ceil(RAW.time * 365.25)
START = pd.Timestamp("2001-01-01") + pd.to_timedelta(RAW.index % 12 * 31 + RAW.index % 11, "D")
EXTRACT = pd.DataFrame(
    {
        "id": 10_000 + RAW.index * 3,
        "dose": (RAW.z / 5).round(1),
        "income": (RAW.w * 30).round() * 1000,
        "town": RAW.stage.map({"I": "Malm\u00f6", "II": "Orl\u00e9ans", "III": "Z\u00fcrich"}),
        "start": START,
        "stop": START + pd.to_timedelta(DAYS, "D"),
        "years": (DAYS / 365.25).round(4),
        "cause": RAW.event.map({0: None, 1: "cancer", 2: "h\u00e4rta"}),
    }
)
FORMULA = "I(dose > 0.6) + log(income) + town"


def analyse(data, by_dates):
    if by_dates:
        y = Outcome.from_dates(data["start"], data["stop"], data["cause"], censored=np.nan)
    else:
        y = Outcome(data["years"], data["cause"], censored=np.nan)
    curves = AalenJohansen().fit(y, data["town"])
    model = CauseSpecificCox(cause="cancer", formula=FORMULA).fit(data, y)
    risks = np.sort(curves.summary(3.00005, cause="cancer").estimate)
    return np.r_[len(y.causes), risks, model.coef_[0, :2], model.log_likelihood_]


def verdict(data, by_dates):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = analyse(data, by_dates)
        except InputError:
            return "refused"
    if any(issubclass(own.category, cuminc.CumincWarning) for own in caught):
        return "warned"
    assert_allclose(found, RIGHT[by_dates], rtol=1e-6)
    return "right"


RIGHT = {by_dates: analyse(EXTRACT, by_dates) for by_dates in (False, True)}


def some(column, change):
    """The extract with every seventh value of a column written differently."""
    return lambda d: d.assign(
        **{
            column: [
                change(v) if at % 7 == 3 and pd.notna(v) else v for at, v in enumerate(d[column])
            ]
        }
    )


EDITS = {
    "none": lambda d: d,
    "upper case": some("town", str.upper),
    "trailing space": some("cause", "{} ".format),
    "no-break space": some("town", "{}\u00a0".format),
    "decomposed": some("town", lambda text: unicodedata.normalize("NFD", text)),
    "twice encoded": some("town", lambda text: text.encode().decode("latin-1")),
    "dot for missing": some("town", lambda _: "."),
    "space for missing": some("town", lambda _: " "),
    "dot for a number": some("income", lambda _: "."),
    "space for alive": lambda d: d.fillna({"cause": " "}),
    "dot for alive": lambda d: d.fillna({"cause": "."}),
    "thousands": lambda d: d.assign(income=d.income.map("{:,.0f}".format)),
    "less than": some("dose", "<{}".format),
    "day first": lambda d: d.assign(
        start=d.start.dt.strftime("%d/%m/%Y"), stop=d.stop.dt.strftime("%d/%m/%Y")
    ),
    "packed dates": lambda d: d.assign(
        start=d.start.dt.strftime("%Y%m%d"), stop=d.stop.dt.strftime("%Y%m%d")
    ),
    "some dates day first": some("stop", lambda day: day.strftime("%d.%m.%Y")),
    "open end": lambda d: d.assign(stop=d.stop.astype(str).mask(d.cause.isna(), "9999-12-31")),
    "no end": lambda d: d.assign(
        stop=d.stop.mask(d.cause.isna()), years=d.years.mask(d.cause.isna())
    ),
    "headings again": lambda d: pd.concat(
        [d[:150], pd.DataFrame([d.columns], columns=d.columns), d[150:]]
    ),
    "totals": lambda d: pd.concat(
        [d, pd.DataFrame({"id": ["Total"], "years": d.years.sum(), "town": "All"})]
    ),
    "footnote": lambda d: pd.concat([d, pd.DataFrame({"id": ["Source: the registry"]})]),
    "empty row": lambda d: pd.concat([d, pd.DataFrame({"id": [None]})]),
    "only headings": lambda d: d[:0],
}
#: The options of writing, and those of reading, which may be careless.
DIALECTS = {
    "plain": ({}, {}),
    "marked": ({"encoding": "utf-8-sig", "lineterminator": "\r\n", "index": True}, {}),
    "european": (
        {"sep": ";", "decimal": ",", "encoding": "cp1252"},
        {"sep": ";", "decimal": ",", "encoding": "cp1252"},
    ),
    "comma unread": ({"sep": ";", "decimal": ","}, {"sep": ";", "encoding": "latin-1"}),
    "tabs": (
        {"sep": "\t", "encoding": "utf-16", "quoting": 1},
        {"sep": "\t", "encoding": "utf-16", "keep_default_na": False},
    ),
    "as text": ({}, {"dtype": str}),
    "arrow": ({}, {"dtype_backend": "pyarrow"}),
    "categories": (
        {},
        {"dtype": {"town": "category", "cause": "category"}, "parse_dates": ["start"]},
    ),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_text_files(dialect):
    writing, reading = DIALECTS[dialect]
    verdicts = {}
    for edit, by_dates in itertools.product(EDITS, [False, True]):
        file = io.BytesIO()
        EDITS[edit](EXTRACT).to_csv(file, **{"index": False, "errors": "replace"} | writing)
        file.seek(0)
        try:
            verdicts[edit, by_dates] = verdict(pd.read_csv(file, **reading), by_dates)
        except AssertionError as error:
            # In cp1252 an accent of its own becomes a question mark, which makes another word.
            if (dialect, edit) != ("european", "decomposed"):
                raise AssertionError(f"{edit}, by dates: {by_dates}") from error
    if dialect not in ("comma unread", "as text"):
        for edit in ("none", "space for alive"):
            assert verdicts[edit, False] == verdicts[edit, True] == "right"


def through_stata(data, path):
    data.astype({"dose": "float32"}).to_stata(path, write_index=False, version=118)
    return pd.read_stata(path)


def through_spss(data, path):
    pyreadstat.write_sav(data, path)
    return pd.read_spss(path)


def through_sas(data, path):
    """A transport file, whose text comes back as bytes and whose dates as days since 1960."""
    days = {name: (data[name] - pd.Timestamp("1960-01-01")).dt.days for name in ("start", "stop")}
    pyreadstat.write_xport(data.assign(**days), path, file_format_version=5)
    read = pd.read_sas(path, format="xport", encoding=None)
    assert verdict(read, by_dates=True) == "refused"
    return read.assign(
        **{name: pd.to_datetime(read[name], unit="D", origin="1960-01-01") for name in days}
    )


def through_excel(data, path):
    data.to_excel(path.with_suffix(".xlsx"))
    return pd.read_excel(path.with_suffix(".xlsx"))


@pytest.mark.parametrize("through", [through_stata, through_spss, through_sas, through_excel])
def test_files_of_other_programs(through, tmp_path):
    blank = EXTRACT.fillna({"cause": ""})
    read = through(blank, tmp_path / "extract")
    assert verdict(read, by_dates=False) == verdict(read, by_dates=True) == "right"
    gappy = through(some("town", lambda _: "")(blank), tmp_path / "gappy")
    assert verdict(gappy, by_dates=False) in ("warned", "refused")
