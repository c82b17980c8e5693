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

/// One of the totals. They sort by group and time, with entries before exits.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Move {
    group: u32,
    position: u32,
    leaves: bool,
    at: usize,
}

pub fn pair_totals(entries: Totals, exits: Totals) -> Result<Pairs> {
    let even =
        |own: Totals| [own.time.len(), own.weight.len(), own.heads.len()] == [own.group.len(); 3];
    require(
        even(entries) && even(exits),
        "each total needs a group, a time, a weight and a count",
    )?;
    let entry = |at: usize| Move {
        group: entries.group[at],
        position: entries.time[at].div_ceil(2),
        leaves: false,
        at,
    };
    let exit =
        |at: usize| Move { group: exits.group[at], position: exits.time[at], leaves: true, at };
    let mut moves = (0..entries.group.len()).map(entry).collect_vec();
    moves.add_all((0..exits.group.len()).map(exit));
    moves.sort_unstable();

    let mut pairs = Pairs::default();
    let mut waiting = VecDeque::new();
    let mut heads = 0.0;
    for Move { leaves, at, .. } in moves {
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
                wanted -= weight;
                *left -= weight;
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
