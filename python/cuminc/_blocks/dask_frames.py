"""A Dask frame as partitions."""

from dataclasses import dataclass
from typing import Any

from cuminc._errors import InputError, listing
from cuminc._extras import need


@dataclass(frozen=True)
class DaskStorage:
    frame: Any
    changed_way_out = (
        "A merge or shuffle can order its rows anew each time: call persist() on the frame first, "
        "or write it to Parquet. Otherwise fit again on data that stays as it is."
    )

    @classmethod
    def of(cls, frame: Any) -> "DaskStorage":
        if not isinstance(frame, need("dask.dataframe", "from_dask").DataFrame):
            raise InputError(
                f"from_dask takes a Dask DataFrame, not {type(frame).__name__}. "
                "Pass other frames straight to fit."
            )
        names = [str(name) for name in frame.columns]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(
                f"The Dask frame has several columns named {listing(repeated)}. Rename them."
            )
        return cls(frame)

    @property
    def columns(self) -> list[str]:
        return [*map(str, self.frame.columns), *self.incidental]

    @property
    def incidental(self) -> frozenset[str]:
        """The index, if it has a name of its own."""
        name = self.frame.index.name
        return frozenset([name] if isinstance(name, str) and name not in self.frame.columns else [])

    def __len__(self) -> int:
        return int(self.frame.npartitions)

    def partitions(self, columns: list[str]) -> dict[str, Any]:
        """Dask may join small partitions, the more the fewer columns are read; but for the same
        columns always alike."""
        # Of Dask's ways to shuffle, only this one gives the rows in the same order each time.
        with need("dask", "from_dask").config.set({"dataframe.shuffle.method": "tasks"}):
            selected = self._select(columns)
            try:
                parts = selected.to_delayed()
            except (KeyError, ValueError):
                # Dask fails to pass a choice of columns back through categorize().
                parts = self._with_index(columns).to_delayed()
        return {f"partition {at} of the Dask frame": part for at, part in enumerate(parts)}

    def empty(self, columns: list[str]) -> Any:
        meta = need("dask.dataframe.utils", "from_dask").make_meta(self._select(columns))
        return meta.rename(columns=str)

    def _select(self, columns: list[str]) -> Any:
        own = dict(zip(self.columns, [*self.frame.columns, *self.incidental], strict=True))
        if absent := [column for column in columns if column not in own]:
            raise InputError(
                f"The Dask frame has no column {absent[0]!r}. It has {', '.join(own)}."
            )
        return self._with_index(columns)[[own[column] for column in columns]]

    def _with_index(self, columns: list[str]) -> Any:
        names = self.incidental & set(columns)
        return self.frame.map_partitions(_index_as_column) if names else self.frame


def _index_as_column(part: Any) -> Any:
    return part.assign(**{part.index.name: part.index})
