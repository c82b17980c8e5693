//! Regression trees as flat arrays.

use std::ops::Range;

use crate::Result;
use crate::error::require;
use crate::kernels::{NONE, TILE};
use crate::lists::{Collects, zeroed};

/// The most splits between a root and a leaf.
pub const MAX_DEPTH: usize = 32;

/// All but `starts` and `score` are by node. A tree's root comes first, and each other node has one
/// parent, which comes before it.
#[derive(Clone, Copy)]
pub struct Trees<'a> {
    /// Each tree's first node, and then the number of nodes.
    pub starts: &'a [u32],
    /// The score that each tree adds to.
    pub score: &'a [u32],
    /// What a node splits on; [`NONE`] for a leaf.
    pub feature: &'a [u32],
    /// A leaf's value, or the highest number that goes left.
    pub value: &'a [f64],
    /// The children, counted from the root.
    pub left: &'a [u32],
    pub right: &'a [u32],
    /// 1 if a missing number goes left.
    pub missing_left: &'a [u32],
    /// The training rows that reached the node.
    pub cover: &'a [f64],
    /// Where a node's words start in `sets`, and then their number. A node that has any splits a
    /// category, and the levels whose bits are set go left.
    pub set_starts: &'a [u32],
    pub sets: &'a [u32],
}

/// A node as a walk reads it. A leaf leads to itself.
#[derive(Clone, Copy)]
struct Step {
    threshold: f64,
    feature: u32,
    /// Right, then left.
    next: [u32; 2],
    missing_left: bool,
}

/// One tree, laid out to take many rows through it side by side.
pub struct Walk {
    first: usize,
    steps: Vec<Step>,
    depth: usize,
    has_sets: bool,
}

impl Trees<'_> {
    pub fn count(&self) -> usize {
        self.score.len()
    }

    pub(super) fn nodes(&self, tree: usize) -> Range<usize> {
        self.starts[tree] as usize..self.starts[tree + 1] as usize
    }

    /// They may come from a damaged file.
    pub fn validate(&self, n_features: usize, n_scores: usize) -> Result<()> {
        let n_nodes = self.feature.len();
        let spans = |starts: &[u32], count: usize, end: usize| {
            starts.len() == count + 1
                && starts.is_sorted()
                && (starts[0], starts[count] as usize) == (0, end)
        };
        let lengths = [self.value.len(), self.left.len(), self.right.len(), self.cover.len()];
        require(
            lengths == [n_nodes; 4]
                && self.missing_left.len() == n_nodes
                && spans(self.starts, self.count(), n_nodes)
                && spans(self.set_starts, n_nodes, self.sets.len())
                && self.score.iter().all(|&score| (score as usize) < n_scores),
            "the arrays of the trees must match",
        )?;
        let is_sound = |node: usize| {
            let fits = match self.feature[node] {
                NONE => self.value[node].is_finite(),
                feature => (feature as usize) < n_features && !self.value[node].is_nan(),
            };
            fits && self.cover[node] > 0.0 && self.cover[node].is_finite()
        };
        require((0..n_nodes).all(is_sound), "a node of a tree is not valid")?;
        require((0..self.count()).all(|tree| self.depth(tree).is_some()), "a tree is not one")
    }

    /// `None` unless the nodes form a tree of at most [`MAX_DEPTH`].
    fn depth(&self, tree: usize) -> Option<usize> {
        let nodes = self.nodes(tree);
        // One more than each node's depth, or 0 until it has a parent.
        let mut levels = zeroed::<usize>(nodes.len());
        *levels.first_mut()? = 1;
        for (at, node) in nodes.enumerate() {
            let level = Some(levels[at]).filter(|level| (1..=MAX_DEPTH + 1).contains(level))?;
            if self.feature[node] != NONE {
                for child in [self.left[node], self.right[node]] {
                    *levels.get_mut(child as usize).filter(|own| **own == 0)? = level + 1;
                }
            }
        }
        levels.iter().max().map(|level| level - 1)
    }

    #[inline(always)]
    fn set(&self, node: usize) -> &[u32] {
        &self.sets[self.set_starts[node] as usize..self.set_starts[node + 1] as usize]
    }

    #[inline(always)]
    pub(super) fn goes_left(&self, node: usize, value: f64) -> bool {
        let set = self.set(node);
        if set.is_empty() {
            return (value <= self.value[node]) | (value.is_nan() & (self.missing_left[node] == 1));
        }
        let level = value as usize;
        set.get(level / 32).is_some_and(|word| word >> (level % 32) & 1 == 1)
    }

    /// The trees must be valid.
    pub(super) fn walk(&self, tree: usize) -> Walk {
        let nodes = self.nodes(tree);
        let step = |(at, node): (usize, usize)| {
            let is_leaf = self.feature[node] == NONE;
            Step {
                threshold: self.value[node],
                feature: if is_leaf { 0 } else { self.feature[node] },
                next: if is_leaf { [at as u32; 2] } else { [self.right[node], self.left[node]] },
                missing_left: self.missing_left[node] == 1,
            }
        };
        Walk {
            first: nodes.start,
            depth: self.depth(tree).unwrap_or(0),
            has_sets: nodes.clone().any(|node| !self.set(node).is_empty()),
            steps: nodes.enumerate().map(step).collect_vec(),
        }
    }

    /// Adds a tree's value to `out` for each row of a tile, whose rows are `width` long.
    #[inline(always)]
    pub(super) fn add_values(&self, walk: &Walk, tile: &[f64], width: usize, out: &mut [f64]) {
        let mut places = [0_u32; TILE];
        // All rows take every step, so that no branch depends on them.
        for _ in 0..walk.depth {
            for (place, row) in places.iter_mut().zip(tile.chunks_exact(width)) {
                let step = &walk.steps[*place as usize];
                let value = row[step.feature as usize];
                let left = if walk.has_sets {
                    self.goes_left(walk.first + *place as usize, value)
                } else {
                    (value <= step.threshold) | (value.is_nan() & step.missing_left)
                };
                *place = step.next[usize::from(left)];
            }
        }
        let pairs = out.iter_mut().zip(places);
        pairs.for_each(|(out, place)| *out += walk.steps[place as usize].threshold);
    }
}
