//! Starting another program, and passing requests to it.

use std::io::{BufReader, Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::ThreadId;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use super::Program;
use super::family::Family;
use super::protocol::{AnswerError, Shape, excerpt};
use crate::ground::halt::{Halt, Outcome};

/// What is kept of the program's standard error, to explain a failure.
const KEPT_BYTES: usize = 4096;
/// How long a program that has stopped answering gets to finish its last words.
const GRACE: Duration = Duration::from_millis(300);

/// Every system's pipes hold this much, so writing it never waits for the program.
const PIPE_BYTES: usize = 4096;

/// The pipes are worked by threads of their own, so that a program that hangs cannot hang this one.
pub struct Process {
    name: String,
    family: Family,
    requests: Sender<(Vec<u8>, Shape)>,
    answers: Receiver<Result<Vec<f64>, AnswerError>>,
    complaints: Arc<Mutex<Vec<u8>>>,
    /// Disconnects once standard error is closed.
    silence: Receiver<()>,
    timeout: Duration,
    failure: Option<String>,
    /// The thread whose request ended it, unless it hung.
    ended_by: Option<ThreadId>,
}

impl Process {
    pub fn start(program: &Program) -> Outcome<Self> {
        let name = program.command_line();
        let folder = crate::ground::io::text_to_path(&program.folder);
        let failed = |error: std::io::Error| {
            Halt::Failed(format!("cannot start `{name}` in {}: {error}", program.folder))
        };
        // Whether a relative path starts before or after the change of folder differs by system.
        let given = Path::new(&program.command[0]);
        let path = if given.components().count() > 1 {
            std::path::absolute(folder.join(given)).map_err(failed)?
        } else if cfg!(windows) && given == Path::new("python3") {
            // There, that name is missing from a venv, and only opens the Store outside one.
            "python".into()
        } else {
            given.to_owned()
        };
        let mut command = Command::new(path);
        command
            .args(&program.command[1..])
            .current_dir(folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let family = Family::start(command).map_err(failed)?;
        let input = family.child().stdin().take();
        let output = family.child().stdout().take();
        let errors = family.child().stderr().take();
        let (requests, inbox) = bounded::<(Vec<u8>, Shape)>(1);
        let (outlet, answers) = bounded(1);
        let (voice, silence) = bounded(0);
        let process = Self {
            name: name.clone(),
            family,
            requests,
            answers,
            complaints: Arc::default(),
            silence,
            timeout: Duration::from_secs_f64(program.timeout),
            failure: None,
            ended_by: None,
        };
        let complaints = Arc::clone(&process.complaints);
        let converse = move || {
            let (Some(mut input), Some(mut output)) = (input, output.map(BufReader::new)) else {
                return;
            };
            for (request, shape) in inbox {
                // A program that has gone may have left an answer that says why.
                let mut write = || drop(input.write_all(&request));
                let mut read = || drop(outlet.send(shape.read_answer(&mut output)));
                if request.len() <= PIPE_BYTES {
                    write();
                    read();
                } else {
                    // A program that answers as it reads stops reading once its output is full.
                    std::thread::scope(|scope| {
                        scope.spawn(write);
                        read();
                    });
                }
            }
        };
        let listen = move || {
            let (Some(mut errors), mut buffer, _voice) = (errors, [0; KEPT_BYTES], voice) else {
                return;
            };
            while let Ok(count @ 1..) = errors.read(&mut buffer) {
                let mut kept = complaints.lock().unwrap_or_else(PoisonError::into_inner);
                kept.extend_from_slice(&buffer[..count]);
                let excess = kept.len().saturating_sub(KEPT_BYTES);
                kept.drain(..excess);
            }
        };
        std::thread::Builder::new()
            .spawn(converse)
            .and(std::thread::Builder::new().spawn(listen))
            .map_err(failed)?;
        Ok(process)
    }

    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// Whether it failed at another thread's points, which says nothing of this one's. A hang counts
    /// for all, or each would wait it out in turn.
    pub fn has_failed_elsewhere(&self) -> bool {
        self.ended_by.is_some_and(|thread| thread != std::thread::current().id())
    }

    /// For each point, its value and perhaps its gradient. After a failure the program is stopped,
    /// and every call gives the same message.
    pub fn ask(&mut self, request: Vec<u8>, shape: Shape) -> Result<Vec<f64>, String> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        drop(self.requests.send((request, shape)));
        let answer = self.answers.recv_timeout(self.timeout);
        let has_ended = !matches!(answer, Ok(Ok(_)) | Err(RecvTimeoutError::Timeout));
        self.ended_by = has_ended.then(|| std::thread::current().id());
        let cause = match answer {
            Ok(Ok(numbers)) => return Ok(numbers),
            Ok(Err(AnswerError::Nonsense(nonsense))) => nonsense,
            Err(RecvTimeoutError::Timeout) => format!(
                "gave no whole answer in {} s. It must flush its output after each; if it is only slow, raise `target.timeout`",
                self.timeout.as_secs_f64()
            ),
            Ok(Err(AnswerError::Closed)) | Err(RecvTimeoutError::Disconnected) => {
                self.silence.recv_timeout(GRACE).unwrap_or_default();
                std::thread::sleep(GRACE / 10);
                self.family
                    .child()
                    .try_wait()
                    .ok()
                    .flatten()
                    .map_or("closed its output".to_owned(), |status| format!("ended ({status})"))
            }
        };
        self.family.stop();
        let said = String::from_utf8_lossy(
            &self.complaints.lock().unwrap_or_else(PoisonError::into_inner),
        )
        .into_owned();
        let last = said
            .lines()
            .rfind(|line| !line.trim().is_empty())
            .map(|line| format!(". Its last message was `{}`", excerpt(line)));
        Err(self
            .failure
            .insert(format!("the program `{}` {cause}{}", self.name, last.unwrap_or_default()))
            .clone())
    }
}
