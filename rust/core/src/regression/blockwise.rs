//! The passes of a fit for rows that come in blocks, perhaps on other machines.
//!
//! Every result is a sum over the block's rows, so those of any partition add up to the whole.
//! The risk sets are laid out from a *summary*: a small cohort with the same weight entering, and
//! leaving with each status, at every time.
//!
//! A block's curvature needs the baseline hazard, which is known only once the sums of all blocks
//! are. So that one pass gives both, the curvature takes a *forecast* of the sweep, and
//! [`Blockwise::sweep`] tells afterwards how good that was.

use super::{Baseline, Effects, Node, Target, Varying, flat};
use crate::data::Cohort;
use crate::error::require;
use crate::kernels::{Table, dot, sum};
use crate::lists::{Collects, Grows};
use crate::risk_sets::{
    Block, Forecast, Influence, Integrand, Likelihood, RiskSets, Source, Sums, Sweep,
};
use crate::variance::{Fill, partial_covariance};
use crate::{Result, Runtime};

/// Risk sets, and the parameters to evaluate them at.
pub struct Blockwise<'a> {
    runtime: &'a Runtime,
    summary: &'a Cohort<'a>,
    sets: RiskSets,
    effects: &'a Effects,
    /// By bin: its period.
    periods: Vec<u32>,
    parameters: &'a [f64],
    nodes: &'a [Node],
}

/// What follows from the sums of all blocks.
pub struct Swept {
    pub log_likelihood: f64,
    pub score: Vec<f64>,
    /// The information is the blocks' curvature less this, over `scale`. Each time's part in
    /// it is then off by just the factor by which the forecast missed its hazard.
    pub mean_products: Table,
    /// Of the ratios of the forecast hazards to the true ones: their mean over the events; and as
    /// shares of that, their mean and their largest distance from it.
    pub scale: f64,
    pub typical_miss: f64,
    pub largest_miss: f64,
    pub baseline: Baseline,
}

impl<'a> Blockwise<'a> {
    /// `nodes` are those of the `parameters`, and the same for all blocks.
    pub fn new(
        runtime: &'a Runtime,
        summary: &'a Cohort<'a>,
        likelihood: Likelihood,
        effects: &'a Effects,
        parameters: &'a [f64],
        nodes: &'a [Node],
    ) -> Result<Self> {
        summary.validate()?;
        require(parameters.len() == effects.n_parameters(), "wrong number of parameters")?;
        let suits = |node: &Node| {
            node.coefficients.len() == Table::stride_for(effects.n_columns())
                && !node.periods.is_empty()
                && node.periods.end <= effects.n_periods()
        };
        require(!nodes.is_empty() && nodes.iter().all(suits), "the nodes must suit the effects")?;
        let sets = RiskSets::new(summary, likelihood)?;
        let periods = effects.periods_at(&sets.position);
        Ok(Self { runtime, summary, sets, effects, periods, parameters, nodes })
    }

    fn varying(&self) -> Varying<'_> {
        let Self { runtime, ref sets, effects, ref periods, .. } = *self;
        Varying { runtime, sets, effects, periods }
    }

    /// Places some rows, which must be among those that the summary stands for, in the risk sets.
    pub fn block<'b>(&self, cohort: &'b Cohort<'b>, source: Source<'b>) -> Result<Block<'b>> {
        let layout = |own: &Cohort| {
            (own.n_times, own.stratum.count, own.censoring_group.count, own.entry.is_some())
        };
        cohort.validate()?;
        require(
            layout(cohort) == layout(self.summary),
            "the block must be of the summary's cohort",
        )?;
        let block = Block::new(&self.sets, cohort, source)?;
        require(block.columns == self.effects.n_columns(), "each covariate needs a coefficient")?;
        Ok(block)
    }

    /// A block's [`Sums`] at each node, in one vector.
    pub fn sums(&self, block: &mut Block) -> Result<Vec<f64>> {
        let mut values = Vec::new();
        for node in self.nodes {
            let mut sums = block.sums(self.runtime, &self.sets, &node.coefficients)?;
            sums.parts().iter().for_each(|part| values.add_slice(part));
        }
        Ok(values)
    }

    /// The totals of each parameter's term, and then of the offset, over a block's events.
    pub fn observed(&self, block: &Block) -> Vec<f64> {
        let mut observed = self.varying().observed(block);
        observed.add(self.sets.event_offset(block.cohort));
        observed
    }

    /// Takes the next node's sums off the front of `values`.
    fn next_sums(&self, values: &mut &[f64]) -> Result<Sums> {
        let mut sums = Sums::zeros(&self.sets, self.effects.n_columns());
        sums.parts().into_iter().try_for_each(|part| flat::take(values, part))?;
        Ok(sums)
    }

    fn sweep_of(&self, mut sums: &[f64]) -> Result<Sweep> {
        let sweep = if self.effects.is_constant() {
            Sweep::new(self.runtime, &self.sets, self.next_sums(&mut sums)?)?
        } else {
            self.varying().sweep(self.nodes, |_| self.next_sums(&mut sums))?
        };
        require(sums.is_empty(), "the sums must be of these risk sets")?;
        Ok(sweep)
    }

    /// The sweep at the `target` parameters, from the sums of all blocks at these. Its hazards are
    /// right to first order in the change, as `d log hazard = -mean · d coefficients`. The means
    /// stay as they are, and are included only if `for_variance`.
    pub fn forecast(&self, sums: &[f64], target: &[f64], for_variance: bool) -> Result<Vec<f64>> {
        require(target.len() == self.parameters.len(), "wrong number of parameters")?;
        let mut sweep = self.sweep_of(sums)?;
        let change = target.iter().zip(self.parameters).map(|(to, from)| to - from).collect_vec();
        let factor = |(bin, &period): (usize, &u32)| {
            let terms = self.effects.terms(period as usize).zip(&change);
            let slopes = terms.map(|((column, shape), by)| sweep.mean[bin][column] * shape * by);
            (-slopes.sum::<f64>()).exp()
        };
        let factors = self.periods.iter().enumerate().map(factor).collect_vec();
        sweep.weigh_times(self.runtime, &self.sets, &factors)?;
        // The dispersion of a tie's turns does not scale with its hazard.
        for (turns, factor) in sweep.turns.iter_mut().zip(self.sets.by_tie(&factors)) {
            turns.dispersion /= factor;
            turns.inverse *= factor;
        }
        Ok(flat::written(&sweep, for_variance))
    }

    /// From [`Self::sums`] and [`Self::observed`], each added up over all blocks, and the forecast
    /// that their curvature took.
    pub fn sweep(&self, sums: &[f64], observed: &[f64], forecast: &[f64]) -> Result<Swept> {
        let size = self.parameters.len();
        require(observed.len() == size + 1, "the totals must be of these covariates")?;
        let mut sweep = self.sweep_of(sums)?;
        let (observed, offset) = observed.split_at(size);
        let expected = self.varying().expected(&sweep);
        let forecast = Forecast::of(flat::read_hazards(self.runtime, &self.sets, forecast)?);
        let miss = forecast.against(&self.sets, &sweep);
        // The products of the means then weigh each time as the curvature did.
        for (bin, ratio) in miss.ratios.iter().enumerate() {
            let root = ratio.sqrt();
            sweep.mean[bin].iter_mut().for_each(|mean| *mean *= root);
        }
        for (turns, ratio) in sweep.turns.iter_mut().zip(self.sets.by_tie(&miss.ratios)) {
            turns.dispersion *= ratio;
        }
        let events = &self.sets.event_weight;
        let distances = miss.ratios.iter().map(|own| (own / miss.scale - 1.0).abs()).collect_vec();
        Ok(Swept {
            log_likelihood: dot(observed, self.parameters) + offset[0] - sweep.log_denominator,
            score: observed.iter().zip(expected).map(|(own, mean)| own - mean).collect_vec(),
            mean_products: self.varying().mean_products(&sweep)?,
            scale: miss.scale,
            typical_miss: dot(&distances, events) / sum(events),
            largest_miss: miss.largest,
            baseline: Baseline::new(&self.sets, &sweep.hazard, sweep.imprecise),
        })
    }

    /// A block's part of the information.
    pub fn curvature(&self, block: &Block, forecast: &[f64]) -> Result<Table> {
        let sweep = flat::read_hazards(self.runtime, &self.sets, forecast)?;
        if self.effects.is_constant() {
            block.curvature(self.runtime, &sweep.exposure, &self.nodes[0].coefficients, None)
        } else {
            self.varying().curvature(block, self.nodes, &sweep)
        }
    }

    /// A block's [`partial_covariance`] of the score. Only Fine-Gray's effects that change with
    /// time read `sums`: those that the forecast came from, which must be at like nodes.
    pub fn variance(&self, block: &mut Block, forecast: &[f64], mut sums: &[f64]) -> Result<Table> {
        let Self { runtime, ref sets, effects, nodes, .. } = *self;
        let cohort = block.cohort;
        let finish = |fill: &Fill| partial_covariance(runtime, cohort, self.parameters.len(), fill);
        let n_cells = if effects.is_constant() { sets.n_cells() } else { 0 };
        let sweep = flat::read(runtime, sets, forecast, effects.n_columns(), n_cells)?;
        let integrand = Integrand::default();
        if !effects.is_constant() {
            let target = Target { nodes, sweep: &sweep, integrand: &integrand };
            let sums_at = &mut |_: &mut Block, _: &Node| self.next_sums(&mut sums);
            return self.varying().with_influence(block, &target, sums_at, finish);
        }
        let influence = Influence::new(runtime, sets, block, sweep, integrand)?;
        let coefficients = &nodes[0].coefficients;
        finish(&|rows, out| influence.fill(runtime.kernels, sets, block, coefficients, rows, out))
    }
}
