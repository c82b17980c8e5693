"""Cohorts that stay in their files or on their cluster."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from cuminc._blocks import prediction
from cuminc._blocks.dask_frames import DaskStorage
from cuminc._blocks.parquet import of_parquet
from cuminc._blocks.partitions import Partitions
from cuminc._blocks.reading import Follow, column_list
from cuminc._data.events import Censoring
from cuminc._data.frames import Scanned
from cuminc._errors import listing, plural
from cuminc._estimator import Estimator
from cuminc._hazards.fitted import Fitted
from cuminc._options import check_count
from cuminc._progress import watched
from cuminc._types import ByLabel, FileName, Label, LabelOrList, Listed, Time, Times


class DaskFrame(Protocol):
    """A ``dask.dataframe.DataFrame``."""

    @property
    def npartitions(self) -> int: ...


class ArrowDataset(Protocol):
    """A ``pyarrow.dataset.FileSystemDataset``."""

    @property
    def files(self) -> list[str]: ...


class ArrowExpression(Protocol):
    """A ``pyarrow.dataset.Expression``."""

    def is_valid(self) -> object: ...


#: A column, a comparison such as ">=" or "in", and a value.
Condition: TypeAlias = tuple[str, str, object]
RowFilter: TypeAlias = ArrowExpression | Sequence[Condition] | Sequence[Sequence[Condition]]


@dataclass(frozen=True, repr=False)
class ScannedCohort(Scanned):
    """What :func:`scan_parquet` and :func:`from_dask` return. It holds no rows.

    Pass it in place of ``y``, or of ``X`` and ``y``, to :class:`AalenJohansen`, :func:`gray_test`,
    :func:`log_rank_test`, :class:`FineGray` or :class:`CauseSpecificCox`. Their other arguments
    then name its columns.

    Examples
    --------
    >>> import pandas as pd
    >>> from cuminc import FineGray, scan_parquet, simulate
    >>> data = simulate.fine_gray(1000, coefficients=[0.5])
    >>> table = pd.DataFrame({"years": data.time, "event": data.event, "x": data.X[:, 0]})
    >>> table.to_parquet("registry.parquet")
    >>> cohort = scan_parquet("registry.parquet", time="years", event="event")
    >>> model = FineGray(cause=1, formula="x").fit(cohort)
    >>> cohort.predict_cif(model, [1, 2], keep=["x"]).compute().columns.tolist()
    ['x', 'risk_1', 'risk_2']
    """

    _partitions: Partitions
    _follow: Follow
    _covariates: list[str] | None

    def __repr__(self) -> str:
        storage = self._partitions.storage
        size = plural(len(storage), "partition")
        return f"ScannedCohort({size}; columns {listing(storage.columns)})"

    @watched
    def predict_cif(
        self,
        model: Estimator[Fitted],
        times: Times,
        *,
        cause: Label = None,
        keep: str | Sequence[str] = (),
        path: FileName | None = None,
        start_time: Time | str | None = None,
        since_start: bool = False,
    ) -> DaskFrame | None:
        """A model's risks for every row, in the columns ``risk_<time>``, after those in ``keep``.

        Parameters
        ----------
        model : FineGray, CauseSpecificCox or a penalised model
            Fitted to these rows or to any others, or loaded from a file.
        times : float or array-like of shape (times,)
            When the risks are wanted, in the unit of the model's outcome.
        cause : label, optional
            Whose cumulative incidence is wanted. Needed if the model has several causes.
        keep : str or list of str, optional
            Columns of the cohort to put beside the risks, such as an id.
        path : str or path, optional
            Write the risks to a new folder of Parquet files, which appears under this name only
            once it is complete.
        start_time : float or str, optional
            A landmark for all rows, or the column that holds each row's own, such as its age.
        since_start : bool, default False
            Count ``times`` from ``start_time``, so that ``risk_10`` is each row's ten-year risk.

        Returns
        -------
        dask.dataframe.DataFrame or None
            A lazy frame, with the index of the cohort's frame if it has one. None with ``path``.
        """
        job = prediction.RiskJob.of(
            model,
            times,
            cause=cause,
            keep=column_list("keep", keep),
            start_time=start_time,
            since_start=since_start,
        )
        if path is None:
            return prediction.as_frame(self._partitions, job)
        prediction.write(self._partitions, job, path, threads=model._runtime().threads)
        return None


def _scanned(partitions: Partitions, follow: Follow, covariates: object) -> ScannedCohort:
    names = None if covariates is None else column_list("covariates", covariates)
    # Asking for the columns checks that every file has them.
    partitions.storage.partitions([*follow.columns, *(names or [])])
    return ScannedCohort(partitions, follow, names)


@watched
def scan_parquet(
    source: FileName | Sequence[FileName] | ArrowDataset,
    *,
    time: str,
    event: str,
    covariates: str | Sequence[str] | None = None,
    entry: str | None = None,
    censored: LabelOrList = 0,
    causes: Listed | ByLabel[Label] | None = None,
    at_risk_on_entry: bool = False,
    time_tolerance: float = 1e-10,
    time_resolution: float | None = None,
    filter: RowFilter | None = None,
    block_rows: int = 250_000,
) -> ScannedCohort:
    """A cohort in Parquet files, of which each pass reads only the columns that it needs.

    Parameters
    ----------
    source : path, list of paths, or pyarrow dataset
        Files, folders or glob patterns. Folders named like ``region=north`` give categorical
        columns. Names that start with ``_`` or ``.`` are skipped.
    time, event : str
        The columns that hold the end of follow-up, and the label of its cause or of censoring.
    covariates : list of str, optional
        The terms of a model that has no formula.
    entry : str, optional
        The column that holds the start of follow-up, for delayed entry (left truncation).
    censored : label, list of labels or None, default 0
        What ``event`` holds for censoring; ``np.nan`` for a missing value; None if nobody is censored.
    causes : list or dict, optional
        All causes in the order wanted, or a name for each label.
    at_risk_on_entry : bool, default False
        Whether a row is at risk at its own time of entry.
    time_tolerance : float, default 1e-10
        Times within this relative distance are one time.
    time_resolution : float, optional
        Round times up, and entries down, to multiples of this. Nothing is rounded without it.
    filter : pyarrow expression, or a list such as ``[("age", ">=", 40)]``, optional
        Use only the rows that meet it. Files that cannot match are not opened.
    block_rows : int, default 250,000
        The most rows that a thread works on at once, which bounds the memory.

    Returns
    -------
    ScannedCohort
        Only the files' footers have been read.

    Examples
    --------
    >>> import pandas as pd
    >>> from cuminc import AalenJohansen, scan_parquet
    >>> table = pd.DataFrame({"years": [1, 2, 3, 4, 5, 6], "event": [0, 1, 1, 2, 2, 0]})
    >>> table.to_parquet("registry.parquet")
    >>> cohort = scan_parquet("registry.parquet", time="years", event="event")
    >>> AalenJohansen().fit(cohort).predict_cif([2, 6], cause=1)
    array([0.2, 0.4])
    """
    block_rows = check_count("block_rows", block_rows)
    partitions = Partitions(of_parquet(source, filter, block_rows), block_rows)
    follow = Follow(
        time=time,
        event=event,
        entry=entry,
        censored=Censoring.of(censored),
        causes=causes,
        at_risk_on_entry=at_risk_on_entry,
        time_tolerance=time_tolerance,
        time_resolution=time_resolution,
    )
    return _scanned(partitions, follow, covariates)


@watched
def from_dask(
    frame: DaskFrame,
    *,
    time: str,
    event: str,
    covariates: str | Sequence[str] | None = None,
    entry: str | None = None,
    censored: LabelOrList = 0,
    causes: Listed | ByLabel[Label] | None = None,
    at_risk_on_entry: bool = False,
    time_tolerance: float = 1e-10,
    time_resolution: float | None = None,
    block_rows: int = 250_000,
) -> ScannedCohort:
    """A cohort in a Dask DataFrame, with the options of :func:`scan_parquet`.

    Parameters
    ----------
    frame : dask.dataframe.DataFrame
        Each pass computes its partitions again, so ``persist`` one that is costly to make. With a
        ``distributed.Client``, the passes run on its cluster.
    time, event, entry : str
        The columns that hold the end of follow-up, the label of its cause or of censoring, and
        optionally its start.
    covariates : list of str, optional
        The terms of a model that has no formula.
    censored, causes, at_risk_on_entry, time_tolerance, time_resolution, block_rows
        As in :func:`scan_parquet`.

    Returns
    -------
    ScannedCohort
        Nothing has been computed yet.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> from cuminc import AalenJohansen, from_dask
    >>> frame = dd.from_dict({"years": [1, 2, 3, 4, 5, 6], "event": [0, 1, 1, 2, 2, 0]}, 2)
    >>> cohort = from_dask(frame, time="years", event="event")
    >>> AalenJohansen().fit(cohort).predict_cif([2, 6], cause=1)
    array([0.2, 0.4])
    """
    partitions = Partitions(DaskStorage.of(frame), check_count("block_rows", block_rows))
    follow = Follow(
        time=time,
        event=event,
        entry=entry,
        censored=Censoring.of(censored),
        causes=causes,
        at_risk_on_entry=at_risk_on_entry,
        time_tolerance=time_tolerance,
        time_resolution=time_resolution,
    )
    return _scanned(partitions, follow, covariates)
