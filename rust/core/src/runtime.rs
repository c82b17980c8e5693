//! The one owner of threads, of the choice of vector kernels, and of the request to stop.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use pulp::Arch;
use rayon_core::{ThreadPool, ThreadPoolBuilder};

use crate::lists::{Grows, keep_reserve};
use crate::{Error, Result, parallel};

const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Idle pools, each with the process that started it. Computations that run at once get a pool
/// each. A forked child inherits its parent's pools without their threads, so it starts new ones.
static POOLS: Mutex<Vec<(u32, Arc<Pool>)>> = Mutex::new(Vec::new());

struct Pool {
    threads: ThreadPool,
    interrupted: Arc<AtomicBool>,
}

impl Pool {
    fn new(threads: usize) -> Result<Self> {
        let interrupted = Arc::new(AtomicBool::new(false));
        let shared = Arc::clone(&interrupted);
        let builder = ThreadPoolBuilder::new()
            .num_threads(threads)
            .thread_name(|index| format!("cuminc-{index}"))
            .start_handler(move |_| parallel::stop_on(&shared));
        let threads = builder.build().map_err(|error| Error::Threads(error.to_string()))?;
        Ok(Self { threads, interrupted })
    }
}

/// An instruction set. Its other methods, in [`crate::kernels`], are the kernels compiled for it.
#[derive(Clone, Copy, Debug)]
pub struct Kernels {
    pub(crate) arch: Arch,
    /// Whether the cross-product may use AVX-512, where the processor has it.
    pub(crate) widest: bool,
}

impl Kernels {
    /// The best that this processor has: AVX2 with FMA and any AVX-512, NEON, or the portable path.
    pub fn detect() -> Self {
        Self { arch: Arch::new(), widest: true }
    }

    pub fn portable() -> Self {
        Self { arch: Arch::Scalar, widest: false }
    }

    pub fn name(self) -> &'static str {
        match self.arch {
            Arch::Scalar => "portable",
            _ if cfg!(target_arch = "aarch64") => "neon",
            #[cfg(target_arch = "x86_64")]
            _ if self.widest && is_x86_feature_detected!("avx512f") => "avx512",
            _ => "avx2",
        }
    }
}

/// Where and how one computation runs.
pub struct Runtime {
    pool: Arc<Pool>,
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
        let idle = pools
            .iter()
            .position(|(owner, pool)| (*owner, pool.threads.current_num_threads()) == wanted);
        let pool = if let Some(at) = idle {
            pools.swap_remove(at).1
        } else {
            Arc::new(Pool::new(wanted.1)?)
        };
        pool.interrupted.store(false, Ordering::Relaxed);
        Ok(Self { pool, done: 0.into(), total: 0.into(), kernels })
    }

    pub fn threads(&self) -> usize {
        self.pool.threads.current_num_threads()
    }

    /// Runs `job` on this runtime's threads.
    pub fn run<T: Send>(&self, job: impl FnOnce() -> T + Send) -> T {
        self.pool.threads.install(job)
    }

    /// Runs `job` while the calling thread keeps asking `should_stop`.
    ///
    /// After a yes, the job's next [`Self::checkpoint`] fails, or it is cut short before a task.
    pub fn run_until(&self, job: &mut (dyn FnMut() + Send), should_stop: &mut dyn FnMut() -> bool) {
        let (sender, receiver) = mpsc::channel::<()>();
        self.pool.threads.in_place_scope(|scope| {
            // Nothing is sent: the job's end, or its panic, drops the sender.
            scope.spawn(move |_| {
                if let Err(panic) = catch_unwind(AssertUnwindSafe(job))
                    && !panic.is::<Error>()
                {
                    resume_unwind(panic);
                }
                drop(sender);
            });
            while receiver.recv_timeout(POLL_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
                if self.checkpoint().is_ok() && should_stop() {
                    self.pool.interrupted.store(true, Ordering::Relaxed);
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
        if self.pool.interrupted.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
        pools.add((std::process::id(), Arc::clone(&self.pool)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_to_stop_ends_the_tasks_of_one_job_only() {
        let tasks = AtomicUsize::new(0);
        let runtime = Runtime::new(1, Kernels::portable()).unwrap();
        let mut job = || {
            parallel::for_each(0..10, |_| {
                tasks.fetch_add(1, Ordering::Relaxed);
                while runtime.checkpoint().is_ok() {
                    std::thread::yield_now();
                }
            });
        };
        runtime.run_until(&mut job, &mut || tasks.load(Ordering::Relaxed) > 0);
        assert_eq!(tasks.load(Ordering::Relaxed), 1);
        drop(runtime);
        let runtime = Runtime::new(1, Kernels::portable()).unwrap();
        assert_eq!(runtime.run(|| parallel::map(0..3, |task| task)), [0, 1, 2]);
    }
}
