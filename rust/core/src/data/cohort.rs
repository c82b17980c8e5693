//! Follow-up of a set of rows, in grid positions.

use std::borrow::Cow;
use std::ops::Range;

use crate::Result;
use crate::error::require;
use crate::kernels::accelerated;
use crate::kernels::memory::map_values;

/// Twice the number of grid positions, of which a row can add two, must fit in a `u32`.
pub const MAX_ROWS: usize = 1_000_000_000;
/// The status of a row that ends without an event.
pub const CENSORED: u16 = 0;

/// A label for each row, as a number below `count`.
#[derive(Clone, Debug)]
pub struct Labels<'a> {
    /// `None` when all rows share the one label.
    pub codes: Option<Cow<'a, [u32]>>,
    pub count: usize,
}

impl Default for Labels<'_> {
    fn default() -> Self {
        Self { codes: None, count: 1 }
    }
}

impl Labels<'_> {
    #[inline(always)]
    pub fn of(&self, row: usize) -> usize {
        self.codes.as_ref().map_or(0, |codes| codes[row] as usize)
    }

    fn take(&self, rows: &[u32]) -> Labels<'static> {
        Labels { codes: self.codes.as_deref().map(|codes| take(codes, rows)), count: self.count }
    }
}

/// Who is followed when, how it ends, and how the rows were sampled.
#[derive(Clone, Debug, Default)]
pub struct Cohort<'a> {
    /// The length of the time grid.
    pub n_times: usize,
    pub n_causes: usize,
    /// The last position at which the row is at risk.
    pub exit: Cow<'a, [u32]>,
    /// With delayed entry, `2k` if the row is at risk from position `k` on, and `2k + 1` if from
    /// just after it.
    pub entry: Option<Cow<'a, [u32]>>,
    /// [`CENSORED`], a cause from 1 to `n_causes`, or `n_causes + 1` where the same subject goes
    /// on in another row.
    pub status: Cow<'a, [u16]>,
    /// When follow-up would have ended anyway: `2k + 1` for position `k`, and `2k` for a time just
    /// before it.
    pub closing: Option<Cow<'a, [u32]>>,
    /// Rows that leave before this position take no part, like rows of weight 0.
    pub landmark: u32,
    pub weight: Option<Cow<'a, [f64]>>,
    /// Whether a weight counts copies of its row.
    pub frequency: bool,
    /// Whether those copies are independent, rather than members of the row's cluster.
    pub replicated: bool,
    /// Where rows sum up others: how many people each stands for.
    pub people: Option<Cow<'a, [f64]>>,
    pub offset: Option<Cow<'a, [f64]>>,
    /// Each stratum has its own curve or baseline hazard.
    pub stratum: Labels<'a>,
    pub censoring_group: Labels<'a>,
    /// Without codes, rows are independent.
    pub cluster: Labels<'a>,
    /// Where rows are also dependent within sets that cut across the clusters: the sets, and
    /// their intersections with the clusters.
    pub crossing: Option<[Labels<'a>; 2]>,
    /// In place of what [`Self::unit_weight`] derives from the weights.
    pub unit_weights: Option<Cow<'a, [f64]>>,
}

fn take<T: Copy + Send + Sync>(values: &[T], rows: &[u32]) -> Cow<'static, [T]> {
    Cow::Owned(map_values(rows, move |_, row| values[row as usize]))
}

/// Whether there is a value for each of `n_rows` rows, and all satisfy `rule`.
#[inline(always)]
fn all<T: Copy>(values: Option<&[T]>, n_rows: usize, rule: impl Fn(T) -> bool) -> bool {
    values.is_none_or(|values| {
        values.len() == n_rows
            && accelerated!(values.iter().fold(true, |holds, &value| holds & rule(value)))
    })
}

impl Cohort<'_> {
    pub fn n_rows(&self) -> usize {
        self.exit.len()
    }

    /// The first position at which the row is at risk.
    #[inline(always)]
    pub fn first(&self, row: usize) -> u32 {
        self.entry.as_ref().map_or(0, |entry| entry[row].div_ceil(2))
    }

    /// Whether the row's follow-up could have gone on past its exit.
    #[inline(always)]
    pub fn is_open(&self, row: usize) -> bool {
        self.closing.as_ref().is_none_or(|closing| closing[row] > 2 * self.exit[row] + 1)
    }

    /// Whether the row is censored before its closing time.
    #[inline(always)]
    pub fn is_lost(&self, row: usize) -> bool {
        (self.status[row] == CENSORED) & self.is_open(row)
    }

    /// The number of grid times up to the row's closing time.
    #[inline(always)]
    pub fn closing_count(&self, row: usize) -> u32 {
        self.closing.as_ref().map_or(self.n_times as u32, |closing| closing[row].div_ceil(2))
    }

    #[inline(always)]
    pub fn weight_of(&self, row: usize) -> f64 {
        self.weight.as_ref().map_or(1.0, |weight| weight[row])
    }

    /// Multiplies a value for each of some rows by its weight.
    #[inline(always)]
    pub fn apply_weights(&self, rows: Range<usize>, values: &mut [f64]) {
        if let Some(weight) = &self.weight {
            values.iter_mut().zip(&weight[rows]).for_each(|(value, weight)| *value *= weight);
        }
    }

    pub fn total_weight(&self) -> f64 {
        self.weight.as_ref().map_or(self.n_rows() as f64, |weight| weight.iter().sum())
    }

    /// The row's weight if it takes part, and otherwise 0.
    #[inline(always)]
    pub fn active_weight(&self, row: usize) -> f64 {
        if self.exit[row] >= self.landmark { self.weight_of(row) } else { 0.0 }
    }

    /// How many people the row stands for.
    #[inline(always)]
    pub fn heads_of(&self, row: usize) -> f64 {
        let own = if self.frequency { self.weight_of(row) } else { 1.0 };
        self.people.as_ref().map_or(own, |people| people[row])
    }

    /// What the row's influence is multiplied by before it is squared in a variance.
    #[inline(always)]
    pub fn unit_weight(&self, row: usize) -> f64 {
        match &self.unit_weights {
            Some(weights) => weights[row],
            None if self.replicated => self.weight_of(row).sqrt(),
            None => self.weight_of(row),
        }
    }

    /// The independent unit that the row belongs to: its cluster, or itself.
    #[inline(always)]
    pub fn unit_of(&self, row: usize) -> usize {
        self.cluster.codes.as_ref().map_or(row, |clusters| clusters[row] as usize)
    }

    pub fn n_units(&self) -> usize {
        if self.cluster.codes.is_some() { self.cluster.count } else { self.n_rows() }
    }

    /// The rows that take part, in order.
    pub fn active_rows(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.n_rows()).filter(|&row| self.is_active(row))
    }

    #[inline(always)]
    pub fn is_active(&self, row: usize) -> bool {
        self.active_weight(row) > 0.0
    }

    /// Checks what the estimators assume of the fields.
    pub fn validate(&self) -> Result<()> {
        let n = self.n_rows();
        require(n <= MAX_ROWS && self.n_times <= 2 * MAX_ROWS, "too many rows")?;
        require(self.n_causes < usize::from(u16::MAX), "too many causes")?;
        let n_times = self.n_times as u32;
        let last_status = self.n_causes as u16 + 1;
        require(all(Some(&self.exit), n, |exit| exit < n_times), "exits must lie on the grid")?;
        require(all(Some(&self.status), n, |status| status <= last_status), "unknown status")?;
        require(
            self.entry.as_ref().is_none_or(|entry| {
                entry.len() == n && (0..n).all(|row| self.first(row) <= self.exit[row])
            }),
            "each row must enter before it leaves",
        )?;
        require(
            all(self.weight.as_deref(), n, |weight| (0.0..f64::INFINITY).contains(&weight)),
            "weights must be finite and not negative",
        )?;
        require(
            all(self.people.as_deref(), n, |count| (0.0..1e15).contains(&count)),
            "counts must be finite",
        )?;
        require(all(self.offset.as_deref(), n, f64::is_finite), "offsets must be finite")?;
        require(all(self.unit_weights.as_deref(), n, f64::is_finite), "weights must be finite")?;
        require(
            all(self.closing.as_deref(), n, |closing| closing <= 2 * n_times),
            "closing times must lie on the grid",
        )?;
        let labels = [&self.stratum, &self.censoring_group, &self.cluster];
        for labels in labels.into_iter().chain(self.crossing.iter().flatten()) {
            require((1..=MAX_ROWS).contains(&labels.count), "there must be at least one label")?;
            let count = labels.count as u32;
            require(all(labels.codes.as_deref(), n, |code| code < count), "unknown label")?;
        }
        Ok(())
    }

    /// The given rows, in the given order.
    pub fn take(&self, rows: &[u32]) -> Cohort<'static> {
        Cohort {
            n_times: self.n_times,
            n_causes: self.n_causes,
            exit: take(&self.exit, rows),
            entry: self.entry.as_deref().map(|entry| take(entry, rows)),
            status: take(&self.status, rows),
            closing: self.closing.as_deref().map(|closing| take(closing, rows)),
            landmark: self.landmark,
            weight: self.weight.as_deref().map(|weight| take(weight, rows)),
            frequency: self.frequency,
            replicated: self.replicated,
            people: self.people.as_deref().map(|people| take(people, rows)),
            offset: self.offset.as_deref().map(|offset| take(offset, rows)),
            stratum: self.stratum.take(rows),
            censoring_group: self.censoring_group.take(rows),
            cluster: self.cluster.take(rows),
            crossing: self.crossing.as_ref().map(|both| both.each_ref().map(|own| own.take(rows))),
            unit_weights: self.unit_weights.as_deref().map(|weights| take(weights, rows)),
        }
    }
}
