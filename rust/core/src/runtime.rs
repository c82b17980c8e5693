//! The one owner of threads, of the choice of vector kernels, and of the request to stop.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use pulp::Arch;
use rayon_core::{ThreadPool, ThreadPoolBuilder};

use crate::lists::{Grows, keep_reserve};
use crate::{Error, Result};

const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Idle pools, each with the process that started it. Computations that run at once get a pool
/// each. A forked child inherits its parent's pools without their threads, so it starts new ones.
static POOLS: Mutex<Vec<(u32, Arc<ThreadPool>)>> = Mutex::new(Vec::new());

/// An instruction set. Its other methods, in [`crate::kernels`], are the kernels compiled for it.
#[derive(Clone, Copy, Debug)]
pub struct Kernels(pub(crate) Arch);

impl Kernels {
    /// The best that this processor has: AVX2 with FMA, NEON, or the portable path.
    pub fn detect() -> Self {
        Self(Arch::new())
    }

    pub fn portable() -> Self {
        Self(Arch::Scalar)
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Arch::Scalar => "portable",
            _ if cfg!(target_arch = "aarch64") => "neon",
            _ => "avx2",
        }
    }
}

/// Where and how one computation runs.
pub struct Runtime {
    pool: Arc<ThreadPool>,
    interrupted: AtomicBool,
    done: AtomicUsize,
    total: AtomicUsize,
    pub kernels: Kernels,
}

impl Runtime {
    /// Takes a lock for a moment, as does dropping the runtime, so neither may race with a `fork`.
    pub fn new(threads: usize, kernels: Kernels) -> Result<Self> {
        keep_reserve();
        let wanted = (std::process::id(), threads.max(1));
        let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
        let idle =
            pools.iter().position(|(owner, pool)| (*owner, pool.current_num_threads()) == wanted);
        let pool = if let Some(at) = idle {
            pools.swap_remove(at).1
        } else {
            let builder = ThreadPoolBuilder::new()
                .num_threads(wanted.1)
                .thread_name(|index| format!("cuminc-{index}"));
            Arc::new(builder.build().map_err(|error| Error::Threads(error.to_string()))?)
        };
        Ok(Self { pool, interrupted: false.into(), done: 0.into(), total: 0.into(), kernels })
    }

    pub fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }

    /// Runs `job` on this runtime's threads.
    pub fn run<T: Send>(&self, job: impl FnOnce() -> T + Send) -> T {
        self.pool.install(job)
    }

    /// Runs `job` while the calling thread keeps asking `should_stop`.
    ///
    /// After a yes, the job's next [`Self::checkpoint`] fails.
    pub fn run_until(&self, job: &mut (dyn FnMut() + Send), should_stop: &mut dyn FnMut() -> bool) {
        let (sender, receiver) = mpsc::channel::<()>();
        self.pool.in_place_scope(|scope| {
            // Nothing is sent: the job's end, or its panic, drops the sender.
            scope.spawn(move |_| {
                job();
                drop(sender);
            });
            while receiver.recv_timeout(POLL_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
                if self.checkpoint().is_ok() && should_stop() {
                    self.interrupted.store(true, Ordering::Relaxed);
                }
            }
        });
    }

    /// The steps of a job's outermost loop, counted for a progress display as they are taken.
    pub fn counted<T>(&self, steps: impl ExactSizeIterator<Item = T>) -> impl Iterator<Item = T> {
        self.total.store(steps.len(), Ordering::Relaxed);
        steps.enumerate().map(|(done, step)| {
            self.done.store(done, Ordering::Relaxed);
            step
        })
    }

    /// How many [`Self::counted`] steps are done, and their total: 0 if the job counts none.
    pub fn steps(&self) -> (usize, usize) {
        (self.done.load(Ordering::Relaxed), self.total.load(Ordering::Relaxed))
    }

    /// Fails once the caller has asked to stop.
    pub fn checkpoint(&self) -> Result<()> {
        if self.interrupted.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
        pools.add((std::process::id(), Arc::clone(&self.pool)));
    }
}
