//! A dense matrix in the layout that the kernels need.

use std::ops::{Index, IndexMut, Range};

use super::LANES;
use crate::lists::{Collects, zeros};

const CACHE_LINE: usize = 64;

/// A row-major matrix that starts on a cache line, with rows padded by zeros to whole vectors.
///
/// Indexing gives a row with its padding.
#[derive(Debug)]
pub struct Table {
    buffer: Vec<f64>,
    start: usize,
    rows: usize,
    columns: usize,
    stride: usize,
}

impl Table {
    /// The length of a padded row.
    pub fn stride_for(columns: usize) -> usize {
        columns.max(1).next_multiple_of(LANES)
    }

    pub fn zeros(rows: usize, columns: usize) -> Self {
        let stride = Self::stride_for(columns);
        let buffer = zeros(rows * stride + CACHE_LINE / size_of::<f64>());
        let start = buffer.as_ptr().align_offset(CACHE_LINE);
        Self { buffer, start, rows, columns, stride }
    }

    pub fn from_fn(rows: usize, columns: usize, value: impl Fn(usize, usize) -> f64) -> Self {
        let mut table = Self::zeros(rows, columns);
        for row in 0..rows {
            for column in 0..columns {
                table[row][column] = value(row, column);
            }
        }
        table
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.stride
    }

    #[inline(always)]
    pub fn tile(&self, rows: Range<usize>) -> &[f64] {
        &self.values()[rows.start * self.stride..rows.end * self.stride]
    }

    #[inline(always)]
    pub fn values(&self) -> &[f64] {
        &self.buffer[self.start..self.start + self.rows * self.stride]
    }

    #[inline(always)]
    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.buffer[self.start..self.start + self.rows * self.stride]
    }

    /// The values row by row, without padding.
    pub fn to_vec(&self) -> Vec<f64> {
        (0..self.rows).flat_map(|row| &self[row][..self.columns]).copied().collect_vec()
    }

    /// The allocation, and the range of it that holds the padded rows.
    pub fn into_buffer(self) -> (Vec<f64>, Range<usize>) {
        (self.buffer, self.start..self.start + self.rows * self.stride)
    }

    /// Adds row `j` of `other` to row `rows[j]`.
    pub fn add_rows(&mut self, rows: &[u32], other: &Self) {
        for (at, &row) in rows.iter().enumerate() {
            super::add_scaled(&mut self[row as usize], 1.0, &other[at]);
        }
    }

    /// The matrix product, for small matrices.
    pub fn times(&self, right: &Self) -> Self {
        let mut product = Self::zeros(self.rows, right.columns);
        for row in 0..self.rows {
            for inner in 0..self.columns {
                super::add_scaled(&mut product[row], self[row][inner], &right[inner]);
            }
        }
        product
    }
}

impl Clone for Table {
    fn clone(&self) -> Self {
        let mut copy = Self::zeros(self.rows, self.columns);
        copy.values_mut().copy_from_slice(self.values());
        copy
    }
}

impl Index<usize> for Table {
    type Output = [f64];

    #[inline(always)]
    fn index(&self, row: usize) -> &[f64] {
        &self.buffer[self.start + row * self.stride..][..self.stride]
    }
}

impl IndexMut<usize> for Table {
    #[inline(always)]
    fn index_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.buffer[self.start + row * self.stride..][..self.stride]
    }
}
