//! Penalties on a standardised coefficient.

/// The part of a penalty that sets coefficients to 0.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Lasso,
    /// Fan and Li's, which is flat beyond this multiple of its strength.
    Scad(f64),
    /// Zhang's minimax concave penalty, likewise.
    Mcp(f64),
}

/// `shape` at strength `alpha × l1_ratio`, plus `alpha (1 - l1_ratio) b² / 2`.
#[derive(Clone, Copy, Debug)]
pub struct Penalty {
    pub shape: Shape,
    pub l1_ratio: f64,
}

impl Penalty {
    pub fn ridge(self, alpha: f64) -> f64 {
        alpha * (1.0 - self.l1_ratio)
    }

    /// The slope of the sparse part at a coefficient of the given size.
    pub fn slope(self, alpha: f64, size: f64) -> f64 {
        let strength = alpha * self.l1_ratio;
        match self.shape {
            Shape::Lasso => strength,
            Shape::Scad(gamma) => ((gamma * strength - size) / (gamma - 1.0)).clamp(0.0, strength),
            Shape::Mcp(gamma) => (strength - size / gamma).max(0.0),
        }
    }

    /// The slope is linear between its corners, so trapezoids integrate it exactly.
    pub fn value(self, alpha: f64, size: f64) -> f64 {
        let strength = alpha * self.l1_ratio;
        let flat = match self.shape {
            Shape::Lasso => size,
            Shape::Scad(gamma) | Shape::Mcp(gamma) => size.min(gamma * strength),
        };
        let area = |from: f64, to: f64| {
            (to - from) * (self.slope(alpha, from) + self.slope(alpha, to)) / 2.0
        };
        area(0.0, flat.min(strength))
            + area(flat.min(strength), flat)
            + self.ridge(alpha) * size * size / 2.0
    }
}
