//! The incidence if those who are lost had a multiple of the others' hazard of the cause.
//!
//! People are either followed or lost. At a time with the hazards `h` of the cause and `g` of the
//! others, someone lost has the cause with probability `1 - (1 - h)^factor`, and otherwise has a
//! competing event as often as anyone who escapes the cause. Then a share `c` of those followed is
//! lost. With an infinite factor they have the cause at once.

use super::{Counts, Target};
use crate::data::{CENSORED, Cohort};
use crate::kernels::{Table, tally};
use crate::lists::{Grows, filled, repeated, with_room};
use crate::variance::{Estimates, covariance};
use crate::{Result, Runtime};

pub struct LossSensitivity<'a> {
    cohort: &'a Cohort<'a>,
    counts: Counts,
    cause: u16,
    /// By point: the weight that is censored at its closing time, and that which is lost.
    censored: Vec<f64>,
}

/// What happens at a point.
#[derive(Clone, Copy)]
struct Rates {
    cause: f64,
    competing: f64,
    loss: f64,
    at_risk: f64,
    at_risk_of_loss: f64,
}

/// A row's influence from one point, by how it leaves there.
#[derive(Clone, Copy, Default)]
struct Slopes {
    cause: f64,
    competing: f64,
    loss: f64,
    /// What being at risk costs: before the point, through its events, and through its losses too.
    expected: [f64; 3],
}

impl<'a> LossSensitivity<'a> {
    pub fn new(cohort: &'a Cohort<'a>, cause: u16) -> Result<Self> {
        let counts = Counts::new(cohort)?;
        let censored = tally(cohort.n_rows(), 2 * counts.points.n_points() + 2, |row| {
            let weight = cohort.active_weight(row) * f64::from(cohort.status[row] == CENSORED);
            (2 * counts.exit_point(cohort, row) + usize::from(cohort.is_open(row)), weight)
        });
        Ok(Self { cohort, counts, cause, censored })
    }

    /// Those who are lost at the horizon `key` itself are known until then.
    fn rates(&self, point: usize, key: u32) -> Rates {
        let step = Target::Cause(self.cause).step(&self.counts, point);
        let closed = self.censored[2 * point];
        let lost = self.censored[2 * point + 1];
        let at_risk_of_loss = step.at_risk - step.events - closed;
        let counted = lost > 0.0 && self.counts.points.positions()[point] < key / 2;
        Rates {
            cause: step.target / step.at_risk,
            competing: (step.events - step.target) / step.at_risk,
            loss: if counted { (lost / at_risk_of_loss).min(1.0) } else { 0.0 },
            at_risk: step.at_risk,
            at_risk_of_loss,
        }
    }

    /// One group's incidence; its points of `slopes` are filled in.
    fn sweep(&self, group: usize, key: u32, factor: f64, slopes: &mut [Slopes]) -> f64 {
        let points = self.counts.points.of(group);
        let inside = points.start..self.counts.points.rank(group, key.div_ceil(2));
        // For someone lost: the chances of escaping the cause, and of escaping the other causes.
        let escapes = |rates: Rates| {
            let free = 1.0 - rates.cause;
            let others = if free > 0.0 { (1.0 - rates.competing / free).max(0.0) } else { 0.0 };
            (if factor.is_finite() { free.powf(factor) } else { 0.0 }, others)
        };
        let mut shares = with_room(inside.len());
        let mut followed = 1.0;
        let mut lost = 0.0;
        for rates in inside.clone().map(|point| self.rates(point, key)) {
            shares.add((followed, lost));
            let (cause, others) = escapes(rates);
            followed *= 1.0 - rates.cause - rates.competing;
            lost = lost * cause * others + followed * rates.loss;
            followed *= 1.0 - rates.loss;
        }

        // The risk from just after a point on, for someone followed and for someone lost.
        let mut if_followed = 0.0;
        let mut if_lost = f64::from(factor.is_infinite());
        for (point, (followed, lost)) in inside.zip(shares).rev() {
            let rates = self.rates(point, key);
            let (cause, others) = escapes(rates);
            let free = 1.0 - rates.cause;
            let staying = 1.0 - rates.cause - rates.competing;
            let after = if_followed + rates.loss * (if_lost - if_followed);
            let own = &mut slopes[point];
            own.cause = followed * (1.0 - after) / rates.at_risk;
            own.competing = -followed * after / rates.at_risk;
            if free > 0.0 && factor.is_finite() {
                let scale = lost * cause / free / rates.at_risk;
                own.cause += scale * (factor * (1.0 - others * if_lost) - (1.0 - others) * if_lost);
                own.competing -= scale * if_lost;
            }
            if rates.loss > 0.0 {
                own.loss = followed * staying * (if_lost - if_followed) / rates.at_risk_of_loss;
            }
            if_followed = rates.cause + staying * after;
            if_lost = 1.0 - cause + cause * others * if_lost;
        }
        let mut total = 0.0;
        for point in points {
            let rates = self.rates(point, key);
            let own = &mut slopes[point];
            let events = own.cause * rates.cause + own.competing * rates.competing;
            own.expected = [total, total + events, total + events + own.loss * rates.loss];
            total = own.expected[2];
        }
        if_followed
    }

    /// The incidences at the horizon `key`, by group and then factor, and their robust covariance.
    pub fn at(&self, runtime: &Runtime, key: u32, factors: &[f64]) -> Result<Estimates> {
        let cohort = self.cohort;
        let counts = &self.counts;
        let columns = cohort.stratum.count * factors.len();
        let mut estimate = with_room(columns);
        let mut slopes =
            repeated(|| filled(Slopes::default(), counts.points.n_points()), factors.len());
        for group in 0..cohort.stratum.count {
            runtime.checkpoint()?;
            let each = factors.iter().zip(&mut slopes);
            estimate.add_all(each.map(|(&factor, slopes)| self.sweep(group, key, factor, slopes)));
        }
        let covariance = covariance(runtime, cohort, columns, &|rows, out| {
            out.fill(0.0);
            let outs = rows.zip(out.chunks_exact_mut(Table::stride_for(columns)));
            for (row, out) in outs.filter(|(row, _)| cohort.is_active(*row)) {
                let step = Target::Cause(self.cause).step_of(cohort.status[row], cohort.n_causes);
                let closed = (cohort.status[row] == CENSORED) & !cohort.is_open(row);
                let reached = if (step.events > 0.0) | closed { 1 } else { 2 };
                let first = counts.first_point(cohort, row);
                let exit = counts.exit_point(cohort, row);
                let outs = &mut out[cohort.stratum.of(row) * factors.len()..];
                for (out, slopes) in outs.iter_mut().zip(&slopes) {
                    let own = slopes[exit];
                    *out = own.cause * step.target
                        + own.competing * (step.events - step.target)
                        + own.loss * f64::from(cohort.is_lost(row))
                        - (own.expected[reached] - slopes[first].expected[0]);
                }
            }
        })?;
        Ok(Estimates { estimate, covariance })
    }
}
