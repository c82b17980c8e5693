//! The quickest way through each leg of a stratum's path.

use std::ops::Range;
use std::sync::OnceLock;

use super::crossing::{Crossing, Form};
use super::lanes::{BATCH, Lanes};
use super::monomials::Monomials;
use super::path::{Path, State, Tally};
use super::series::{LARGEST_FACTOR, Ledger, Part, Passing, Powers, Series, Stretch};
use crate::kernels::{Kernels, accelerated};
use crate::lists::{Collects, filled, zeros};
use crate::{Result, Runtime, parallel};

/// With fewer rows for each term of the series, or fewer steps in a leg, the direct sum is quicker.
const FEWEST_ROWS_PER_TERM: usize = 2;
const FEWEST_STEPS: usize = 4;
/// A path's series cost about as much as one row's direct sum for each so many of their terms.
const TERMS_FOR_ROW: usize = 4;
/// Trees are divided until a leaf has about this share of the hazard, if there are rows enough.
const FINEST_SHARE: f64 = 1.0 / 512.0;
/// A tree for any part of a path has about so many leaves at most, of at least so many steps.
const MOST_LEAVES: usize = 8192;
const SHORTEST_LEAF: usize = 16;

/// How to take a batch through one leg.
enum Shortcut {
    /// A single exponential hazard needs only its sum.
    Sum(f64),
    Series(Box<Stretch>),
    None,
}

/// Plans the routes of one query.
pub struct Planner {
    pub tally: Tally,
    n_causes: usize,
    /// Whether a leg's hazard tells all that is wanted of it.
    by_sums: bool,
    series: OnceLock<Series>,
}

/// Consecutive legs of a path.
pub struct Route {
    legs: Vec<(Range<usize>, Shortcut)>,
    /// By cause: its hazard over all of them.
    pub growth: Vec<f64>,
}

/// One leg of a route.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub kernels: Kernels,
    pub path: &'a Path,
    pub route: &'a Route,
    pub leg: usize,
}

/// The relative hazards of a batch of rows, by cause, and what follows from them alone.
pub struct Walker {
    relative: Vec<Lanes>,
    powers: Powers,
    /// Whether their powers can be taken.
    moderate: bool,
}

impl Walker {
    pub fn new(n_causes: usize) -> Self {
        Self { relative: filled(Lanes::ZERO, n_causes), powers: Powers::default(), moderate: false }
    }

    pub fn relative(&self) -> &[Lanes] {
        &self.relative
    }

    /// Has `write` replace the relative hazards.
    #[inline(always)]
    pub fn load(&mut self, write: impl FnOnce(&mut [Lanes])) {
        write(&mut self.relative);
        self.powers.forget();
        self.moderate = self.relative.iter().all(|own| own.largest() < LARGEST_FACTOR);
    }
}

/// By cause: its hazard from the first of some legs to the last.
fn growth_over(path: &Path, legs: &[Range<usize>]) -> Vec<f64> {
    let ends = legs.first().zip(legs.last());
    path.growth(ends.map_or(0..0, |(first, last)| first.start..last.end))
}

impl Planner {
    pub fn new(n_causes: usize, tally: Tally) -> Self {
        let by_sums = n_causes == 1 && tally.form == Form::Exponential && tally.horizon.is_none();
        Self { by_sums, ..Self::for_ledgers(n_causes, tally) }
    }

    /// One whose routes suit [`Self::record`].
    pub fn for_ledgers(n_causes: usize, tally: Tally) -> Self {
        Self { tally, n_causes, by_sums: false, series: OnceLock::new() }
    }

    fn series(&self) -> &Series {
        self.series.get_or_init(|| Series::new(self.n_causes, self.tally))
    }

    /// A route for about `n_rows` rows.
    pub fn plan(
        &self,
        runtime: &Runtime,
        path: &Path,
        legs: &[Range<usize>],
        n_rows: usize,
    ) -> Result<Route> {
        let finest = self.finest(&growth_over(path, legs), n_rows);
        self.plan_down_to(runtime, path, legs, finest.as_deref())
    }

    /// By cause: the hazard at which stretches are no longer divided, on a way with this `growth`.
    /// `None` if the rows are too few for series.
    pub fn finest(&self, growth: &[f64], n_rows: usize) -> Option<Vec<f64>> {
        let rows_per_term = n_rows / Monomials::count_for(self.n_causes);
        let share = FINEST_SHARE.max(0.1 / rows_per_term as f64);
        let finest = growth.iter().map(|growth| share * growth);
        (rows_per_term >= FEWEST_ROWS_PER_TERM).then(|| finest.collect_vec())
    }

    /// How many versions of a path can be planned for less than the direct sums of so many rows.
    pub fn affordable_paths(&self, n_rows: usize) -> usize {
        let n_terms = Monomials::count_for(self.n_causes);
        if self.by_sums {
            n_rows / TERMS_FOR_ROW
        } else if n_rows / n_terms >= FEWEST_ROWS_PER_TERM {
            n_rows * TERMS_FOR_ROW / n_terms
        } else {
            0
        }
    }

    /// [`Self::plan`] with a given [`Self::finest`].
    pub fn plan_down_to(
        &self,
        runtime: &Runtime,
        path: &Path,
        legs: &[Range<usize>],
        finest: Option<&[f64]>,
    ) -> Result<Route> {
        let growth = growth_over(path, legs);
        let finest = finest.filter(|_| growth.iter().all(|&growth| growth < LARGEST_FACTOR));
        let shortcut = |steps: Range<usize>| {
            if self.by_sums {
                Shortcut::Sum(path.growth(steps)[0])
            } else if let Some(finest) = finest.filter(|_| steps.len() >= FEWEST_STEPS) {
                Shortcut::Series(Box::new(self.series().build(path, steps, finest)))
            } else {
                Shortcut::None
            }
        };
        let legs = parallel::try_map(legs, |steps| {
            runtime.checkpoint()?;
            Ok((steps.clone(), shortcut(steps.clone())))
        })?;
        Ok(Route { legs, growth })
    }

    /// Takes a batch through one leg of a route.
    pub fn cross(&self, place: Place, walker: &mut Walker, state: &mut State) {
        let Place { kernels, path, route, leg } = place;
        let Walker { relative, powers, moderate } = walker;
        match &route.legs[leg] {
            (_, Shortcut::Sum(growth)) => accelerated!({
                let z = state.hazards(&[*growth], relative);
                let crossing = Crossing::new(kernels, Form::Exponential, &z);
                state.advance(&z, &crossing.share, &crossing.stay);
            }),
            (_, Shortcut::Series(stretch)) if *moderate => {
                self.series().cross(kernels, path, stretch, relative, powers, state);
            }
            (steps, _) => path.walk(kernels, self.tally, steps.clone(), relative, state),
        }
    }

    /// A tree by which about `n_rows` rows cross any part of `steps`, unless the direct sum is quicker.
    pub fn tree(&self, path: &Path, steps: Range<usize>, n_rows: usize) -> Option<Box<Stretch>> {
        if steps.len() < FEWEST_STEPS || self.affordable_paths(n_rows) == 0 {
            return None;
        }
        // Each batch walks through part of a leaf at either end of its way.
        let leaves = n_rows.div_ceil(BATCH).clamp(BATCH, MOST_LEAVES);
        let shortest = (path.times.len() / leaves).max(SHORTEST_LEAF);
        let moderate = path.growth(steps.clone()).iter().all(|&growth| growth < LARGEST_FACTOR);
        let build = || self.series().build_down_to(path, steps, &zeros(self.n_causes), shortest);
        moderate.then(build).map(Box::new)
    }

    /// Takes a batch through some steps, which must be among those of the [`Self::tree`], if any.
    pub fn cross_part(
        &self,
        kernels: Kernels,
        path: &Path,
        tree: Option<&Stretch>,
        steps: Range<usize>,
        walker: &mut Walker,
        state: &mut State,
    ) {
        let Walker { relative, powers, moderate } = walker;
        let Some(tree) = tree.filter(|_| *moderate && steps.len() >= FEWEST_STEPS) else {
            return path.walk(kernels, self.tally, steps, relative, state);
        };
        tree.cover(&steps, &mut |part| match part {
            Part::Whole(own) => self.series().cross(kernels, path, own, relative, powers, state),
            Part::Steps(own) => path.walk(kernels, self.tally, own, relative, state),
        });
    }

    /// [`Self::cross`] that enters the batch's weighted gains in a ledger.
    pub fn record(
        &self,
        place: Place,
        walker: &mut Walker,
        weights: &Lanes,
        state: &mut State,
        ledger: &mut Ledger,
    ) {
        let Walker { relative, powers, moderate } = walker;
        let Place { kernels, path, route, leg } = place;
        let mut batch = Passing { kernels, path, relative, weights, state };
        match &route.legs[leg] {
            (_, Shortcut::Series(stretch)) if *moderate => {
                ledger.cross(self.series(), stretch, powers, &mut batch);
            }
            (steps, _) => ledger.walk(self.tally, steps.clone(), &mut batch),
        }
    }

    /// The ledger's gains by step; none if nothing was entered.
    pub fn settle(&self, path: &Path, mut ledger: Ledger) -> Vec<f64> {
        if let Some(series) = self.series.get() {
            ledger.settle(series, path);
        }
        ledger.gains
    }
}
