//! Time cut into windows, each of which a row crosses in one step.

use super::crossing::Form;
use super::hazards::Leg;
use super::path::Path;
use super::{Hazards, Query};
use crate::lists::Collects;

/// One stratum's hazards by window.
pub struct Windows {
    /// It has a step for each window, at the window's last time.
    pub(super) path: Path,
    pub legs: Vec<Leg>,
    /// By window: the cause's jumps, each times what an event counts at it.
    pub(super) counted: Vec<f64>,
    /// By window. One of several jumps is exponential, which their product limit is close to.
    pub(super) forms: Vec<Form>,
    /// Each cause's hazard over all windows, if all are exponential and lie in the first period.
    pub(super) separable_growth: Option<Vec<f64>>,
}

impl Windows {
    /// `edges` are the windows' last times. They must lie after the query's start and up to its
    /// last time, and include its times and the ends of periods.
    pub fn new(hazards: &Hazards, query: &Query, stratum: usize, edges: &[f64]) -> Self {
        let tally = hazards.tally(query);
        let fine = Path::new(&hazards.baselines, stratum);
        let (path, held) = fine.coarsened(query.start, edges);
        let counted =
            held.iter().map(|steps| steps.clone().map(|step| fine.counted(tally, step)).sum());
        let forms =
            held.iter().map(|steps| if steps.len() == 1 { tally.form } else { Form::Exponential });
        let forms = forms.collect_vec();
        let legs = hazards.legs(&path, query);
        let separable =
            !forms.contains(&Form::ProductLimit) && legs.iter().all(|leg| leg.period == 0);
        Self {
            separable_growth: separable.then(|| path.growth(0..edges.len())),
            counted: counted.collect_vec(),
            legs,
            forms,
            path,
        }
    }

    pub fn count(&self) -> usize {
        self.forms.len()
    }
}
