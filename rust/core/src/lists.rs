//! Vectors that unwind with [`OutOfMemory`] where the standard library's would abort the process.
//!
//! Every vector is made and grown through this module; `clippy.toml` bars the other ways. A
//! vector's `clone` cannot be barred, so write [`Copies::copy`] for it.
#![allow(clippy::disallowed_methods, clippy::disallowed_macros)]

use std::panic::resume_unwind;
use std::sync::Mutex;

use bytemuck::Zeroable;

/// The bytes that could not be had.
pub struct OutOfMemory(pub usize);

/// Unwinding takes some memory itself, which this holds until then.
static RESERVE: Mutex<Vec<u8>> = Mutex::new(Vec::new());
const RESERVE_BYTES: usize = 4 << 20;

/// Sets memory aside for the report of a failure, if there is any to be had.
pub(crate) fn keep_reserve() {
    if let Ok(mut reserve) = RESERVE.try_lock() {
        reserve.try_reserve_exact(RESERVE_BYTES).ok();
    }
}

/// Unwinds because there is no room for `length` values.
pub(crate) fn refuse<T>(length: usize) -> ! {
    refuse_bytes(length.saturating_mul(size_of::<T>()))
}

#[cold]
#[inline(never)]
fn refuse_bytes(bytes: usize) -> ! {
    if let Ok(mut reserve) = RESERVE.try_lock() {
        *reserve = Vec::new();
    }
    resume_unwind(Box::new(OutOfMemory(bytes)))
}

/// An empty vector that has room for `length` values.
pub fn with_room<T>(length: usize) -> Vec<T> {
    let mut values = Vec::new();
    if values.try_reserve_exact(length).is_err() {
        refuse::<T>(length);
    }
    values
}

/// `length` zeros, whose pages are not touched yet.
pub fn zeroed<T: Zeroable>(length: usize) -> Vec<T> {
    bytemuck::try_zeroed_vec(length).unwrap_or_else(|()| refuse::<T>(length))
}

/// [`zeroed`] for floats.
pub fn zeros(length: usize) -> Vec<f64> {
    zeroed(length)
}

/// `length` times the same value. For zeros, [`zeroed`] is quicker.
pub fn filled<T: Copy>(value: T, length: usize) -> Vec<T> {
    let mut values = with_room(length);
    values.resize(length, value);
    values
}

/// `length` values that each own memory, and so are made one by one.
pub fn repeated<T>(make: impl FnMut() -> T, length: usize) -> Vec<T> {
    std::iter::repeat_with(make).take(length).collect_vec()
}

/// The values of several slices, one after another.
pub fn joined<T: Clone>(parts: &[impl AsRef<[T]>]) -> Vec<T> {
    let mut values = with_room(parts.iter().map(|part| part.as_ref().len()).sum());
    parts.iter().for_each(|part| values.extend_from_slice(part.as_ref()));
    values
}

pub trait Copies<T> {
    fn copy(&self) -> Vec<T>;
}

impl<T: Clone> Copies<T> for [T] {
    fn copy(&self) -> Vec<T> {
        joined(&[self])
    }
}

pub trait Grows<T> {
    fn make_room(&mut self, more: usize);
    fn add(&mut self, value: T);
    fn add_all(&mut self, values: impl IntoIterator<Item = T>);
    fn add_slice(&mut self, values: &[T])
    where
        T: Copy;
    /// Cuts the vector to `length`, or fills it up with `value`.
    fn resize_to(&mut self, length: usize, value: T)
    where
        T: Copy;
}

impl<T> Grows<T> for Vec<T> {
    #[inline(always)]
    fn make_room(&mut self, more: usize) {
        if self.capacity() - self.len() < more && self.try_reserve(more).is_err() {
            refuse::<T>(self.len().saturating_add(more));
        }
    }

    #[inline(always)]
    fn add(&mut self, value: T) {
        self.make_room(1);
        self.push(value);
    }

    #[inline(always)]
    fn add_all(&mut self, values: impl IntoIterator<Item = T>) {
        let values = values.into_iter();
        let (least, most) = values.size_hint();
        self.make_room(least);
        if most == Some(least) {
            self.extend(values);
        } else {
            values.for_each(|value| self.add(value));
        }
    }

    #[inline(always)]
    fn add_slice(&mut self, values: &[T])
    where
        T: Copy,
    {
        self.make_room(values.len());
        self.extend_from_slice(values);
    }

    #[inline(always)]
    fn resize_to(&mut self, length: usize, value: T)
    where
        T: Copy,
    {
        self.make_room(length.saturating_sub(self.len()));
        self.resize(length, value);
    }
}

pub trait Collects: Iterator + Sized {
    #[inline(always)]
    fn collect_vec(self) -> Vec<Self::Item> {
        let mut values = Vec::new();
        values.add_all(self);
        values
    }

    /// The values, or else the first error.
    fn try_collect_vec<T, E>(self) -> Result<Vec<T>, E>
    where
        Self: Iterator<Item = Result<T, E>>,
    {
        let mut values = with_room(self.size_hint().0);
        for value in self {
            values.add(value?);
        }
        Ok(values)
    }
}

impl<I: Iterator> Collects for I {}

#[cfg(test)]
mod tests {
    use std::panic::catch_unwind;

    use super::*;

    #[test]
    fn every_way_to_ask_for_too_much_unwinds() {
        const HUGE: usize = 1 << 58;
        let requests: [fn() -> Vec<u64>; 7] = [
            || zeroed(HUGE),
            || zeroed(usize::MAX),
            || filled(1, HUGE),
            || with_room(HUGE),
            || (0..HUGE).map(|at| at as u64).collect_vec(),
            || crate::parallel::map(0..HUGE, |at| at as u64),
            || {
                let mut values = vec![1];
                values.resize_to(HUGE, 0);
                values
            },
        ];
        for request in requests {
            let failure = catch_unwind(request).expect_err("no machine has that much");
            assert!(failure.downcast_ref::<OutOfMemory>().is_some_and(|bytes| bytes.0 >= HUGE));
        }
    }
}
