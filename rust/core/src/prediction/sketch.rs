//! The derivatives of many rows' risks at a sample of the steps, which stands for all of them.

use std::f64::consts::PI;
use std::ops::Range;

use super::Query;
use super::crossing::{Crossing, Form};
use super::drift::Drift;
use super::hazards::Leg;
use super::lanes::{BATCH, Lanes};
use super::path::{Path, State};
use super::route::{Place, Planner, Route, Walker};
use super::rows::{Batch, Gathered};
use super::slopes::Inquiry;
use crate::kernels::{accelerated, dot};
use crate::lists::{Collects, Copies, Grows, filled, repeated, zeros};
use crate::{Result, parallel};

/// A row is not followed closely enough if, between two sampled steps, its survival falls from
/// above the first to under the second times that.
const FAINT: f64 = 1e-12;
const STEEPEST_FALL: f64 = 0.05;
/// A derivative that is a smaller share than this of its terms has lost too many digits.
const CANCELLED: f64 = 1e-3;

/// About `size` of the `steps`, with all of `wanted`, in ascending order.
///
/// Most are spaced as Chebyshev's nodes are, by hazard and by number. The others have the largest
/// jumps, where a derivative strays furthest from its neighbours.
pub fn sample(path: &Path, steps: Range<usize>, size: usize, wanted: &[usize]) -> Vec<usize> {
    if steps.len() <= size {
        return steps.collect_vec();
    }
    let scales = path.growth(steps.clone());
    let scales = scales.iter().map(|&all| if all > 0.0 { 1.0 / all } else { 0.0 }).collect_vec();
    let share = |step: usize| dot(path.jumps(step), &scales);
    let running = steps.clone().scan(0.0, |sum, step| {
        *sum += share(step);
        Some(*sum)
    });
    let running = running.collect_vec();
    let last = steps.len() - 1;
    let nodes =
        |count: usize| (0..=count).map(move |at| 0.5 - 0.5 * (PI * at as f64 / count as f64).cos());
    let by_hazard =
        |node: f64| running.partition_point(|&sum| sum < node * running[last]).min(last);
    let mut chosen = wanted.copy();
    chosen.add_all(nodes(size / 2).map(|node| steps.start + by_hazard(node)));
    chosen.add_all(nodes(size / 4).map(|node| steps.start + (node * last as f64) as usize));
    chosen.add_all(steps.clone().take(size / 16));
    let mut by_size = steps.map(|step| (share(step), step)).collect_vec();
    let largest =
        by_size.select_nth_unstable_by(size / 8, |left, right| right.0.total_cmp(&left.0)).0;
    chosen.add_all(largest.iter().map(|&(_, step)| step));
    chosen.sort_unstable();
    chosen.dedup();
    chosen
}

/// Steps to sample so that survival falls gently between them, for relative hazards up to `highest`,
/// which is by cause. The gaps widen with the hazard so far, which has removed the highest rows.
pub fn early_steps(path: &Path, steps: Range<usize>, highest: &[f64]) -> Vec<usize> {
    const WIDENING: f64 = 0.07;
    let mut chosen = Vec::new();
    for (cause, highest) in highest.iter().enumerate() {
        let mut so_far = 0.0;
        let mut gap = 0.0;
        for step in steps.clone() {
            gap += path.jumps(step)[cause];
            if gap * highest > 1.0 && gap > WIDENING * so_far {
                chosen.add(step);
                so_far += gap;
                gap = 0.0;
            }
        }
    }
    chosen
}

/// The way through one stratum's steps that stops at each sampled one.
pub struct Sketcher<'a> {
    inquiry: &'a Inquiry<'a>,
    planner: &'a Planner,
    path: &'a Path,
    /// The sampled steps.
    pub stops: Vec<usize>,
    /// Each sampled step, and each period's part of the gaps between them.
    legs: Vec<Leg>,
    route: Route,
    stages: Vec<Stage<'a>>,
    /// By cause: its largest jump at any other step.
    unseen: Vec<f64>,
}

/// A part of the way, with the places of its legs.
enum Stage<'a> {
    Stop(usize),
    Leg(usize),
    Drift(Range<usize>, Drift<'a>),
}

/// A batch's derivatives at the sampled steps.
pub struct Sketch {
    /// By cause, then sampled step.
    pub slopes: Vec<Vec<Lanes>>,
    /// By lane: whether they can stand for those at all steps.
    pub faithful: [bool; BATCH],
}

/// A batch on its way through the legs.
struct Traveller<'a> {
    rows: Gathered<'a>,
    walker: &'a mut Walker,
    /// That of the walker's relative hazards, if it is known.
    period: Option<usize>,
    /// A bound on the hazard at any step that was not sampled, outside the drifts.
    steepest: Lanes,
}

impl<'a> Sketcher<'a> {
    /// For about `n_rows` rows of a stratum, at one time of the query.
    pub fn new(
        inquiry: &'a Inquiry<'a>,
        planner: &'a Planner,
        stratum: usize,
        time: usize,
        stops: Vec<usize>,
        n_rows: usize,
    ) -> Result<Self> {
        let path = inquiry.path(stratum);
        let query = Query { times: &inquiry.query.times[time..=time], ..*inquiry.query };
        let mut legs = Vec::new();
        let mut sampled = Vec::new();
        let mut unseen = zeros(path.n_causes);
        let mut left = stops.iter().copied().peekable();
        for leg in inquiry.hazards.legs(path, &query) {
            let mut from = leg.steps.start;
            while from < leg.steps.end {
                let stop = left.next_if_eq(&from);
                let next = left.peek().map_or(leg.steps.end, |&next| next.min(leg.steps.end));
                let to = stop.map_or(next, |stop| stop + 1);
                if stop.is_some() {
                    sampled.add(legs.len());
                } else {
                    path.raise_to_jumps(from..to, &mut unseen);
                }
                legs.add(Leg { steps: from..to, ..leg });
                from = to;
            }
        }
        let finest = planner.finest(&path.growth(inquiry.steps(stratum, time)), n_rows);
        let finest = finest.as_deref();
        // Each gap, and the stop after it.
        let stages = parallel::try_map(0..=sampled.len(), |gap| {
            let mut next = gap.checked_sub(1).map_or(0, |before| sampled[before] + 1);
            let stop = sampled.get(gap).copied();
            let end = stop.unwrap_or(legs.len());
            let mut stages = Vec::new();
            for (own, drift) in
                Drift::over(inquiry, planner, path, &legs, next..end, n_rows, finest)?
            {
                stages.add_all((next..own.start).map(Stage::Leg));
                next = own.end;
                stages.add(Stage::Drift(own, drift));
            }
            stages.add_all((next..end).map(Stage::Leg).chain(stop.map(Stage::Stop)));
            Ok(stages)
        })?;
        let stages = stages.into_iter().flatten().collect_vec();
        let spans = legs.iter().map(|leg| leg.steps.clone()).collect_vec();
        let route = planner.plan_down_to(inquiry.runtime, path, &spans, finest)?;
        Ok(Self { inquiry, planner, path, stops, legs, route, stages, unseen })
    }

    pub fn draw(&self, batch: &Batch, walker: &mut Walker) -> Sketch {
        accelerated!(self.draw_inline(batch, walker))
    }

    /// Gives the traveller the relative hazards of a leg.
    #[inline(always)]
    fn enter(&self, leg: usize, traveller: &mut Traveller) {
        let Traveller { rows, walker, period, steepest } = traveller;
        let own = self.legs[leg].period;
        if period.replace(own) != Some(own) {
            walker.load(
                #[inline(always)]
                |relative| rows.write_relative(own, relative),
            );
            let z = Lanes::combine(&self.unseen, walker.relative());
            *steepest = Lanes::each(|at| steepest[at].max(z[at]));
        }
    }

    fn cross(&self, leg: usize, traveller: &mut Traveller, state: &mut State) {
        let Self { inquiry, planner, path, ref route, .. } = *self;
        accelerated!(self.enter(leg, traveller));
        let place = Place { kernels: inquiry.runtime.kernels, path, route, leg };
        planner.cross(place, traveller.walker, state);
    }

    #[inline(always)]
    fn draw_inline(&self, batch: &Batch, walker: &mut Walker) -> Sketch {
        let Self { inquiry, planner, path, .. } = *self;
        let kernels = inquiry.runtime.kernels;
        let cause = planner.tally.cause;
        let mut slopes = repeated(|| filled(Lanes::ZERO, self.stops.len()), path.n_causes);
        // Backwards for the derivatives of someone who is event-free at the step.
        let mut stays = filled(Lanes::ZERO, self.stages.len());
        let mut terms = filled(Lanes::ZERO, self.stops.len());
        let mut later = Lanes::ZERO;
        let mut traveller = Traveller {
            rows: inquiry.rows.gather(batch),
            walker,
            period: None,
            steepest: Lanes::ZERO,
        };
        let mut stop = self.stops.len();
        for (stage, stay) in self.stages.iter().zip(&mut stays).rev() {
            let mut state = State::START;
            match stage {
                Stage::Stop(leg) => {
                    stop -= 1;
                    self.enter(*leg, &mut traveller);
                    let jumps = path.jumps(self.stops[stop]);
                    let relative = traveller.walker.relative();
                    let z = Lanes::combine(jumps, relative);
                    let crossing = Crossing::new(kernels, planner.tally.form, &z);
                    let own = Lanes::each(|at| jumps[cause] * relative[cause][at]);
                    for (other, slopes) in slopes.iter_mut().enumerate() {
                        let slope = crossing.risk_slope(other == cause, &own, &later);
                        slopes[stop] = slope.times(&relative[other]);
                    }
                    terms[stop] = crossing.share.times(&relative[cause]);
                    state.advance(&own, &crossing.share, &crossing.stay);
                }
                Stage::Leg(leg) => self.cross(*leg, &mut traveller, &mut state),
                Stage::Drift(legs, drift) => {
                    traveller.period = None;
                    match drift.cross(inquiry, planner, batch, traveller.walker) {
                        Some(found) => state = found,
                        None => {
                            legs.clone()
                                .for_each(|leg| self.cross(leg, &mut traveller, &mut state));
                        }
                    }
                }
            }
            later = Lanes::each(|at| state.incidence[at] + state.survival[at] * later[at]);
            *stay = state.survival;
        }

        // Forwards for the chance of being so.
        let mut free = Lanes::ONE;
        let mut abrupt = [false; BATCH];
        let mut term_total = Lanes::ZERO;
        let mut slope_total = Lanes::ZERO;
        for (stay, stage) in stays.iter().zip(&self.stages) {
            if matches!(stage, Stage::Stop(_)) {
                for slopes in &mut slopes {
                    slopes[stop] = slopes[stop].times(&free);
                }
                term_total.add_product(&terms[stop], &free);
                slope_total.add_scaled(1.0, &slopes[cause][stop]);
                stop += 1;
            } else {
                (0..BATCH)
                    .for_each(|at| abrupt[at] |= (free[at] > FAINT) & (stay[at] < STEEPEST_FALL));
            }
            free = free.times(stay);
        }
        let steepest = traveller.steepest;
        // The product limit has a kink where a step's hazard passes 1.
        let smooth = |at: usize| planner.tally.form == Form::Exponential || steepest[at] < 1.0;
        let followed = |at: usize| !abrupt[at] && smooth(at);
        let precise = |at: usize| slope_total[at] >= CANCELLED * term_total[at];
        Sketch { slopes, faithful: std::array::from_fn(|at| followed(at) && precise(at)) }
    }
}
