//! The one timeline. What it runs along depends on the pictures that are shown.

use egui::{Slider, Ui};

use super::{charts, theme};
use crate::fronts::lesson::Pane;
use crate::fronts::worker::{Snapshot, State, WALK_STEPS, level_at};

/// The time to play from noise to samples, at watching speed.
const NOISE_SECONDS: f64 = 7.0;
const CHAIN_STEPS_PER_SECOND: f64 = 4.0;
/// Within a chain's step, the moment when its proposal's fate is shown.
const FATE: f64 = 0.55;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Clock {
    #[default]
    Training,
    Noising,
    Denoising,
    /// The energy's noise levels.
    Levels,
    /// The steps of the chains that a lesson plays.
    Chain,
    /// A race or a sweep, which can be followed but not wound back.
    Study,
}

impl Clock {
    pub fn of(panes: &[Pane]) -> Self {
        let clock = |pane: &Pane| match pane {
            Pane::Walk | Pane::Tally => Some(Self::Chain),
            Pane::Noising => Some(Self::Noising),
            Pane::Diffusion => Some(Self::Denoising),
            Pane::Energy | Pane::Gmm | Pane::Ebm => Some(Self::Levels),
            _ => None,
        };
        panes.iter().find_map(clock).unwrap_or_default()
    }

    /// Where a still picture says the most.
    fn resting_position(self) -> f64 {
        match self {
            Self::Noising => 0.4,
            Self::Denoising => 0.6,
            Self::Chain => (60.0 + FATE) / WALK_STEPS as f64,
            _ => 1.0,
        }
    }
}

#[derive(Default)]
pub struct Playhead {
    clock: Clock,
    /// From 0 to 1 along the timeline, for the clocks that are animations.
    position: f64,
    is_playing: bool,
    /// The frame of training that is looked back on, and the run that it belongs to.
    frame: Option<(usize, u64)>,
}

impl Playhead {
    /// With `plays`, an animation starts at once.
    pub fn new(clock: Clock, plays: bool) -> Self {
        let is_playing = plays && matches!(clock, Clock::Noising | Clock::Denoising | Clock::Chain);
        Self {
            clock,
            is_playing,
            position: if is_playing { 0.0 } else { clock.resting_position() },
            frame: None,
        }
    }

    pub fn clock(&self) -> Clock {
        self.clock
    }

    /// From 0, pure noise, to 1, the samples.
    pub fn noise_time(&self) -> f64 {
        match self.clock {
            Clock::Noising => 1.0 - self.position,
            Clock::Denoising => self.position,
            _ => Clock::Denoising.resting_position(),
        }
    }

    /// Likewise, for the energy.
    pub fn energy_time(&self) -> f64 {
        if self.clock == Clock::Levels { self.position } else { 1.0 }
    }

    /// In steps.
    pub fn chain_time(&self) -> f64 {
        WALK_STEPS as f64
            * if self.clock == Clock::Chain {
                self.position
            } else {
                Clock::Chain.resting_position()
            }
    }

    pub fn frame(&self) -> Option<usize> {
        self.frame.map(|(frame, _)| frame)
    }

    /// The noise levels of the animation, if it has any yet.
    fn levels<'a>(&self, snapshot: &'a Snapshot) -> Option<&'a [f64]> {
        match self.clock {
            Clock::Noising | Clock::Denoising => Some(&snapshot.scenes.paths.as_ref()?.noise),
            Clock::Levels => Some(&snapshot.scenes.energy.as_ref()?.noise),
            _ => None,
        }
    }

    /// Whether the transport drives an animation. Until that has a finished run to show, it drives the run.
    pub fn has_transport(&self, snapshot: Option<&Snapshot>) -> bool {
        snapshot.is_some_and(|snapshot| match self.clock {
            Clock::Chain => true,
            _ => snapshot.state == State::Done && self.levels(snapshot).is_some(),
        })
    }

    pub fn is_playing(&self) -> bool {
        self.is_playing
    }

    pub fn toggle(&mut self) {
        self.is_playing = !self.is_playing;
        if self.is_playing && self.position >= 1.0 {
            self.position = 0.0;
        }
    }

    /// Stops at this place, from 0 to 1.
    pub fn seek(&mut self, position: f64) {
        (self.position, self.is_playing) = (position.clamp(0.0, 1.0), false);
    }

    /// To the next noise level, or to the next proposal and its fate.
    pub fn step(&mut self, snapshot: &Snapshot) {
        self.seek(match self.levels(snapshot) {
            Some(levels) => {
                (level_at(self.position, levels.len() - 1) + 1) as f64 / (levels.len() - 1) as f64
            }
            None => ((self.chain_time().floor() + 1.0 + FATE) / WALK_STEPS as f64).fract(),
        });
    }

    pub fn advance(&mut self, ui: &Ui, snapshot: Option<&Snapshot>, speed: f64) {
        if !self.is_playing || !self.has_transport(snapshot) {
            return;
        }
        let seconds = speed * f64::from(ui.input(|input| input.unstable_dt).min(0.1));
        if self.clock == Clock::Chain {
            self.position =
                (self.position + seconds * CHAIN_STEPS_PER_SECOND / WALK_STEPS as f64).fract();
        } else {
            self.position = (self.position + seconds / NOISE_SECONDS).min(1.0);
            self.is_playing = self.position < 1.0;
        }
        ui.ctx().request_repaint_after_secs(0.016);
    }

    /// Across all the width that there is.
    pub fn timeline(&mut self, ui: &mut Ui, snapshot: Option<&Snapshot>) {
        let (name, help) = match self.clock {
            Clock::Training => {
                ("Training", "Drag back to see the sampler as it was earlier in its training.")
            }
            Clock::Noising => (
                "Noising",
                "From the chains' draws to pure noise. Behind them is the reference, noised to this level.",
            ),
            Clock::Denoising => (
                "Denoising",
                "From pure noise to samples. Behind them is the reference, noised to this level.",
            ),
            Clock::Levels => {
                ("Noise", "The energy is learnt at every level of noise, from the most to none.")
            }
            Clock::Chain => ("Steps", "These are real chains, played back slowly."),
            Clock::Study => ("Progress", "How far the race or the sweep has come."),
        };
        ui.label(theme::note(name)).on_hover_text(help);
        ui.spacing_mut().slider_width = (ui.available_width() - 96.0).max(30.0);
        let mut slide = |is_enabled: bool, slider: Slider<'_>| {
            ui.add_enabled(is_enabled, slider.show_value(false))
                .accessible_name("Timeline")
                .on_hover_text(help)
                .changed()
        };
        let levels = snapshot.and_then(|snapshot| self.levels(snapshot));
        let reading = match self.clock {
            Clock::Training => {
                let (last, run) = snapshot
                    .map_or((0, 0), |snapshot| (snapshot.frames.saturating_sub(1), snapshot.run));
                self.frame.take_if(|(frame, of)| *of != run || *frame >= last);
                let mut frame = self.frame().unwrap_or(last.max(1));
                if slide(last > 0, Slider::new(&mut frame, 0..=last.max(1))) {
                    self.frame = Some((frame, run));
                }
                let moment = snapshot.and_then(|snapshot| snapshot.scenes.sampler.as_ref()?.moment);
                moment.map_or("latest".to_owned(), |update| format!("update {update}"))
            }
            Clock::Study => {
                let share = snapshot.and_then(|snapshot| {
                    snapshot
                        .racing
                        .or(snapshot.sweeping.map(|(done, all)| done as f64 / all as f64))
                });
                let is_done = snapshot.is_some_and(|snapshot| {
                    snapshot.scenes.race.is_some() || snapshot.scenes.sweep.is_some()
                });
                let mut share = share.unwrap_or(f64::from(is_done));
                slide(false, Slider::new(&mut share, 0.0..=1.0));
                format!("{:.0}%", 100.0 * share)
            }
            _ => {
                self.is_playing &= !slide(
                    levels.is_some() || self.clock == Clock::Chain,
                    Slider::new(&mut self.position, 0.0..=1.0),
                );
                let time =
                    if self.clock == Clock::Noising { 1.0 - self.position } else { self.position };
                match levels {
                    Some(levels) => format!(
                        "noise σ = {}",
                        charts::two_digits(levels[level_at(time, levels.len() - 1)])
                    ),
                    None if self.clock == Clock::Chain => {
                        format!("step {}", self.chain_time() as usize)
                    }
                    None => String::new(),
                }
            }
        };
        ui.label(theme::note(reading));
    }
}
