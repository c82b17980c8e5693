//! Fine-Gray's weights where each row has its own: from a closing time, a model of censoring, or both.
//!
//! A *stay* is the time that a row spends in the risk set after a competing event at `k`. It ends
//! at the row's closing time, and has the weight `exp(-c (L(t) - L(k)))`, where `c` is the row's
//! relative hazard of being lost and `L` the baseline's sum before a time.
//!
//! That weight does not split into a part of the row and a part of the time. But it is a mixture
//! over a few [`Nodes`], and each of those does. So a *lane*, a run of stays that share their
//! stratum, censoring group and nodes, is swept with one running sum for each node. A *family*
//! holds the lanes of one group and one set of nodes. Nothing of size rows × times is formed.

mod influence;
mod layout;
mod walk;

use std::ops::Range;

pub use influence::Integral;
use walk::{Source, Walk};

use super::Block;
use crate::kernels::memory::map_values;
use crate::kernels::{Moments, Nodes, Table, accelerated, add_scaled};
use crate::lists::Collects;
use crate::{Result, Runtime, parallel};

/// At most so many threads sum families at once, since each needs its own table of the bins.
const MOST_CREWS: usize = 4;
/// The stays that are worth more than one thread.
const LONG_FAMILY: usize = 1 << 11;

#[derive(Clone, Copy, Debug)]
struct Stay {
    row: u32,
    /// It is in the risk set at the bins after `after`, up to and including `last`.
    after: u32,
    last: u32,
    /// The censoring model's last bin before its event, and `log c`.
    step: u32,
    log_rate: f64,
}

#[derive(Debug)]
struct Lane {
    /// Among all stays, and among its family's `leaving`.
    joining: Range<usize>,
    leaving: Range<usize>,
    bins: Range<usize>,
    /// Where its bins start in the family's `bin_steps`.
    first_step: usize,
    /// The value of `L` that its factors are relative to.
    origin: f64,
    /// Whether it is summed through a table by bin, and so has no `leaving`.
    tabulated: bool,
}

#[derive(Debug)]
struct Family {
    group: usize,
    nodes: Nodes,
    /// Among all stays.
    stays: Range<usize>,
    /// By stay, then node: the node's share, times `exp(node × (L(k) - origin))`.
    factors: Vec<f64>,
    lanes: Vec<Lane>,
    /// By lane: the stays that end before it does, each with its last bin, in that order.
    leaving: Vec<(u32, u32)>,
    /// By lane, then bin: the censoring model's last bin before it.
    bin_steps: Vec<u32>,
}

#[derive(Debug)]
pub struct Stays {
    list: Vec<Stay>,
    families: Vec<Family>,
    /// `L`, by bin of the censoring model.
    cumulative: Vec<f64>,
    /// By row: its stay, or [`crate::kernels::NONE`].
    pub of_row: Vec<u32>,
    /// By stay: its covariates, if the block does not have them as padded rows.
    expanded: Option<Table>,
}

impl Stays {
    pub fn len(&self) -> usize {
        self.list.len()
    }

    /// Prepares [`Self::covariates`].
    pub fn read_covariates(&mut self, block: &Block) {
        if matches!(block.source, super::Source::Packed(..)) {
            return;
        }
        let mut table = Table::zeros(self.len(), block.columns);
        let mut scratch = None;
        for (at, row) in self.list.iter().map(|stay| stay.row as usize).enumerate() {
            table[at].copy_from_slice(block.tile(row..row + 1, &mut scratch).values);
        }
        self.expanded = Some(table);
    }

    /// A stay's padded row.
    #[inline(always)]
    fn covariates<'a>(&'a self, block: &Block<'a>, stay: usize) -> &'a [f64] {
        match (&self.expanded, block.source) {
            (Some(table), _) => &table[stay],
            (None, super::Source::Packed(values, _)) => {
                &values[self.list[stay].row as usize * block.stride..][..block.stride]
            }
            _ => unreachable!("the covariates have been read"),
        }
    }

    /// Cuts a table with `width` values for each stay into the families' parts.
    fn by_family<'a>(&self, mut values: &'a mut [f64], width: usize) -> Vec<&'a mut [f64]> {
        let sizes = self.families.iter().map(|family| family.stays.len() * width);
        sizes.map(|size| values.split_off_mut(..size).expect("values for each stay")).collect_vec()
    }

    /// By stay: its case weight times its relative hazard at the block's latest sums.
    fn masses(&self, block: &Block) -> Vec<f64> {
        let hazards = block.latest_hazards();
        let mass = |row: usize| block.cohort.weight_of(row) * hazards[row];
        map_values(&self.list, |_, stay| mass(stay.row as usize))
    }

    /// Adds the stays to [`super::Sums::leaving`], whose sums from the end give the risk sets.
    pub fn add_sums(&self, runtime: &Runtime, block: &Block, leaving: &mut Moments) -> Result<()> {
        let source = Source {
            columns: block.columns,
            mass: &self.masses(block),
            vector: |stay: usize| self.covariates(block, stay),
        };
        let crews = runtime.threads().min(MOST_CREWS).min(self.families.len());
        // A single long family is shared out by stretches of time instead.
        let n_bins = leaving.zeroth.len();
        let by_time = crews == 1 && self.len() >= LONG_FAMILY;
        let cuts = if by_time { runtime.threads().min(MOST_CREWS) } else { 1 };
        let span = |cut: usize| 1 + (n_bins - 1) * cut / cuts..1 + (n_bins - 1) * (cut + 1) / cuts;
        let spans = (0..crews * cuts).map(|crew| span(crew % cuts)).collect_vec();
        let reach = spans.iter().map(|span| span.start - 1..span.end).collect_vec();
        leaving.windows(&reach, |windows| {
            parallel::try_for_each(windows.into_iter().enumerate(), |(crew, mut window)| {
                self.families.iter().skip(crew / cuts).step_by(crews).try_for_each(|family| {
                    accelerated!(Walk::new(runtime, self, family).sum_at_bins(
                        &spans[crew],
                        &source,
                        #[inline(always)]
                        |bin, _, total, sum| {
                            for (slot, sign) in [(bin, 1.0), (bin - 1, -1.0)] {
                                let (zeroth, first) = window.slot(slot);
                                *zeroth += sign * total;
                                add_scaled(first, sign, sum);
                            }
                        },
                    ))
                })
            })
        })
    }

    /// Writes, by stay, the sum over its bins of its weight times the `hazard`.
    pub fn find_exposures(&self, runtime: &Runtime, hazard: &[f64], out: &mut [f64]) -> Result<()> {
        parallel::try_for_each(self.families.iter().zip(self.by_family(out, 1)), |(family, out)| {
            out.fill(0.0);
            accelerated!(Walk::new(runtime, self, family).sum_over_bins(
                out,
                &mut [],
                #[inline(always)]
                |bin, _, _| hazard[bin],
            ))
        })
    }
}
