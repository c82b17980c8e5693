//! Risks for many rows at several times.

use std::ops::Range;

use super::path::{Form, Jumps, Path, State};
use super::series::{Expansion, Monomials, Stretch};
use crate::data::{Covariates, Labels};
use crate::error::require;
use crate::kernels::{TILE, Table, dot, try_each_tile};
use crate::lists::{Collects, Grows, zeroed, zeros};
use crate::{Error, Result, Runtime, parallel};

/// With fewer rows in a stratum, the direct sum is quicker than preparing the series.
const FEWEST_ROWS_FOR_SERIES: usize = 32;
/// The series of all leaves together have about this many coefficients at most.
const SERIES_BUDGET: usize = 1 << 20;
/// Linear predictors are lowered together to this, where everyone leaves at the first step anyway.
const LARGEST_PREDICTOR: f64 = 300.0;

/// Fitted hazards of one or more causes.
pub struct Hazards<'a> {
    pub baselines: Vec<Jumps<'a>>,
    pub centre: &'a [f64],
    /// The last time of each period but the final one.
    pub period_ends: &'a [f64],
    /// By period, then cause, then covariate.
    pub coefficients: &'a [f64],
    pub form: Form,
}

/// The rows to predict for.
pub struct Subjects<'a> {
    pub covariates: Covariates<'a>,
    pub offset: Option<&'a [f64]>,
    pub stratum: Labels<'a>,
}

impl Subjects<'_> {
    pub fn offset_of(&self, row: usize) -> f64 {
        self.offset.map_or(0.0, |offset| offset[row])
    }

    pub fn rows_by_stratum(&self) -> Vec<usize> {
        let mut rows = zeroed(self.stratum.count);
        (0..self.covariates.n_rows()).for_each(|row| rows[self.stratum.of(row)] += 1);
        rows
    }
}

/// What to predict.
#[derive(Clone, Copy)]
pub struct Query<'a> {
    /// The incidence of this cause; without one, event-free survival.
    pub cause: Option<usize>,
    /// Given that the row is event-free at this time.
    pub start: f64,
    /// In ascending order.
    pub times: &'a [f64],
}

/// Steps that lie in one period and between two neighbouring times of the query.
pub(super) struct Leg {
    pub steps: Range<usize>,
    pub period: usize,
    /// The first time of the query that comes after them.
    pub time: usize,
}

impl Hazards<'_> {
    pub(super) fn validate(&self, subjects: &Subjects, query: &Query) -> Result<()> {
        let n_rows = subjects.covariates.n_rows();
        let n_causes = self.baselines.len();
        let strata = &subjects.stratum;
        self.baselines.iter().try_for_each(|jumps| jumps.validate(strata.count))?;
        require(query.cause.unwrap_or(0) < n_causes, "unknown cause")?;
        require(query.times.is_sorted() && self.period_ends.is_sorted(), "times must ascend")?;
        require(
            subjects.covariates.n_columns() == self.centre.len()
                && self.coefficients.len()
                    == (self.period_ends.len() + 1) * n_causes * self.centre.len(),
            "the covariates must match the coefficients",
        )?;
        require(
            subjects.offset.is_none_or(|offset| offset.len() == n_rows)
                && strata.codes.as_ref().is_none_or(|codes| codes.len() == n_rows)
                && (0..n_rows).all(|row| strata.of(row) < strata.count),
            "each row needs one offset and one known stratum",
        )
    }

    pub(super) fn legs(&self, path: &Path, query: &Query) -> Vec<Leg> {
        let mut legs = Vec::new();
        let mut from = path.steps_until(query.start);
        for (time, &horizon) in query.times.iter().enumerate() {
            let until = path.steps_until(horizon);
            while from < until {
                let period = self.period_ends.partition_point(|&end| end < path.times[from]);
                let end = self.period_ends.get(period).map_or(until, |&end| path.steps_until(end));
                let to = end.clamp(from + 1, until);
                legs.add(Leg { steps: from..to, period, time });
                from = to;
            }
        }
        legs
    }

    /// Each cause's relative hazard in a period, for a row of centred covariates.
    pub(super) fn relative(&self, period: usize, row: &[f64], offset: f64, out: &mut [f64]) {
        let columns = self.centre.len();
        let first = period * out.len();
        for (cause, out) in out.iter_mut().enumerate() {
            *out = offset + dot(row, &self.coefficients[(first + cause) * columns..][..columns]);
        }
        let excess =
            out.iter().fold(0.0_f64, |excess, value| excess.max(value - LARGEST_PREDICTOR));
        out.iter_mut().for_each(|value| *value = (*value - excess).exp());
    }
}

/// How to take a row through one leg.
enum Shortcut {
    /// A single exponential hazard needs only its sum.
    Sum(f64),
    Series(Stretch),
    None,
}

struct Route {
    path: Path,
    legs: Vec<(Leg, Shortcut)>,
}

/// Loads a tile, refusing values that are not finite.
pub(super) fn load(
    covariates: &Covariates,
    rows: Range<usize>,
    centre: &[f64],
    tile: &mut Table,
) -> Result<()> {
    covariates.load(rows.clone(), centre, tile.values_mut());
    match tile.tile(0..rows.len()).iter().position(|value| !value.is_finite()) {
        Some(at) => Err(Error::NotFinite { column: at % tile.stride() }),
        None => Ok(()),
    }
}

/// Calls `visit` with each row's number, its centred covariates and its `width` results.
pub(crate) fn by_row<Scratch>(
    runtime: &Runtime,
    covariates: &Covariates,
    centre: &[f64],
    width: usize,
    new_scratch: impl Fn() -> Scratch + Sync,
    visit: impl Fn(&mut Scratch, usize, &[f64], &mut [f64]) + Sync,
) -> Result<Vec<f64>> {
    let mut results = zeros(covariates.n_rows() * width);
    let new_scratch = || (Table::zeros(TILE, centre.len()), new_scratch());
    try_each_tile(&mut results, width, 1, new_scratch, |(tile, scratch), rows, results| {
        load(covariates, rows.clone(), centre, tile)?;
        for (at, out) in results.chunks_exact_mut(width).enumerate() {
            runtime.checkpoint()?;
            visit(scratch, rows.start + at, &tile[at], out);
        }
        Ok(())
    })?;
    Ok(results)
}

/// `x · β` for each row and each of `count` vectors of coefficients.
pub fn linear_predictors(
    runtime: &Runtime,
    covariates: &Covariates,
    coefficients: &[f64],
    count: usize,
) -> Result<Vec<f64>> {
    let columns = covariates.n_columns();
    require(coefficients.len() == count * columns, "the covariates must match the coefficients")?;
    by_row(
        runtime,
        covariates,
        &zeros(columns),
        count,
        || (),
        |(), _, row, out| {
            for (at, out) in out.iter_mut().enumerate() {
                *out = dot(row, &coefficients[at * columns..][..columns]);
            }
        },
    )
}

/// The probability that `query` asks for, by row and then time.
pub fn predict(
    runtime: &Runtime,
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
) -> Result<Vec<f64>> {
    hazards.validate(subjects, query)?;
    let n_causes = hazards.baselines.len();
    let form = hazards.form;
    let cause = query.cause.unwrap_or(0);
    let monomials = Monomials::new(n_causes);
    let routes = plan_routes(runtime, hazards, subjects, query, &monomials)?;
    let new_scratch = || (zeros(n_causes), Table::zeros(1, monomials.n_terms()));
    by_row(
        runtime,
        &subjects.covariates,
        hazards.centre,
        query.times.len(),
        new_scratch,
        |(relative, powers), row, values, out| {
            let Some(Route { path, legs }) = &routes[subjects.stratum.of(row)] else { return };
            let expansion = Expansion { path, monomials: &monomials, form, cause };
            let offset = subjects.offset_of(row);
            let mut state = State::START;
            let mut legs = legs.iter().peekable();
            let mut period = usize::MAX;
            let mut safe = false;
            for (time, out) in out.iter_mut().enumerate() {
                while let Some((leg, shortcut)) = legs.next_if(|(leg, _)| leg.time == time) {
                    if leg.period != period {
                        period = leg.period;
                        hazards.relative(period, values, offset, relative);
                        safe = monomials.evaluate(relative, &mut powers[0]);
                    }
                    match shortcut {
                        Shortcut::Sum(growth) => {
                            let leaving = state.survival * form.leaving(relative[0] * growth);
                            state.incidence += leaving;
                            state.survival -= leaving;
                        }
                        Shortcut::Series(stretch) if safe => {
                            expansion.cross(
                                runtime.kernels,
                                stretch,
                                relative,
                                &powers[0],
                                &mut state,
                            );
                        }
                        _ => path.walk(form, cause, leg.steps.clone(), relative, &mut state),
                    }
                }
                *out = if query.cause.is_some() { state.incidence } else { state.survival }
                    .clamp(0.0, 1.0);
            }
        },
    )
}

/// Prepares the strata that have rows.
fn plan_routes(
    runtime: &Runtime,
    hazards: &Hazards,
    subjects: &Subjects,
    query: &Query,
    monomials: &Monomials,
) -> Result<Vec<Option<Route>>> {
    let n_jumps: usize = hazards.baselines.iter().map(|jumps| jumps.sizes.len()).sum();
    let leaf = (n_jumps * monomials.n_terms()).div_ceil(SERIES_BUDGET).max(4);
    let form = hazards.form;
    let cause = query.cause.unwrap_or(0);
    let route = |(stratum, &rows): (usize, &usize)| {
        runtime.checkpoint()?;
        Ok((rows > 0).then(|| {
            let path = Path::new(&hazards.baselines, stratum);
            let shortcut = |steps: Range<usize>| {
                if path.n_causes == 1 && form == Form::Exponential {
                    Shortcut::Sum(path.growth(steps)[0])
                } else if rows >= FEWEST_ROWS_FOR_SERIES && steps.len() >= leaf {
                    Shortcut::Series(
                        Expansion { path: &path, monomials, form, cause }.build(steps, leaf),
                    )
                } else {
                    Shortcut::None
                }
            };
            let legs = hazards.legs(&path, query).into_iter();
            let legs = legs.map(|leg| (shortcut(leg.steps.clone()), leg)).map(|(s, leg)| (leg, s));
            Route { legs: legs.collect_vec(), path }
        }))
    };
    parallel::try_map(subjects.rows_by_stratum().iter().enumerate(), route)
}
