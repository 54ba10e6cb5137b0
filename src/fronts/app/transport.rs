//! Play, step, next stage, reset and speed: for the run or, once that is done, a view's animation.

use egui::{Button, Ui};

use super::playhead::Playhead;
use super::session::{Options, Session};
use super::{form, theme};
use crate::fronts::worker::{Command, State};

#[derive(Clone, Copy)]
pub enum Action {
    Play,
    Step,
    NextStage,
    Reset,
}

pub fn act(action: Action, session: &mut Session, playhead: &mut Playhead) {
    let animated = session.snapshot().filter(|&snapshot| playhead.has_transport(Some(snapshot)));
    match (action, animated) {
        (Action::Play, Some(_)) => playhead.toggle(),
        (Action::Step, Some(snapshot)) => playhead.step(snapshot),
        (Action::NextStage, Some(_)) => playhead.seek(1.0),
        (Action::Reset, Some(_)) => playhead.seek(0.0),
        (Action::Play, None) => session.toggle(),
        (Action::Step, None) => session.send(Command::Step),
        (Action::NextStage, None) => session.send(Command::NextStage),
        (Action::Reset, None) => session.send(Command::Reset),
    }
}

pub fn play_button(ui: &mut Ui, session: &mut Session, playhead: &mut Playhead) {
    let (is_playing, help) = match session.state() {
        _ if playhead.has_transport(session.snapshot()) => {
            (playhead.is_playing(), "Play or pause the animation (space).")
        }
        State::Running => (true, "Pause the run (space)."),
        State::Paused => (false, "Go on with the run (space)."),
        State::Done | State::Failed(_) => (false, "Run again from the start (space)."),
    };
    let (mark, name) = if is_playing { ("❚❚", "Pause") } else { ("▶", "Play") };
    let button = theme::primary_button(ui, &format!("{mark} {name}"));
    if ui.add_sized([78.0, 22.0], button).accessible_name(name).on_hover_text(help).clicked() {
        act(Action::Play, session, playhead);
    }
}

pub fn show(ui: &mut Ui, session: &mut Session, playhead: &mut Playhead) {
    play_button(ui, session, playhead);
    let is_animated = playhead.has_transport(session.snapshot());
    let can_go_on = is_animated || matches!(session.state(), State::Running | State::Paused);
    let buttons = [
        (
            "Step",
            Action::Step,
            can_go_on,
            [
                "Do one piece of work: some MCMC steps, an EM iteration or a training update (S).",
                "One step of the animation (S).",
            ],
        ),
        (
            "Next stage",
            Action::NextStage,
            can_go_on,
            ["Finish the present stage, and pause (D).", "Go to the end of the animation (D)."],
        ),
        (
            "Reset",
            Action::Reset,
            true,
            ["Forget all results, and wait.", "Go to the start of the animation."],
        ),
    ];
    for (name, action, is_enabled, helps) in buttons {
        let help = helps[usize::from(is_animated)];
        if ui
            .add_enabled(is_enabled, Button::new(name))
            .on_hover_text(help)
            .on_disabled_hover_text(help)
            .clicked()
        {
            act(action, session, playhead);
        }
    }
    let names = Options::SPEEDS.map(|gear| gear.0);
    let gear = session.options.gear();
    let help = "Hold the run and the animations back, for an audience. The results are the same.";
    let menu = ui.allocate_ui(egui::vec2(102.0, 22.0), |ui| {
        form::wide_choice(ui, "Speed", help, names[gear], &names, Some(gear))
    });
    menu.inner.into_iter().for_each(|gear| session.options.shift(gear));
}
