//! The time grid.

use crate::data::{TimeGrid, grid_keys};

#[test]
fn tied_times_share_a_position_however_the_grid_is_found() {
    // Whole numbers are counted, a few fractions are sorted, and much repeated ones are hashed.
    for (unit, copies) in [(1.0, 1), (0.25, 1), (0.25, 10)] {
        let values = [3.0, 1.0, 3.0, 0.0, 1.0].map(|time| time * unit).repeat(copies);
        let grid = TimeGrid::new(&values, 0.0).unwrap();
        assert_eq!(grid.times, [0.0, unit, 3.0 * unit]);
        assert_eq!(grid.positions, [2, 1, 2, 0, 1].repeat(copies));
    }
}

#[test]
fn the_tolerance_is_counted_from_the_grid_time_and_does_not_chain() {
    // 100 reaches 110 and takes in 108. 116 is within a tenth of 108, but not of 100.
    for copies in [1, 20] {
        let grid = TimeGrid::new(&[116.0, 108.0, 100.0].repeat(copies), 0.1).unwrap();
        assert_eq!(grid.times, [100.0, 116.0]);
        assert_eq!(grid.positions, [1, 0, 0].repeat(copies));
    }
}

#[test]
fn no_times_make_an_empty_grid() {
    assert_eq!(TimeGrid::new(&[], 0.0), Ok(TimeGrid { times: vec![], positions: vec![] }));
}

#[test]
fn keys_are_odd_on_the_grid_and_even_between() {
    let times = [1.0, 2.0, 4.0];
    let keys = grid_keys(&times, &[0.0, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0], 0.0).unwrap();
    assert_eq!(keys, [0, 1, 2, 3, 4, 5, 6]);
    // Within a tenth, 2 takes in the values from 2 / 1.1 to 2.2.
    assert_eq!(grid_keys(&times, &[1.8, 1.9, 2.1, 2.3], 0.1).unwrap(), [2, 3, 3, 4]);
    assert!(grid_keys(&[2.0, 1.0], &[1.0], 0.0).is_err());
}
