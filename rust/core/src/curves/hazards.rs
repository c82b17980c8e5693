//! The two hazards of a cause, and their Nelson-Aalen sums.

use super::{Counts, Curve, Target};
use crate::lists::Grows;

/// By point.
#[derive(Debug, Default)]
pub struct HazardTable {
    pub events: Vec<f64>,
    pub hazard: Vec<f64>,
    pub cumulative_hazard: Vec<f64>,
    /// `Y (1 - F(t-)) / S(t-)`: those at risk, and those with a competing event who would still
    /// be under observation. NaN once survival is 0.
    pub subdistribution_at_risk: Vec<f64>,
    pub subdistribution_hazard: Vec<f64>,
    pub cumulative_subdistribution_hazard: Vec<f64>,
}

pub fn hazard_table(counts: &Counts, cause: u16) -> HazardTable {
    let curve = Curve::new(counts, Target::Cause(cause));
    let mut table = HazardTable::default();
    for group in 0..counts.points.n_groups() {
        let points = counts.points.of(group);
        let mut specific = 0.0;
        let mut subdistribution = 0.0;
        let mut competing = 0.0;
        for point in points.clone() {
            let step = curve.target.step(counts, point);
            let survival = curve.survival_before(point, points.start);
            let enlarged =
                if survival > 0.0 { step.at_risk * (1.0 + competing / survival) } else { f64::NAN };
            competing += survival * (step.events - step.target) / step.at_risk;
            specific += step.target / step.at_risk;
            subdistribution += step.target / enlarged;
            table.events.add(step.target);
            table.hazard.add(step.target / step.at_risk);
            table.cumulative_hazard.add(specific);
            table.subdistribution_at_risk.add(enlarged);
            table.subdistribution_hazard.add(step.target / enlarged);
            table.cumulative_subdistribution_hazard.add(subdistribution);
        }
    }
    table
}
