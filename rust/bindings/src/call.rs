//! Runs a computation without the GIL, and maps what can go wrong to Python exceptions.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use cuminc_core::kernels::Kernels;
use cuminc_core::lists::{OutOfMemory, joined};
use cuminc_core::{Error, Runtime};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;

pyo3::create_exception!(
    cuminc._core,
    Failure,
    PyException,
    "Its arguments are a kind, a message, and the numbers of the columns or parameters at fault."
);

fn failure(kind: &'static str, message: String, culprits: Vec<usize>) -> PyErr {
    Failure::new_err((kind, message, culprits))
}

pub fn to_python(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Invalid(_) => failure("invalid", message, Vec::new()),
        Error::NotFinite { column } => failure("not finite", message, [column].into()),
        Error::Singular { parameter, aliases } => {
            failure("singular", message, joined(&[&[parameter], &aliases[..]]))
        }
        Error::Interrupted | Error::Threads(_) => failure("system", message, Vec::new()),
    }
}

pub fn invalid(message: impl Into<String>) -> PyErr {
    to_python(Error::Invalid(message.into()))
}

/// `_runtime.Runtime`.
#[derive(FromPyObject)]
pub struct Settings {
    threads: usize,
    portable: bool,
    /// Takes the count of steps, and raises in a thread that is to stop but gets no signals.
    poll: Py<PyAny>,
}

impl Settings {
    pub fn kernels(&self) -> Kernels {
        if self.portable { Kernels::portable() } else { Kernels::detect() }
    }
}

/// Runs `job` on the library's threads, while this one looks out for Ctrl-C.
pub fn run<T: Send>(
    py: Python<'_>,
    settings: &Settings,
    job: impl FnOnce(&Runtime) -> cuminc_core::Result<T> + Send,
) -> PyResult<T> {
    let mut job = Some(job);
    let mut result = None;
    run_detached(py, settings, &mut |runtime| result = job.take().map(|job| job(runtime)))?;
    result.unwrap_or(Err(Error::Interrupted)).map_err(to_python)
}

/// The part of [`run`] that is compiled once, and not for each job.
fn run_detached(
    py: Python<'_>,
    settings: &Settings,
    job: &mut (dyn FnMut(&Runtime) + Send),
) -> PyResult<()> {
    // Python forks only with the GIL, so holding it here keeps a fork from copying a held lock.
    let runtime = Runtime::new(settings.threads, settings.kernels()).map_err(to_python)?;
    let mut signal = None;
    let outcome = py.detach(|| {
        let mut should_stop = || {
            let poll = |py: Python<'_>| {
                py.check_signals().and_then(|()| settings.poll.call1(py, runtime.steps())).err()
            };
            signal = Python::try_attach(poll).flatten();
            signal.is_some()
        };
        catch_unwind(AssertUnwindSafe(|| {
            runtime.run_until(&mut || job(&runtime), &mut should_stop);
        }))
    });
    match signal {
        Some(signal) => Err(signal),
        None => outcome.map_err(|panic| of_panic(&*panic)),
    }
}

/// Runs `work` on this thread, for copies of inputs and results that may not fit in memory.
pub fn guarded<T>(work: impl FnOnce() -> T) -> PyResult<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| of_panic(&*panic))
}

fn of_panic(panic: &(dyn Any + Send)) -> PyErr {
    if let Some(OutOfMemory(bytes)) = panic.downcast_ref() {
        let message = format!("could not get another {} MB of memory", bytes.div_ceil(1_000_000));
        return failure("memory", message, Vec::new());
    }
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("unknown");
    failure("internal", format!("internal error, please report it: {text}"), Vec::new())
}

/// The vector instructions that this processor gets.
#[pyfunction]
pub fn kernel_name() -> &'static str {
    Kernels::detect().name()
}
