//! Events and time at risk in intervals of time.

use crate::Result;
use crate::data::Cohort;
use crate::error::require;
use crate::kernels::tally;
use crate::lists::{Collects, zeros};

/// By group and interval: the weighted time at risk, and then the weight of each cause's events.
///
/// Intervals end at `breaks`, and the last never does. `reach` is the breaks with their tolerance.
pub fn person_time(
    cohort: &Cohort,
    times: &[f64],
    breaks: &[f64],
    reach: &[f64],
) -> Result<Vec<f64>> {
    require(breaks.len() == reach.len() && times.len() == cohort.n_times, "breaks must match")?;
    let n_intervals = breaks.len() + 1;
    let width = cohort.n_causes + 2;
    let n_cells = cohort.stratum.count * n_intervals;
    let interval: Vec<usize> =
        times.iter().map(|&time| reach.partition_point(|&end| end < time)).collect_vec();
    let start_of = |interval: usize| if interval == 0 { 0.0 } else { breaks[interval - 1] };
    let cell =
        |row: usize, position: usize| cohort.stratum.of(row) * n_intervals + interval[position];
    let into = |position: usize| (times[position] - start_of(interval[position])).max(0.0);
    // A row is at risk from 0 until it leaves, less from 0 until it enters.
    let ends = |n_rows: usize, position: &(dyn Fn(usize) -> usize + Sync)| {
        let weights =
            tally(n_rows, n_cells, |row| (cell(row, position(row)), cohort.active_weight(row)));
        let partial = tally(n_rows, n_cells, |row| {
            (cell(row, position(row)), cohort.active_weight(row) * into(position(row)))
        });
        (weights, partial)
    };
    let entry = cohort.entry.as_deref().unwrap_or(&[]);
    let exits = ends(cohort.n_rows(), &|row| cohort.exit[row] as usize);
    let entries = ends(entry.len(), &|row| entry[row] as usize / 2);
    let events = tally(cohort.n_rows(), n_cells * width, |row| {
        (
            cell(row, cohort.exit[row] as usize) * width + usize::from(cohort.status[row]),
            cohort.active_weight(row),
        )
    });

    let mut table = zeros(n_cells * (width - 1));
    for group in 0..cohort.stratum.count {
        let mut through = 0.0;
        for (interval, cell) in (group * n_intervals..(group + 1) * n_intervals).enumerate().rev() {
            let length = breaks.get(interval).map_or(0.0, |end| end - start_of(interval));
            let row = &mut table[cell * (width - 1)..][..width - 1];
            row.copy_from_slice(&events[cell * width..][..width - 1]);
            let total = through * length + exits.1[cell];
            row[0] =
                if total - entries.1[cell] > 1e-12 * total { total - entries.1[cell] } else { 0.0 };
            through += exits.0[cell] - entries.0[cell];
        }
    }
    Ok(table)
}
