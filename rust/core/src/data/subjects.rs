//! Links the rows of subjects who have several.

use super::{Buckets, CENSORED, Cohort};
use crate::lists::Grows;

/// How the rows of each subject follow one another.
#[derive(Debug, Default, PartialEq)]
pub struct Chains {
    /// Pairs of a row and the row that starts where it ends.
    pub links: Vec<[u32; 2]>,
    /// Pairs of a row and a later one that starts before it ends.
    pub overlaps: Vec<[u32; 2]>,
    /// Pairs of a row and the next, which starts only some time later.
    pub gaps: Vec<[u32; 2]>,
    /// Pairs of a row that ends in an event and a later row.
    pub after_event: Vec<[u32; 2]>,
}

/// Follows each subject's rows in time. The cohort's clusters are the subjects.
pub fn chain_rows(cohort: &Cohort) -> Chains {
    let by_exit = Buckets::new(0..cohort.n_rows(), cohort.n_times, |row| cohort.exit[row] as usize)
        .into_rows();
    let subject = |row: usize| cohort.cluster.of(row);
    let rows = by_exit.iter().map(|&row| row as usize);
    let mut chains = Chains::default();
    for pair in Buckets::new(rows, cohort.cluster.count, subject).into_rows().windows(2) {
        let earlier = pair[0] as usize;
        let later = pair[1] as usize;
        if subject(earlier) != subject(later) {
            continue;
        }
        let start = cohort.entry.as_ref().map(|entry| entry[later] / 2);
        let list = match start.cmp(&Some(cohort.exit[earlier])) {
            std::cmp::Ordering::Less => &mut chains.overlaps,
            _ if start == Some(cohort.exit[later]) && start == Some(cohort.exit[earlier]) => {
                &mut chains.overlaps
            }
            _ if cohort.status[earlier] != CENSORED => &mut chains.after_event,
            std::cmp::Ordering::Equal => &mut chains.links,
            std::cmp::Ordering::Greater => &mut chains.gaps,
        };
        list.add([pair[0], pair[1]]);
    }
    chains
}
