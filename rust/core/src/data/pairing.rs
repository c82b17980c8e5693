//! Makes a cohort from nothing but its totals of entries and of exits by time.
//!
//! Curves and risk sets depend on a cohort only through those totals, so any pairing will do. This
//! one is first in, first out.

use std::collections::VecDeque;

use crate::Result;
use crate::error::require;
use crate::lists::{Collects, Grows};

/// Totals by group and time: entry keys or exit positions, as in a [`super::Cohort`].
#[derive(Clone, Copy)]
pub struct Totals<'a> {
    pub group: &'a [u32],
    pub time: &'a [u32],
    pub weight: &'a [f64],
    /// Whole numbers, which tell exactly when nobody is left where weights would round.
    pub heads: &'a [f64],
}

/// Rows made of an entry total and an exit total. Those of one exit follow each other.
#[derive(Debug, Default, PartialEq)]
pub struct Pairs {
    pub entry: Vec<u32>,
    pub exit: Vec<u32>,
    pub weight: Vec<f64>,
}

pub fn pair_totals(entries: Totals, exits: Totals) -> Result<Pairs> {
    let even =
        |own: Totals| [own.time.len(), own.weight.len(), own.heads.len()] == [own.group.len(); 3];
    require(
        even(entries) && even(exits),
        "each total needs a group, a time, a weight and a count",
    )?;
    let mut moves: Vec<(u32, u32, bool, usize)> = (0..entries.group.len())
        .map(|at| (entries.group[at], entries.time[at].div_ceil(2), false, at))
        .collect_vec();
    moves.add_all((0..exits.group.len()).map(|at| (exits.group[at], exits.time[at], true, at)));
    moves.sort_unstable();

    let mut pairs = Pairs::default();
    let mut waiting = VecDeque::new();
    let mut heads = 0.0;
    for (_, _, leaves, at) in moves {
        if !leaves {
            waiting.push_back((at, entries.weight[at]));
            heads += entries.heads[at];
            continue;
        }
        heads -= exits.heads[at];
        require(heads >= 0.0, "each entry must be before its time by more than round-off")?;
        let mut wanted = exits.weight[at];
        while let (last, Some((entry, left))) = (waiting.len() == 1, waiting.front_mut())
            && wanted > 0.0
        {
            // The last in the queue makes up for any round-off.
            let weight = if last { wanted } else { wanted.min(*left) };
            if weight > 0.0 {
                pairs.entry.add(*entry as u32);
                pairs.exit.add(at as u32);
                pairs.weight.add(weight);
                wanted = wanted - weight;
                *left = *left - weight;
            }
            if *left <= 0.0 && !last {
                waiting.pop_front();
            }
        }
        if heads == 0.0 {
            waiting.clear();
        }
    }
    Ok(pairs)
}
