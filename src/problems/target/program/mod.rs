//! A density that another program computes. Only a permit from the user starts it.

mod family;
mod process;
mod protocol;

use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};

pub use self::family::stop_programs;
use self::process::Process;
use self::protocol::{Framing, Shape};
use super::{
    BuildContext, Coordinate, MAX_BATCH, MAX_DIM, ModeSource, Space, Target, TargetSettings,
};
use crate::ground::density::{Cost, Density, Request};
use crate::ground::halt::{Halt, Outcome};
use crate::ground::math::lanes::{PACK, Pack};
use crate::ground::settings::{Field, Form, Invalid, Settings};

/// What a point is taken to cost: about ten microseconds, for its way to the program and back.
const OPERATIONS: usize = 80_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Program {
    /// The program and its arguments. No shell reads them.
    pub command: Vec<String>,
    /// Where it runs.
    pub folder: String,
    pub dim: usize,
    pub gradient: bool,
    pub timeout: f64,
    /// The most points in one request.
    pub batch: usize,
    pub framing: Framing,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub coordinates: Vec<Coordinate>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub starts: Vec<Vec<f64>>,
}

impl Default for Program {
    fn default() -> Self {
        Self {
            command: Vec::new(),
            folder: ".".to_owned(),
            dim: 2,
            gradient: true,
            timeout: 30.0,
            batch: PACK,
            framing: Framing::Text,
            coordinates: Vec::new(),
            starts: Vec::new(),
        }
    }
}

impl Program {
    /// Whether a permit for `other` covers this.
    pub fn is_same_command(&self, other: &Self) -> bool {
        (&self.command, &self.folder) == (&other.command, &other.folder)
    }

    /// The command as one line, in which nothing can hide.
    pub fn command_line(&self) -> String {
        let word = |word: &String| {
            let is_plain = !word.is_empty()
                && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-./=:+,@".contains(c));
            if is_plain { word.clone() } else { format!("{word:?}") }
        };
        self.command.iter().map(word).collect::<Vec<String>>().join(" ")
    }
}

impl Settings for Program {
    fn describe(&mut self, form: &mut dyn Form) {
        let default = Self::default();
        form.edit(
            Field::new("dim", "Dimension", "The number of coordinates.").integer(1, MAX_DIM),
            &mut self.dim,
            default.dim,
        );
        let help = "Whether the program can give the gradient. Without it, a run takes several times as many evaluations.";
        form.edit(
            Field::new("gradient", "Gives gradients", help),
            &mut self.gradient,
            default.gradient,
        );
        let help =
            "Seconds to wait for each answer, the first one with the program's start included.";
        form.edit(
            Field::new("timeout", "Timeout", help).scale(0.1, 86_400.0).advanced(),
            &mut self.timeout,
            default.timeout,
        );
        let help =
            "The most points in one request. A vectorised program is far faster with thousands.";
        form.edit(
            Field::new("batch", "Batch", help).integer(1, MAX_BATCH).advanced(),
            &mut self.batch,
            default.batch,
        );
        let help =
            "How numbers pass to the program and back. Binary is faster, if the program reads it.";
        form.edit(
            Field::new("framing", "Framing", help).choice::<Framing>().advanced(),
            &mut self.framing,
            default.framing,
        );
    }

    fn paths(&mut self) -> Vec<&mut String> {
        vec![&mut self.folder]
    }

    fn check(&self) -> Result<(), Invalid> {
        Space::check(self.dim, &self.coordinates, &self.starts).map(drop)
    }
}

impl TargetSettings for Program {
    fn build(&self, context: &BuildContext<'_>) -> Outcome<Target> {
        if self.command.is_empty() {
            return Err(Halt::Failed(
                "`target.command` is empty; it should be like [\"python3\", \"density.py\"]"
                    .to_owned(),
            ));
        }
        if !context.permit.is_some_and(|permit| permit.is_same_command(self)) {
            return Err(Halt::Failed(format!(
                "this target needs the program `{}`, which has not been started. If you trust it, pass --allow-program, or allow it in the window's Target panel",
                self.command_line()
            )));
        }
        let density = ProgramDensity {
            program: self.clone(),
            process: Mutex::new(Some(Process::start(self)?)),
        };
        let space = Space::new(self.dim, &self.coordinates);
        let modes = ModeSource::Unknown { starts: self.starts.clone(), landmarks: Vec::new() };
        Ok(Target {
            has_user_gradient: self.gradient,
            ..Target::new(Arc::new(density), space, modes)
        })
    }

    fn starts_mut(&mut self) -> Option<&mut Vec<Vec<f64>>> {
        Some(&mut self.starts)
    }
}

struct ProgramDensity {
    program: Program,
    /// `None` once a failed one has been given up; the next request then starts another.
    process: Mutex<Option<Process>>,
}

impl ProgramDensity {
    fn ask(&self, points: &[f64], shape: Shape) -> Outcome<Vec<f64>> {
        let request = shape.encode(points);
        let mut slot = self.process.lock().unwrap_or_else(PoisonError::into_inner);
        let process = slot
            .take()
            .filter(|process| !process.has_failed_elsewhere())
            .map_or_else(|| Process::start(&self.program), Ok)?;
        slot.insert(process).ask(request, shape).map_err(Halt::Failed)
    }
}

impl Density for ProgramDensity {
    fn dim(&self) -> usize {
        self.program.dim
    }

    fn evaluate(&self, request: Request<'_>, _scratch: &mut Vec<Pack>) -> Outcome<()> {
        let Program { dim, batch, framing, gradient, .. } = self.program;
        request.answer_by_rows(dim, batch, |points, values, gradients| {
            let mut gradients = gradients.filter(|_| gradient);
            let shape =
                Shape { count: values.len(), dim, wants_gradient: gradients.is_some(), framing };
            let answer = self.ask(points, shape)?;
            for (index, row) in answer.chunks_exact(shape.answer_width()).enumerate() {
                values[index] = row[0];
                if let Some(gradients) = &mut gradients {
                    gradients[index * dim..][..dim].copy_from_slice(&row[1..]);
                }
            }
            Ok(())
        })
    }

    fn cost(&self) -> Cost {
        Cost {
            is_slow: true,
            batch_size: self.program.batch,
            can_fail: true,
            operations: OPERATIONS,
            has_gradient: self.program.gradient,
        }
    }

    fn recover(&self) {
        let mut slot = self.process.lock().unwrap_or_else(PoisonError::into_inner);
        slot.take_if(|process| process.has_failed());
    }
}
