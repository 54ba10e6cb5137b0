//! Runs the lab on threads of its own, while the calling thread answers its calls of the density.

// crossbeam's channels yield before they block, which on a busy machine costs milliseconds a call.
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};

use bytemuck::{cast_slice, pod_collect_to_vec};
use lrds_lab::binding::{self, Remote};
use lrds_lab::{Error, LogDensity, Samples};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes};

/// The most points in one call.
const BATCH_SIZE: usize = 4096;
/// How often signals are looked at and progress is shown.
const TICK: Duration = Duration::from_millis(100);

enum Message {
    /// The reply holds the values, and then any gradients.
    Evaluate {
        points: Vec<f64>,
        wants_gradient: bool,
        reply: Sender<Vec<f64>>,
    },
    Done(Box<Result<(Samples, Vec<String>), Error>>),
}

/// The density, as the lab's threads see it.
struct Relay {
    dim: usize,
    starts: Vec<Vec<f64>>,
    outbox: Sender<Message>,
}

impl LogDensity for Relay {
    fn dim(&self) -> usize {
        self.dim
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        self.starts.clone()
    }

    fn batch_size(&self) -> usize {
        BATCH_SIZE
    }

    fn log_density(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let mut value = [f64::NAN];
        self.log_densities(x, &mut value, Some(gradient)).map_or(f64::NAN, |()| value[0])
    }

    fn log_densities(
        &self,
        points: &[f64],
        values: &mut [f64],
        gradients: Option<&mut [f64]>,
    ) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        let (reply, answer) = channel();
        self.outbox.send(Message::Evaluate {
            points: points.to_vec(),
            wants_gradient: gradients.is_some(),
            reply,
        })?;
        let answer = answer.recv()?;
        let (own, slopes) = answer.split_at(values.len());
        values.copy_from_slice(own);
        gradients.unwrap_or_default().copy_from_slice(slopes);
        Ok(())
    }
}

/// Stops the run however the call ends.
struct StopOnDrop(Remote);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.stop();
    }
}

type Numbers<'py> = Bound<'py, PyByteArray>;
type Output<'py> = (String, Vec<String>, Numbers<'py>, Numbers<'py>, Vec<usize>);

fn numbers<'py>(py: Python<'py>, values: &[f64]) -> Numbers<'py> {
    PyByteArray::new(py, cast_slice(values))
}

/// See `_native.pyi`.
#[pyfunction]
fn run<'py>(
    py: Python<'py>,
    job: String,
    density: Option<(Bound<'py, PyAny>, usize, Vec<Vec<f64>>)>,
    draws: Option<&[u8]>,
    show: Bound<'py, PyAny>,
) -> PyResult<Output<'py>> {
    let (outbox, mut inbox) = channel();
    let (evaluate, relay) = density
        .map(|(evaluate, dim, starts)| (evaluate, Relay { dim, starts, outbox: outbox.clone() }))
        .unzip();
    let draws = draws.map(<[u8]>::to_vec);
    let remote = StopOnDrop(Remote::default());
    let own = remote.0.clone();
    std::thread::Builder::new().spawn(move || {
        drop(outbox.send(Message::Done(Box::new(binding::run(&job, relay, draws, &own)))))
    })?;

    let mut shown = Instant::now();
    let outcome = loop {
        let inbox = &mut inbox;
        match (py.detach(move || inbox.recv_timeout(TICK)), &evaluate) {
            (Ok(Message::Evaluate { points, wants_gradient, reply }), Some(evaluate)) => {
                let answer = evaluate.call1((numbers(py, &points), wants_gradient))?;
                drop(reply.send(pod_collect_to_vec(answer.cast::<PyBytes>()?.as_bytes())));
            }
            (Ok(Message::Done(outcome)), _) => break *outcome,
            (Err(RecvTimeoutError::Disconnected), _) => {
                return Err(PyRuntimeError::new_err("the run ended without a result"));
            }
            _ => {}
        }
        py.check_signals()?;
        if shown.elapsed() >= TICK {
            show.call1(remote.0.progress())?;
            shown = Instant::now();
        }
    };
    let (samples, names) = outcome.map_err(|error| match error {
        Error::Input(message) => PyValueError::new_err(message),
        other => PyRuntimeError::new_err(other.to_string()),
    })?;
    let Samples { points, log_weights, modes, report, .. } = samples;
    Ok((report.to_json(), names, numbers(py, &points.concat()), numbers(py, &log_weights), modes))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(run, module)?)
}
