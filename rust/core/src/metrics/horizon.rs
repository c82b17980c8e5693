//! Each row's state at a horizon, and its censoring weight.

use std::ops::Range;

use crate::censoring::CensoringModel;
use crate::data::{CENSORED, Cohort};
use crate::kernels::{Kernels, TILE, accelerated, tiles};

/// States as bits, so that a set of them is a mask. A row that is censored before then has none.
pub const CASE: u8 = 1;
pub const COMPETING: u8 = 2;
pub const FREE: u8 = 4;

/// Someone who is censored at the horizon itself is known to be event-free then, so the weights
/// allow only for earlier censoring. Nothing is stored by row: see [`Self::see`].
#[derive(Clone, Copy)]
pub struct Horizon<'a> {
    pub kernels: Kernels,
    pub censoring: &'a CensoringModel<'a>,
    pub cause: u16,
    /// That of the cohort, which takes a pass over the rows to find.
    pub total_weight: f64,
    /// `2k + 1` for the grid position `k`, and `2k` for a time just before it.
    pub key: u32,
}

/// A tile of rows at a horizon.
pub struct Seen {
    pub rows: Range<usize>,
    pub state: [u8; TILE],
    /// The bin of the censoring model that gives `weight`.
    pub bin: [u32; TILE],
    pub weight: [f64; TILE],
    mass: Option<[f64; TILE]>,
}

impl Seen {
    /// Each row's weight times its case weight.
    #[inline(always)]
    pub fn mass(&self) -> &[f64; TILE] {
        self.mass.as_ref().unwrap_or(&self.weight)
    }

    /// For each row: 1 if its state is among `states`, else 0. A test in each row's own arithmetic
    /// would become a branch that the processor cannot predict.
    #[inline(always)]
    pub fn among(&self, states: u8) -> [f64; TILE] {
        let mut flags = [0.0; TILE];
        for (flag, &state) in flags.iter_mut().zip(&self.state) {
            *flag = f64::from(state & states != 0);
        }
        flags
    }
}

impl<'a> Horizon<'a> {
    pub fn cohort(&self) -> &'a Cohort<'a> {
        self.censoring.cohort()
    }

    /// The number of grid times up to and including the horizon.
    #[inline(always)]
    pub fn count(&self) -> u32 {
        self.key.div_ceil(2)
    }

    /// Shows `visit` some rows, a tile at a time.
    #[inline(always)]
    pub fn see(&self, rows: Range<usize>, mut visit: impl FnMut(&Seen)) {
        let state = [0; TILE];
        let bin = [0; TILE];
        let weight = [0.0; TILE];
        let mass = None;
        let mut seen = Seen { rows: 0..0, state, bin, weight, mass };
        accelerated!({
            for tile in tiles(rows) {
                self.load(tile, &mut seen);
                visit(&seen);
            }
        });
    }

    #[inline(always)]
    fn load(&self, rows: Range<usize>, seen: &mut Seen) {
        let cohort = self.cohort();
        let ends = cohort.exit[rows.clone()].iter().zip(&cohort.status[rows.clone()]);
        for (state, (&exit, &status)) in seen.state.iter_mut().zip(ends) {
            let ended = u8::from(status != CENSORED) * COMPETING - u8::from(status == self.cause);
            let followed = 2 * exit + u32::from(status == CENSORED) >= self.key;
            *state = if followed { FREE } else { ended };
        }

        self.censoring.weigh(
            self.kernels,
            rows.clone(),
            self.key / 2,
            &mut seen.bin,
            &mut seen.weight,
        );
        if let Some(weights) = &cohort.weight {
            let masses = seen.mass.get_or_insert([0.0; TILE]).iter_mut().zip(&seen.weight);
            masses
                .zip(&weights[rows.clone()])
                .for_each(|((mass, weight), own)| *mass = weight * own);
        }
        seen.rows = rows;
    }

    /// Shows `visit` each row's number, its mass, and 1 if it is a case or else 0.
    #[inline(always)]
    pub fn for_each_row(&self, mut visit: impl FnMut(usize, f64, f64)) {
        self.see(0..self.cohort().n_rows(), |seen| {
            for ((row, &mass), case) in seen.rows.clone().zip(seen.mass()).zip(seen.among(CASE)) {
                visit(row, mass, case);
            }
        });
    }
}
