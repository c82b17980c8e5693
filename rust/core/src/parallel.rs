//! Shares tasks out among the threads of the [`crate::Runtime`] that the caller runs in.
//!
//! The scheduler sees every task through one `dyn` function, and so is compiled once. Generic
//! parallel iterators would compile it for each closure, and add minutes to the build. A task costs
//! an indirect call and a lock, so it should be a run of rows, not one.

use std::cell::OnceCell;
use std::ops::Range;
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

pub use rayon_core::current_num_threads as threads;

use crate::Error;
use crate::lists::Collects;

thread_local! {
    /// In a thread of a pool, that pool's request to stop.
    static INTERRUPTED: OnceCell<Arc<AtomicBool>> = const { OnceCell::new() };
}

/// From now on, this thread begins no task while the flag is set.
pub(crate) fn stop_on(flag: &Arc<AtomicBool>) {
    INTERRUPTED.with(|own| {
        own.get_or_init(|| Arc::clone(flag));
    });
}

/// A checkpoint for work that has no runtime and cannot fail, such as a sort. The runtime catches it.
fn unwind_if_interrupted() {
    if INTERRUPTED.with(|own| own.get().is_some_and(|flag| flag.load(Ordering::Relaxed))) {
        resume_unwind(Box::new(Error::Interrupted));
    }
}

/// What `work` gives for each task, in the order of the tasks.
pub fn map<T: Send, R: Send>(
    tasks: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let slot = |task| Mutex::new(Slot { task: Some(task), result: None });
    complete(tasks.into_iter().map(slot).collect_vec(), &work)
}

/// [`map`], or else the first error. An error does not stop the other tasks.
pub fn try_map<T: Send, R: Send, E: Send>(
    tasks: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> Result<R, E> + Sync,
) -> Result<Vec<R>, E> {
    map(tasks, work).into_iter().try_collect_vec()
}

pub fn for_each<T: Send>(tasks: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
    map(tasks, work);
}

/// [`try_map`] for work without a result.
pub fn try_for_each<T: Send, E: Send>(
    tasks: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> Result<(), E> + Sync,
) -> Result<(), E> {
    try_map(tasks, work).map(drop)
}

/// Runs two jobs, at once if a thread is free.
pub fn join<L: Send, R: Send>(
    left: impl FnOnce() -> L + Send,
    right: impl FnOnce() -> R + Send,
) -> (L, R) {
    let mut left = Slot { task: Some(left), result: None };
    let mut right = Slot { task: Some(right), result: None };
    both(&mut || left.run(|job| job()), &mut || right.run(|job| job()));
    (left.finish(), right.finish())
}

/// The length of the chunks to cut `n_items` into: a few for each thread, of at least `least`.
pub fn chunk_length(n_items: usize, least: usize) -> usize {
    n_items.div_ceil((n_items / least).clamp(1, 4 * threads())).max(1)
}

/// A task before it has run, and its result after.
struct Slot<T, R> {
    task: Option<T>,
    result: Option<R>,
}

impl<T, R> Slot<T, R> {
    fn run(&mut self, work: impl FnOnce(T) -> R) {
        self.result = self.task.take().map(work);
    }

    fn finish(self) -> R {
        self.result.expect("each task runs once")
    }
}

fn complete<T: Send, R: Send>(
    slots: Vec<Mutex<Slot<T, R>>>,
    work: &(dyn Fn(T) -> R + Sync),
) -> Vec<R> {
    by_halves(0..slots.len(), &|at| {
        unwind_if_interrupted();
        slots[at].lock().unwrap_or_else(PoisonError::into_inner).run(work);
    });
    let slots =
        slots.into_iter().map(|slot| slot.into_inner().unwrap_or_else(PoisonError::into_inner));
    slots.map(Slot::finish).collect_vec()
}

/// Idle threads take the later halves, so that each works on neighbouring tasks.
fn by_halves(tasks: Range<usize>, work: &(dyn Fn(usize) + Sync)) {
    if tasks.len() <= 1 {
        return tasks.for_each(work);
    }
    let middle = tasks.start + tasks.len() / 2;
    both(&mut || by_halves(tasks.start..middle, work), &mut || by_halves(middle..tasks.end, work));
}

#[inline(never)]
fn both(left: &mut (dyn FnMut() + Send), right: &mut (dyn FnMut() + Send)) {
    unwind_if_interrupted();
    rayon_core::join(left, right);
}
