//! Rows grouped by their keys.

use std::collections::BTreeMap;

use super::{cohort_of, runtime};
use crate::data::{Cohort, Labels, Tally};

#[test]
fn combinations_come_in_order_whatever_the_range_of_the_keys() {
    // (0, 1) is row 3, (1, 0) is rows 1 and 4, and (1, 1) is rows 0, 2 and 5.
    let left = [1, 1, 1, 0, 1, 1];
    let right = [1, 0, 1, 1, 0, 1];
    let values = [1.0, 2.0, 4.0, 8.0, 16.0, 32.0];
    let expected = Tally {
        row: vec![3, 1, 0],
        count: vec![1.0, 2.0, 3.0],
        sums: vec![vec![8.0, 18.0, 37.0], vec![0.5, 1.0, 1.5]],
    };
    // Tables, then one sort, then a sort for each key, with ranges whose product overflows.
    for levels in [[0, 1], [u32::MAX - 1, u32::MAX], [7, 1000], [0, u32::MAX]] {
        let left = left.map(|at| levels[at]);
        let right = right.map(|at| levels[at]);
        let tally = Tally::new(&[&left, &[5; 6], &right, &left], &[&values, &[0.5; 6]]);
        assert_eq!(tally.as_ref(), Ok(&expected));
        assert_eq!(Tally::new(&[&left, &right], &[]).unwrap().row, expected.row);
    }
}

#[test]
fn threads_agree_with_an_ordered_map() {
    for spread in [1, 40_000_000] {
        // The second half of the rows has combinations of its own, and some of the first's.
        let left: Vec<u32> = (0..20_000).map(|row| row * 7919 % 97 * spread).collect();
        let right: Vec<u32> = (0..20_000).map(|row| row % (2 + row / 7000) * spread).collect();
        let values: Vec<f64> = (0..20_000).map(f64::from).collect();
        let mut groups = BTreeMap::<_, Vec<usize>>::new();
        (0..20_000).for_each(|row| groups.entry((left[row], right[row])).or_default().push(row));
        let expected = Tally {
            row: groups.values().map(|rows| rows[0] as u32).collect(),
            count: groups.values().map(|rows| rows.len() as f64).collect(),
            sums: vec![groups.values().map(|rows| rows.iter().sum::<usize>() as f64).collect()],
        };
        assert_eq!(runtime(3).run(|| Tally::new(&[&left, &right], &[&values])), Ok(expected));
    }
}

#[test]
fn no_rows_are_allowed_but_no_keys_and_uneven_lengths_are_not() {
    assert_eq!(
        Tally::new(&[&[]], &[&[]]),
        Ok(Tally { row: vec![], count: vec![], sums: vec![vec![]] })
    );
    assert!(Tally::new(&[], &[]).is_err());
    assert!(Tally::new(&[&[1], &[1, 2]], &[]).is_err());
    assert!(Tally::new(&[&[1]], &[&[]]).is_err());
}

#[test]
fn a_condensed_cohort_has_a_row_for_each_kind_that_has_weight() {
    // Twenty copies of five rows. The first and third are of one kind, and the last has no weight.
    let cohort = Cohort {
        weight: Some([0.5, 2.0, 1.0, 4.0, 0.0].repeat(20).into()),
        stratum: Labels { codes: Some([0, 1, 0, 0, 1].repeat(20).into()), count: 2 },
        ..cohort_of(&[1, 0, 1, 0, 1].repeat(20), &[2, 1, 2, 0, 0].repeat(20))
    };
    let condensed = cohort.condensed();
    assert_eq!(*condensed.exit, [0, 1, 0]);
    assert_eq!(*condensed.status, [0, 2, 1]);
    assert_eq!(condensed.stratum.codes.as_deref().unwrap(), [0, 0, 1]);
    assert_eq!(condensed.weight.as_deref().unwrap(), [80.0, 30.0, 40.0]);
    assert_eq!(condensed.people.as_deref().unwrap(), [20.0, 40.0, 20.0]);
}
