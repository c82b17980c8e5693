"""Trees as plain arrays, so that neither a prediction nor a saved file depends on LightGBM."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

#: Among the features that nodes split on: this node is a leaf.
LEAF = np.iinfo(np.uint32).max
#: The bits of LightGBM's ``decision_type``.
_IS_CATEGORY = 1
_MISSING_LEFT = 2
_KNOWS_MISSING = 8


@dataclass(frozen=True, kw_only=True)
class Trees:
    """Mirrors the binding's ``TreesInput``; the core's ``Trees`` describes the fields."""

    starts: np.ndarray
    score: np.ndarray
    feature: np.ndarray
    value: np.ndarray
    left: np.ndarray
    right: np.ndarray
    missing_left: np.ndarray
    cover: np.ndarray
    set_starts: np.ndarray
    sets: np.ndarray

    def __len__(self) -> int:
        return len(self.score)

    @classmethod
    def joined(cls, parts: Sequence["Trees"]) -> "Trees":
        arrays = {}
        for name in (own.name for own in fields(cls)):
            values = [getattr(part, name) for part in parts]
            if name.endswith("starts"):
                arrays[name] = _starts(np.concatenate([[], *map(np.diff, values)]))
            else:
                dtype = np.float64 if name in ("value", "cover") else np.uint32
                arrays[name] = np.concatenate([np.zeros(0, dtype), *values])
        return cls(**arrays)

    @classmethod
    def of_lightgbm(cls, text: str, *, score: int, share: float) -> "Trees":
        """From a model in LightGBM's text format, with each value multiplied by ``share``.

        Each tree is made to average 0 over its rows, which changes no partial likelihood. One without
        a split is then nothing, and is left out.
        """
        texts = text.partition("end of trees")[0].split("\nTree=")[1:]
        texts = [own for own in texts if "\nnum_leaves=1\n" not in own]
        kept = "".join(texts)
        n_leaves = _numbers(kept, "num_leaves").astype(np.intp)
        starts = _starts(2 * n_leaves - 1)
        tree = np.repeat(np.arange(len(texts)), 2 * n_leaves - 1)
        # As in LightGBM, a tree's splits are in the order of their making. Its leaves follow them.
        n_splits = (n_leaves - 1)[tree]
        splits = np.arange(len(tree)) - starts[tree] < n_splits

        def by_node(of_splits: np.ndarray, of_leaves: np.ndarray | float) -> np.ndarray:
            values = np.empty(len(tree))
            values[splits] = of_splits
            values[~splits] = of_leaves
            return values

        def children(key: str) -> np.ndarray:
            child = _numbers(kept, key)
            return by_node(np.where(child < 0, n_splits[splits] - child - 1, child), 0)

        leaves = _numbers(kept, "leaf_value")
        counts = np.maximum(_numbers(kept, "leaf_count"), 1)
        means = np.bincount(tree[~splits], leaves * counts) / np.bincount(tree[~splits], counts)
        threshold = _numbers(kept, "threshold")
        kind = _numbers(kept, "decision_type").astype(np.intp)
        # Where it met no missing value, LightGBM takes one for 0.
        missing_left = np.where(kind & _KNOWS_MISSING, kind & _MISSING_LEFT > 0, threshold >= 0)
        # A tree's sets are in the order of its splits on categories, and it counts their words from 0.
        lengths = np.diff(_numbers(kept, "cat_boundaries"))
        n_words = np.zeros(len(kind))
        n_words[kind & _IS_CATEGORY > 0] = lengths[lengths > 0]
        return cls(
            starts=starts,
            score=np.full(len(texts), score, np.uint32),
            feature=by_node(_numbers(kept, "split_feature"), LEAF).astype(np.uint32),
            value=by_node(threshold, share * (leaves - means[tree[~splits]])),
            left=children("left_child").astype(np.uint32),
            right=children("right_child").astype(np.uint32),
            missing_left=by_node(missing_left, 0).astype(np.uint32),
            cover=by_node(_numbers(kept, "internal_count"), counts),
            set_starts=_starts(by_node(n_words, 0)),
            sets=_numbers(kept, "cat_threshold").astype(np.uint32),
        )


def _numbers(text: str, key: str) -> np.ndarray:
    """Those on all lines that start with a key."""
    return np.array(" ".join(re.findall(f"\n{key}=(.*)", text)).split(), dtype=np.float64)


def _starts(lengths: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(lengths)].astype(np.uint32)
