//! A sum that keeps its round-off.

/// A running total from which large terms can be taken off again without leaving noise behind.
#[derive(Clone, Copy, Debug, Default)]
pub struct Compensated {
    sum: f64,
    error: f64,
}

impl Compensated {
    #[inline(always)]
    pub fn add(&mut self, value: f64) {
        let sum = self.sum + value;
        let absorbed = sum - self.sum;
        self.error += (self.sum - (sum - absorbed)) + (value - absorbed);
        self.sum = sum;
    }

    #[inline(always)]
    pub fn value(self) -> f64 {
        self.sum + self.error
    }
}
