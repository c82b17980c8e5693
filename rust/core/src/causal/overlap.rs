//! How far weighting stretches each arm, as a check of positivity.

use super::Arms;
use crate::lists::filled;
use crate::parallel;

/// One arm's figures.
#[derive(Clone, Copy)]
pub struct Overlap {
    /// Kish's effective sizes, before and after weighting.
    pub size: f64,
    pub effective_size: f64,
    /// As a multiple of the mean.
    pub largest_weight: f64,
    pub n_trimmed: usize,
    /// In the population: the lowest probability of the arm, and the share for whom it is rare.
    pub lowest_probability: f64,
    pub share_rare: f64,
}

/// Sums over an arm's own rows, of case weights alone and times the treatment weights.
#[derive(Clone, Copy, Default)]
struct Sums {
    cases: f64,
    case_squares: f64,
    weights: f64,
    weight_squares: f64,
    largest: f64,
    trimmed: usize,
}

impl Arms<'_> {
    /// By arm. `weights` are each row's [`Self::weight`], and an arm is rare for those who have
    /// under `rare` times the usual probability of it.
    pub fn overlap(&self, weights: &[f64], rare: f64) -> Vec<Overlap> {
        let cohort = self.cohort;
        let mut sums = filled(Sums::default(), cohort.stratum.count);
        for (row, &weight) in weights.iter().enumerate() {
            let arm = self.arm(row);
            let case = cohort.weight_of(row);
            let square = if cohort.frequency { case } else { case * case };
            let own = &mut sums[arm];
            own.cases += case;
            own.case_squares += square;
            own.weights += case * weight;
            own.weight_squares += square * weight * weight;
            own.largest = own.largest.max(weight);
            own.trimmed += usize::from(self.probability(row, arm) < self.weighting.trim);
        }
        let total: f64 = sums.iter().map(|own| own.cases).sum();
        let population = self.treated.map_or(total, |treated| sums[treated].cases);
        parallel::map(sums.iter().enumerate(), |(arm, own)| {
            let limit = rare * own.cases / total;
            let mut lowest_probability = f64::INFINITY;
            let mut with_rare = 0.0;
            for row in (0..weights.len()).filter(|&row| self.member(row) > 0.0) {
                let probability = self.probability(row, arm);
                lowest_probability = lowest_probability.min(probability);
                if probability < limit {
                    with_rare += cohort.weight_of(row);
                }
            }
            // The arm that is the population is not weighted.
            let weighted = self.treated != Some(arm);
            Overlap {
                size: own.cases.powi(2) / own.case_squares,
                effective_size: own.weights.powi(2) / own.weight_squares,
                largest_weight: own.largest * own.cases / own.weights,
                n_trimmed: if weighted { own.trimmed } else { 0 },
                lowest_probability,
                share_rare: if weighted { with_rare / population } else { 0.0 },
            }
        })
    }
}
