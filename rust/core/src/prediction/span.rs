//! A few rows whose derivatives in the jumps span those of all rows in their stratum.
//!
//! Those derivatives are smooth in a row's relative hazards, so a few dozen rows do for each cause.
//! They are chosen among some *pilot* rows by the derivatives at a sample of the steps. Other
//! pilots, the *probes*, then show whether the sample has missed anything.

use super::basis::{Basis, Combination};
use super::lanes::{BATCH, Lanes};
use super::route::{Planner, Walker};
use super::rows::Batch;
use super::sketch::{Sketcher, early_steps, sample};
use super::slopes::Inquiry;
use crate::kernels::{Table, accelerated, dot, update};
use crate::lists::{Collects, Copies, Grows, filled, repeated, zeros};
use crate::{Result, parallel};

/// The sizes of sample that are tried in turn. There are twice as many pilots.
const SAMPLE_SIZES: [usize; 5] = [128, 256, 512, 1024, 2048];
/// The probes are so many that the basis misses most, and as many with the highest hazards.
const PROBES: usize = 4;
/// A row is in the span if that misses no more than this share of its derivatives' length.
const MOST_MISSED: f64 = 2e-9;

pub struct Span<'a> {
    pub stratum: usize,
    /// The rows that it is meant for, by rising hazard.
    pub rows: Vec<usize>,
    sketcher: Sketcher<'a>,
    /// By cause.
    bases: Vec<Basis>,
    /// By cause: the derivatives of its members, by jump of the stratum.
    pub slopes: Vec<Table>,
}

/// A batch's derivatives in terms of a [`Span`].
pub struct Expression {
    pub by_cause: Vec<Combination>,
    /// By lane: whether the row is in the span.
    pub within: [bool; BATCH],
}

/// Batches of rows of one stratum, in the given order.
pub fn batches(stratum: usize, rows: &[usize]) -> impl Iterator<Item = Batch> {
    rows.chunks(BATCH).map(move |rows| Batch::of(stratum, rows.len(), |lane| rows[lane]))
}

impl<'a> Span<'a> {
    /// For some rows of a stratum, at one time of the query. `None` if no sample will do.
    pub fn find(
        inquiry: &'a Inquiry<'a>,
        planner: &'a Planner,
        stratum: usize,
        time: usize,
        rows: &[usize],
    ) -> Result<Option<Self>> {
        let path = inquiry.path(stratum);
        let steps = inquiry.steps(stratum, time);
        let growth = path.growth(steps.clone());
        let period_along = |share: f64| {
            let step = steps.start + (share * (steps.len() - 1) as f64) as usize;
            inquiry.hazards.period_at(path.times[step])
        };
        let typical = period_along(0.5);
        let relative = relative_in(inquiry, stratum, rows, typical);
        let hazard = |(at, &row): (usize, &usize)| (dot(&relative[at], &growth).to_bits(), row);
        let mut by_hazard = rows.iter().enumerate().map(hazard).collect_vec();
        by_hazard.sort_unstable();
        let rows = by_hazard.iter().map(|&(_, row)| row).collect_vec();
        let relative = relative_in(inquiry, stratum, &rows, typical);

        let mut periods = [0.02, 0.1, 0.5, 1.0].map(period_along).copy();
        periods.dedup();
        let mut highest = zeros(path.n_causes);
        for period in periods {
            let own = relative_in(inquiry, stratum, &rows, period);
            (0..rows.len()).for_each(|at| update(&mut highest, &own[at], f64::max));
        }
        let mut wanted = early_steps(path, steps.clone(), &highest);
        for size in SAMPLE_SIZES {
            let sampled = sample(path, steps.clone(), size, &wanted);
            let complete = sampled.len() == steps.len();
            let sketcher = Sketcher::new(inquiry, planner, stratum, time, sampled, rows.len())?;
            let pilots = choose_pilots(inquiry, &rows, &relative, 2 * size);
            let (bases, faithful) = choose_bases(&sketcher, stratum, &pilots, path.n_causes);
            if !complete
                && bases
                    .iter()
                    .any(|basis| 2 * basis.members.len() > sketcher.stops.len().min(2 * size))
            {
                continue;
            }
            let mut span = Self { stratum, rows: rows.copy(), sketcher, bases, slopes: Vec::new() };
            let traced = parallel::try_map(0..path.n_causes, |cause| {
                let usable = if complete { &[][..] } else { &faithful };
                span.trace(inquiry, time, cause, &pilots, usable)
            })?;
            let known = wanted.len();
            for (slopes, worst_steps) in traced {
                span.slopes.add(slopes);
                wanted.add_all(worst_steps);
            }
            if wanted.len() == known {
                return Ok(Some(span));
            }
        }
        Ok(None)
    }

    pub fn express(&self, batch: &Batch, walker: &mut Walker) -> Expression {
        let mut sketch = self.sketcher.draw(batch, walker);
        let pairs = self.bases.iter().zip(&mut sketch.slopes);
        let by_cause = pairs.map(|(basis, slopes)| basis.express(slopes)).collect_vec();
        let spanned =
            |at: usize| by_cause.iter().all(|own| own.missed[at] <= MOST_MISSED * own.length[at]);
        Expression {
            within: std::array::from_fn(|at| sketch.faithful[at] && spanned(at)),
            by_cause,
        }
    }

    /// One cause's [`Self::slopes`], and for each probe that is not in their span the step at which
    /// it is furthest out. Probes are taken from the `usable` places among the pilots.
    fn trace(
        &self,
        inquiry: &Inquiry,
        time: usize,
        cause: usize,
        pilots: &[usize],
        usable: &[usize],
    ) -> Result<(Table, Vec<usize>)> {
        let Basis { members, misses, .. } = &self.bases[cause];
        let is_other = |place: &usize| members.iter().all(|member| member.place != *place);
        let mut others = usable.iter().copied().filter(is_other).collect_vec();
        let mut probes = others.split_off(others.len().saturating_sub(PROBES));
        others.sort_unstable_by(|&left, &right| misses[right].total_cmp(&misses[left]));
        probes.add_all(others.into_iter().take(PROBES));

        let places = members.iter().map(|member| member.place).chain(probes.iter().copied());
        let rows = places.map(|place| pilots[place]).collect_vec();
        let jumps = inquiry.hazards.baselines[cause].of(self.stratum);
        let mut slopes = Table::zeros(jumps.len(), rows.len());
        let scales = (0..rows.len()).map(|at| members.get(at).map_or(1.0, |member| member.scale));
        let scales = scales.collect_vec();
        for (first, batch) in (0..).step_by(BATCH).zip(batches(self.stratum, &rows)) {
            inquiry.trace(&batch, &[time; BATCH], &mut |slope| {
                if slope.cause == cause {
                    let out = slopes[slope.jump - jumps.start][first..].iter_mut();
                    let values = slope.values.iter().zip(&scales[first..]);
                    out.zip(values).for_each(|(out, (value, scale))| *out = value * scale);
                }
            })?;
        }

        let mut worst_steps = Vec::new();
        if let Some(batch) = batches(self.stratum, &rows[members.len()..]).next() {
            let n_causes = self.bases.len();
            let expression = self.express(&batch, &mut Walker::new(n_causes));
            let coefficients = &expression.by_cause[cause].coefficients;
            let times = &inquiry.hazards.baselines[cause].times[jumps];
            let worst = accelerated!(worst_jumps(&slopes, coefficients));
            let step_of = |jump: usize| inquiry.path(self.stratum).steps_until(times[jump]) - 1;
            worst_steps.add_all(worst.into_iter().map(step_of));
        }
        Ok((slopes, worst_steps))
    }

    pub fn n_members(&self, cause: usize) -> usize {
        self.bases[cause].members.len()
    }
}

/// `slopes` has a column for each member and then each probe. For each probe that its coefficients
/// do not give closely enough, the jump at which they miss it most.
#[inline(always)]
fn worst_jumps(slopes: &Table, coefficients: &[Lanes]) -> Vec<usize> {
    let n_probes = slopes.columns() - coefficients.len();
    let mut lengths = zeros(n_probes);
    let mut misses = zeros(n_probes);
    let mut worst = filled((0.0, 0), n_probes);
    for jump in 0..slopes.rows() {
        let (members, probes) = slopes[jump].split_at(coefficients.len());
        let found = Lanes::combine(members, coefficients);
        for at in 0..n_probes {
            let miss = (found[at] - probes[at]).powi(2);
            lengths[at] += probes[at].powi(2);
            misses[at] += miss;
            if miss > worst[at].0 {
                worst[at] = (miss, jump);
            }
        }
    }
    let failed = (0..n_probes).filter(|&at| misses[at] > MOST_MISSED.powi(2) * lengths[at]);
    failed.map(|at| worst[at].1).collect_vec()
}

/// The relative hazards of some rows in a period, by row.
fn relative_in(inquiry: &Inquiry, stratum: usize, rows: &[usize], period: usize) -> Table {
    let mut by_cause = filled(Lanes::ZERO, inquiry.hazards.baselines.len());
    let mut relative = Table::zeros(rows.len(), by_cause.len());
    for (first, batch) in (0..).step_by(BATCH).zip(batches(stratum, rows)) {
        inquiry.rows.write_relative(&batch, period, &mut by_cause);
        for lane in 0..batch.rows().len() {
            relative[first + lane]
                .iter_mut()
                .zip(&by_cause)
                .for_each(|(out, own)| *out = own[lane]);
        }
    }
    relative
}

/// About `count` of the rows, in their order. Half lie furthest out in some cause's `relative`
/// hazard, in its ratio to the next one's, or in a column whose effect changes. The others are
/// spread evenly.
fn choose_pilots(inquiry: &Inquiry, rows: &[usize], relative: &Table, count: usize) -> Vec<usize> {
    if rows.len() <= count {
        return rows.copy();
    }
    let n_causes = relative.columns();
    let changing = inquiry.rows.changing();
    let n_measures = 2 * n_causes + changing.len();
    let measure = |which: usize, place: usize| {
        let own = &relative[place];
        match (which / n_causes, which % n_causes) {
            (0, cause) => own[cause],
            (1, cause) => own[cause] / own[(cause + 1) % n_causes],
            _ => inquiry.rows.covariates_of(rows[place])[changing[which - 2 * n_causes]],
        }
    };
    let each = (count / 4 / n_measures).max(1);
    let mut places = (0..=count / 2).map(|at| at * (rows.len() - 1) / (count / 2)).collect_vec();
    let rising = |left: &(f64, usize), right: &(f64, usize)| {
        left.0.total_cmp(&right.0).then(left.1.cmp(&right.1))
    };
    for which in 0..n_measures {
        let mut keys = (0..rows.len()).map(|place| (measure(which, place), place)).collect_vec();
        places.add_all(keys.select_nth_unstable_by(each, rising).0.iter().map(|&(_, place)| place));
        let highest = keys.select_nth_unstable_by(rows.len() - 1 - each, rising).2;
        places.add_all(highest.iter().map(|&(_, place)| place));
    }
    places.sort_unstable();
    places.dedup();
    places.iter().map(|&place| rows[place]).collect_vec()
}

/// Each cause's basis, and the places of the pilots whose sketches are faithful.
fn choose_bases(
    sketcher: &Sketcher,
    stratum: usize,
    pilots: &[usize],
    n_causes: usize,
) -> (Vec<Basis>, Vec<usize>) {
    let mut by_cause = repeated(Vec::new, n_causes);
    let mut faithful = Vec::new();
    let drawn = parallel::map(batches(stratum, pilots), |batch| {
        (sketcher.draw(&batch, &mut Walker::new(n_causes)), batch.rows().len())
    });
    for (first, (sketch, count)) in (0..).step_by(BATCH).zip(drawn) {
        let used = |lane: usize| lane < count && sketch.faithful[lane];
        faithful.add_all((0..BATCH).filter(|&lane| used(lane)).map(|lane| first + lane));
        for (batches, slopes) in by_cause.iter_mut().zip(&sketch.slopes) {
            let kept =
                |values: &Lanes| Lanes::each(|lane| if used(lane) { values[lane] } else { 0.0 });
            batches.add(slopes.iter().map(kept).collect_vec());
        }
    }
    (parallel::map(by_cause, Basis::spanning), faithful)
}
