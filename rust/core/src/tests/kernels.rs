//! The vector kernels and the portable ones, against plain loops.

use super::{all_kernels, assert_all_close, assert_close};
use crate::data::{Column, Covariates};
use crate::kernels::{CrossProduct, NONE, Table, dot, windows};

fn table(rows: usize, columns: usize) -> Table {
    Table::from_fn(rows, columns, |row, column| ((row * 37 + column * 11) as f64).sin())
}

#[test]
fn exp_is_right_to_two_units_in_the_last_place() {
    let inputs: Vec<f64> = (-70_000..70_000).map(|step| f64::from(step) * 0.010_07).collect();
    for kernels in all_kernels() {
        let mut values = inputs.clone();
        kernels.exp(&mut values);
        assert!(
            values.iter().zip(&inputs).all(|(y, x)| y.to_bits().abs_diff(x.exp().to_bits()) <= 2)
        );
        let mut edges = [0.0, -1e300, f64::NEG_INFINITY, 710.0, f64::INFINITY, f64::NAN];
        kernels.exp(&mut edges);
        assert_eq!(edges[..5], [1.0, 0.0, 0.0, f64::INFINITY, f64::INFINITY]);
        assert!(edges[5].is_nan());
    }
}

#[test]
fn predictors_and_cross_products_at_every_width() {
    for (kernels, columns) in all_kernels().into_iter().flat_map(|k| (1..=45).map(move |p| (k, p)))
    {
        let rows = 1 + columns * 31 % 128;
        let beta = table(1, columns);
        let tile = table(rows, columns);
        let mut weights = vec![0.0; rows];
        kernels.linear_predictor(tile.values(), &beta[0], &mut weights);
        (0..rows).for_each(|row| assert_close(weights[row], dot(&tile[row], &beta[0])));

        let mut sum = CrossProduct::new(columns);
        kernels.cross_product(tile.values(), &weights, &mut sum);
        let sum = sum.finish();
        for (left, right) in (0..columns * columns).map(|at| (at / columns, at % columns)) {
            let terms = (0..rows).map(|row| weights[row] * tile[row][left] * tile[row][right]);
            assert_close(sum[left][right] / 100.0, terms.sum::<f64>() / 100.0);
        }
    }
}

#[test]
fn projections_at_every_width() {
    for (kernels, columns) in all_kernels().into_iter().flat_map(|k| (1..=61).map(move |p| (k, p)))
    {
        let tile = table(1 + columns * 31 % 23, 7);
        let matrix = table(7, columns);
        let mut found = table(tile.rows(), columns);
        kernels.project(tile.values(), &matrix, found.values_mut());
        assert_all_close(found.values(), tile.times(&matrix).values());
    }
}

#[test]
fn scattering_through_overlapping_windows_and_gathering_back() {
    let scales = [2.0, 3.0, 5.0, 7.0];
    let targets = [1, 1, NONE, 2];
    for (kernels, columns) in all_kernels().into_iter().flat_map(|k| [3, 20, 41].map(|p| (k, p))) {
        let tile = table(4, columns);
        let mut sums = Table::zeros(4, columns);
        windows(sums.values_mut(), tile.stride(), &[0..3, 1..4], |windows| {
            for mut window in windows {
                kernels.scatter(tile.values(), &scales, &targets, &mut window, None);
            }
        });
        let mut gathered = Table::zeros(4, columns);
        kernels.gather(gathered.values_mut(), &scales, &targets, &sums);
        for column in 0..columns {
            assert_close(
                gathered[0][column],
                4.0 * (2.0 * tile[0][column] + 3.0 * tile[1][column]),
            );
            assert_close(gathered[2][column], 0.0);
            assert_close(gathered[3][column], 98.0 * tile[3][column]);
        }
    }
}

#[test]
fn long_runs_scatter_as_single_rows_do() {
    let targets: Vec<u32> = (0..123).map(|row| [0, 2, NONE, 2, 1][row / 25]).collect();
    let scales: Vec<f64> = (0..123).map(f64::from).collect();
    for (kernels, columns) in all_kernels().into_iter().flat_map(|k| [3, 20, 70].map(|p| (k, p))) {
        let tile = table(123, columns);
        let mut sums = Table::zeros(3, columns);
        windows(sums.values_mut(), tile.stride(), &[0..3, 0..0], |mut windows| {
            kernels.scatter(tile.values(), &scales, &targets, &mut windows[0], None);
        });
        for (target, column) in (0..3 * columns).map(|at| (at % 3, at / 3)) {
            let rows = (0..123).filter(|&row| targets[row] as usize == target);
            let expected: f64 = rows.map(|row| scales[row] * tile[row][column]).sum();
            assert_close(sums[target][column] / 1e3, expected / 1e3);
        }
    }
}

#[test]
fn columns_and_rows_are_packed_alike() {
    let values = table(303, 9);
    let order = (0..303).rev().collect::<Vec<u32>>();
    let by_row = values.to_vec();
    let by_column: Vec<f64> = (0..303 * 9).map(|at| values[at % 303][at / 303]).collect();
    let columns = by_column.chunks(303).map(|column| (Column::Double(column), 1)).collect();
    for blocks in [columns, vec![(Column::Double(&by_row), 9)]] {
        let covariates = Covariates::new(303, blocks).unwrap();
        for kernels in all_kernels() {
            let packed = covariates.pack(kernels, &order, true).unwrap();
            for (row, column) in (0..303 * 9).map(|at| (at / 9, at % 9)) {
                assert_eq!(
                    packed.table[302 - row][column],
                    values[row][column] - packed.centre[column]
                );
            }
            for (column, &range) in packed.range.iter().enumerate() {
                let own = (0..303).map(|row| values[row][column]);
                assert_close(range, own.clone().fold(-1.0, f64::max) - own.fold(1.0, f64::min));
            }
        }
    }
}
