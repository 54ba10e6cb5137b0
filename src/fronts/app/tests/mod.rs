//! The window, driven as a user would. The harness also fails on a glyph that no font has,
//! and on a control with no name for a screen reader.

mod first_minute;
mod fit;
mod models;
mod monkey;
mod own_targets;
mod teaching;

use std::time::{Duration, Instant};

use egui::accesskit::Role;
use egui::{Key, Modifiers};
use egui_kittest::Harness;
use egui_kittest::kittest::Queryable;

use super::*;
use crate::fronts::worker::State;
use crate::runs::method::Stage;
use crate::runs::preset::GALLERY;

type Window = Harness<'static, App>;

/// On the opening demo, or on a preset with the Details shown.
fn window(preset: Option<&str>) -> Window {
    let launch = Launch {
        document: preset
            .map(|text| Document::new(Preset::from_ron(text).unwrap(), "rings".as_ref())),
        threads: Some(2),
        has_details: preset.is_some(),
        ..Launch::default()
    };
    Harness::builder()
        .with_size([1280.0, 720.0])
        .with_step_dt(0.02)
        .build_eframe(|context| App::new(&context.egui_ctx, None, launch).unwrap())
}

/// The deadline only keeps a broken build from hanging.
#[track_caller]
fn until(window: &mut Window, condition: impl Fn(&Snapshot) -> bool) {
    let deadline = Instant::now() + Duration::from_secs(600);
    window.run_steps(2);
    while !window.state().settled_snapshot().is_some_and(&condition) {
        assert!(Instant::now() < deadline, "the window never got there");
        std::thread::sleep(Duration::from_millis(10));
        window.step();
    }
    window.step();
}

#[track_caller]
fn finish(window: &mut Window) {
    until(window, |snapshot| snapshot.state == State::Done);
}

#[track_caller]
fn click(window: &mut Window, labels: &[&str]) {
    for label in labels {
        window.get_by_label(label).click_accesskit();
        window.run_steps(8);
    }
}

#[track_caller]
fn type_into(window: &mut Window, role: Role, label: &str, text: &str) {
    window.get_by_role_and_label(role, label).focus();
    window.run_steps(2);
    window.key_press_modifiers(Modifiers::COMMAND, Key::A);
    window.event(egui::Event::Text(text.to_owned()));
    window.run_steps(2);
    window.key_press(Key::Enter);
    window.run_steps(3);
}

/// Answers a dialog for a path, whether or not the desktop has one.
#[track_caller]
fn give_path(window: &mut Window, path: &std::path::Path) {
    if window.query_by_label("Type a path instead").is_some() {
        click(window, &["Type a path instead"]);
    }
    type_into(window, Role::TextInput, "Path", &path.display().to_string());
}

fn snapshot(window: &Window) -> &Snapshot {
    window.state().session.snapshot().unwrap()
}

fn press(window: &mut Window, key: Key) {
    window.key_press(key);
    window.run_steps(4);
}

/// Where a point of the plane is on the target's plot.
fn place(window: &Window, [x, y]: [f64; 2]) -> egui::Pos2 {
    let rect = window.get_by_label("Target plot").rect();
    let bounds = window.state().canvas.view().window.unwrap().0;
    rect.lerp_inside(egui::vec2(
        ((x - bounds.min[0]) / bounds.size()[0]) as f32,
        ((bounds.max[1] - y) / bounds.size()[1]) as f32,
    ))
}

#[test]
fn pick_run_pause_edit_save_and_reopen() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mine.ron");
    let mut window =
        window(Some("(target: Rings(), sampler: GmmLrds(updates: 1000000, stop_early: false))"));
    click(&mut window, &["Target family", "Two modes"]);
    until(&mut window, |snapshot| {
        snapshot.stage == Some(Stage::Training) && snapshot.progress.0 > 0
    });

    click(&mut window, &["Pause"]);
    until(&mut window, |snapshot| snapshot.state == State::Paused);
    let updates = snapshot(&window).progress.0;
    let mcmc_seconds = snapshot(&window).seconds[Stage::Mcmc as usize];
    click(&mut window, &["Step"]);
    until(&mut window, |snapshot| snapshot.progress.0 == updates + 1);

    click(&mut window, &["Advanced sampler settings"]);
    type_into(&mut window, Role::SpinButton, "Updates", "40");
    click(&mut window, &["Play"]);
    finish(&mut window);
    assert_eq!(
        snapshot(&window).seconds[Stage::Mcmc as usize],
        mcmc_seconds,
        "the chains ran again"
    );
    window.get_by_label("rings •");

    click(&mut window, &["File ▾", "Save to a typed path…"]);
    type_into(
        &mut window,
        Role::TextInput,
        "Path",
        &format!("\"{}\"", path.with_extension("").display()),
    );
    let saved =
        Preset::from_ron("(target: TwoModes(), sampler: GmmLrds(updates: 40, stop_early: false))")
            .unwrap();
    assert_eq!(Preset::open(&path).unwrap(), saved);
    window.get_by_label("mine");

    click(&mut window, &["Gallery", "phi4"]);
    assert_eq!(window.state().document.preset, Preset::open("phi4").unwrap());
    click(&mut window, &["File ▾", "mine.ron"]);
    finish(&mut window);
    let estimate = &snapshot(&window).conclusion.as_ref().unwrap().estimate;
    assert_eq!(
        estimate.raw,
        crate::run(&saved, crate::methods::nn::Backend::Fused).unwrap().mode_weights.raw
    );
}

#[test]
fn a_wrong_file_or_setting_is_explained_and_the_work_stays() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("wrong.ron");
    std::fs::write(&path, "(\n  target: Phi4(beta: -1),\n)").unwrap();
    let mut window = window(Some("(target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    finish(&mut window);
    click(&mut window, &["File ▾", "Open a typed path…"]);
    type_into(&mut window, Role::TextInput, "Path", &path.display().to_string());
    window
        .get_by_label_contains("wrong.ron, line 2: `target.beta` must be from 0.1 to 1000, not -1");
    click(&mut window, &["Dismiss"]);

    window.state_mut().document.preset.set(&[("target", "Rings()")]).unwrap();
    finish(&mut window);
    type_into(&mut window, Role::SpinButton, "Radius 1", "1");
    window.get_by_label_contains("`target.radii.1` must differ");
    assert!(snapshot(&window).conclusion.is_some());
    window.key_press_modifiers(Modifiers::COMMAND, Key::Z);
    window.run_steps(3);
    assert!(window.query_by_label_contains("must differ").is_none());
}

#[test]
fn unsaved_changes_are_not_lost_unasked() {
    let mut window = window(Some("(target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    type_into(&mut window, Role::SpinButton, "Seed", "7");
    click(&mut window, &["Gallery", "checkerboard", "Cancel"]);
    assert_eq!(window.state().document.preset.seed, 7);
    let restored = Document::restore(window.state().document.store()).unwrap();
    assert!(restored.is_edited() && restored.preset.seed == 7);
    click(&mut window, &["Gallery", "checkerboard", "Discard them"]);
    assert_eq!(window.state().document.title(), "checkerboard");
}

#[test]
fn the_quit_key_asks_about_unsaved_changes() {
    let mut window = window(Some("(target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    window.state_mut().document.preset.seed = 7;
    let sent = |window: &Window, command| {
        window.output().viewport_output[&egui::ViewportId::ROOT].commands.contains(&command)
    };
    window.input_mut().events.push(egui::Event::Key {
        key: Key::Q,
        physical_key: None,
        pressed: true,
        repeat: false,
        modifiers: Modifiers::COMMAND,
    });
    window.step();
    assert!(sent(&window, egui::ViewportCommand::Close));
    // eframe answers that command with this event.
    let viewport = window.input_mut().viewports.entry(egui::ViewportId::ROOT).or_default();
    viewport.events.push(egui::ViewportEvent::Close);
    window.step();
    assert!(sent(&window, egui::ViewportCommand::CancelClose));
    window.run_steps(2);
    window.get_by_label("Unsaved changes");
}

#[test]
fn the_file_menu_takes_a_table_where_drops_do_not_arrive() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("line.csv");
    std::fs::write(&path, "x,y\n0,1.1\n1,2.9\n2,5.2\n3,6.8\n").unwrap();
    let mut window = window(Some("(target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    click(&mut window, &["File ▾", "Open a table or a picture…"]);
    give_path(&mut window, &path);
    models::await_label(&mut window, "It begins as");
    click(&mut window, &["Data: start a model of it"]);
    assert!(matches!(
        window.state().document.preset.target,
        crate::problems::target::TargetSpec::Model(_)
    ));
}

#[test]
fn a_field_keeps_its_focus_while_findings_above_it_come_and_go() {
    let mut window = window(Some("(target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    finish(&mut window);
    window.get_by_role_and_label(Role::SpinButton, "Seed").focus();
    window.run_steps(2);
    window.state_mut().session.send(crate::fronts::worker::Command::Reset);
    until(&mut window, |snapshot| snapshot.scenes.chains.is_none());
    assert!(window.get_by_role_and_label(Role::SpinButton, "Seed").is_focused());
}

#[test]
fn saving_a_hand_written_preset_keeps_its_comments() {
    let folder = tempfile::tempdir().unwrap();
    let [path, copy] = ["mine.ron", "copy.ron"].map(|name| folder.path().join(name));
    let text = "// For Monday.\n(seed: 1, target: Rings()) // three of them\n";
    std::fs::write(&path, text).unwrap();
    let mut document = Document::open(&path).unwrap();
    document.preset.seed = 5;
    for path in [path, copy] {
        document.save(&path).unwrap();
        assert_eq!(std::fs::read_to_string(path).unwrap(), text.replace('1', "5"));
    }
}

#[test]
fn a_restart_rereads_a_file_that_has_no_unsaved_changes() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mine.ron");
    let mut document = Document::welcome();
    document.save(&path).unwrap();
    std::fs::write(&path, "(seed: 9, target: Rings())").unwrap();
    assert_eq!(Document::restore(document.store()).unwrap().preset.seed, 9);
}

#[test]
fn a_failed_run_leaves_the_window_working() {
    let mut window =
        window(Some("(target: TwoModes(dim: 2), sampler: GmmLrds(rate: 10, loss: LogVariance))"));
    until(&mut window, |snapshot| matches!(snapshot.state, State::Failed(_)));
    window.get_by_label_contains("The run stopped: training diverged");
    click(&mut window, &["Advanced sampler settings", "Reset Learning rate"]);
    finish(&mut window);
    click(&mut window, &["Train more"]);
    window.key_press(Key::Space);
    window.key_press(Key::Space);
    click(&mut window, &["Reset"]);
    until(&mut window, |snapshot| {
        snapshot.state == State::Paused && snapshot.scenes.sampler.is_none()
    });
}

#[test]
fn a_race_is_ticked_run_sorted_and_exported() {
    let folder = tempfile::tempdir().unwrap();
    let mut window = window(Some("(samples: 4096, target: TwoModes(dim: 4), sampler: Smc())"));
    finish(&mut window);
    click(
        &mut window,
        &["Compare", "Tick none", "MALA", "GMM-LRDS, Fast", "PDDS", "of evaluations"],
    );
    type_into(&mut window, Role::SpinButton, "Budget for each sampler", "1");
    type_into(&mut window, Role::SpinButton, "Seeds", "2");
    click(&mut window, &["Start the race"]);
    until(&mut window, |snapshot| snapshot.scenes.race.is_some() && snapshot.state == State::Done);
    window.get_by_label("weights merely uniform");
    let is_last = |window: &Window| {
        window.get_by_label("16.67% ± 0.00%").rect().top()
            > window.get_by_label("Sort by ESS").rect().top() + 50.0
    };
    assert!(!is_last(&window));
    click(&mut window, &["Sort by Raw error"]);
    assert!(is_last(&window));
    click(&mut window, &["Cost", "Distances", "Bounds", "Export table ▾", "Save as CSV…"]);
    give_path(&mut window, &folder.path().join("race"));
    assert!(
        std::fs::read_to_string(folder.path().join("race.csv")).unwrap().contains("\nMALA,0.1666")
    );
}

#[test]
fn an_energy_a_model_and_a_field_draw_in_every_view_at_any_zoom() {
    draw_in_every_view_at_any_zoom(["rings-gmm-vs-ebm", "planet", "phi4"]);
}

#[test]
#[ignore = "takes about a minute"]
fn long_every_built_in_draws_in_every_view_at_any_zoom() {
    // These differ from others only in their numbers.
    let alike = ["sonar", "german-credit", "breast-cancer", "checkerboard-ebm", "rings-ebm"];
    let is_alike =
        |name| alike.contains(&name) || (name.ends_with("-paper") && name != "two-modes-paper");
    let shown = GALLERY.iter().filter(|built_in| !built_in.is_sweep() && !is_alike(built_in.name));
    draw_in_every_view_at_any_zoom(shown.map(|built_in| built_in.name));
}

fn draw_in_every_view_at_any_zoom(names: impl IntoIterator<Item = &'static str>) {
    let mut window = window(Some("(target: TwoModes(dim: 1), sampler: ReferenceIs())"));
    click(
        &mut window,
        &["Advanced target settings", "Advanced MCMC settings", "Advanced sampler settings", "Log"],
    );
    finish(&mut window);
    for name in names {
        let preset = &mut window.state_mut().document.preset;
        *preset = Preset::open(name).unwrap();
        preset
            .set(&[
                ("samples", "256"),
                ("sampler.updates", "2"),
                ("sampler.batch", "64"),
                ("reference_samples.samples", "2048"),
            ])
            .unwrap();
        // A model's full check takes up to a minute.
        if matches!(preset.target, crate::problems::target::TargetSpec::Model(_)) {
            preset.set(&[("check.effort", "0.05")]).unwrap();
        }
        let has_energy = preset
            .set(&[
                ("sampler.energy.classifier_updates", "2"),
                ("sampler.energy.likelihood_updates", "2"),
            ])
            .is_ok();
        finish(&mut window);
        if has_energy {
            click(&mut window, &["Energy", "Negatives"]);
            until(&mut window, |snapshot| {
                snapshot.scenes.level.as_ref().is_some_and(|level| level.negatives.len() >= 64)
            });
            window.get_by_label("Swap rate");
            window.get_by_label("Timeline").set_value_accesskit(0.5);
            until(&mut window, |snapshot| {
                snapshot.scenes.level.as_ref().is_some_and(|level| level.data.is_some())
            });
            click(&mut window, &["Pipeline"]);
        }
        click(
            &mut window,
            &["Traces", "Table", "Draws", "Enlarge MCMC", "Shrink MCMC", "Diffusion"],
        );
        until(&mut window, |snapshot| snapshot.scenes.flow.is_some());
        click(
            &mut window,
            &[
                "Play",
                "Pause",
                "Next stage",
                "Show the noising",
                "Show the denoising",
                "Diagnostics",
            ],
        );
        until(&mut window, |snapshot| snapshot.scenes.misfit.is_some());
        click(&mut window, &["Results"]);
        until(&mut window, |snapshot| snapshot.scenes.pairs.is_some());
        click(&mut window, &["Pipeline"]);
    }
    let centre = window.get_by_label("Target plot").rect().center();
    for factor in [1e-30, 1e30] {
        window.hover_at(centre);
        window.event(egui::Event::Zoom(factor));
        window.drag_at(centre);
        window.hover_at(centre + egui::vec2(900.0, 40.0));
        window.drop_at(centre + egui::vec2(900.0, 40.0));
        finish(&mut window);
        let size = window.state().canvas.view().window.unwrap().0.size();
        assert!(size[0].is_normal() && (size[0] > 50.0) == (factor < 1.0), "{size:?}");
    }
    click(&mut window, &["Fit", "Coordinates"]);
    until(&mut window, |snapshot| {
        snapshot.scenes.target.as_ref().is_some_and(|target| {
            target.plane.labels[1] == target.problem.space.coordinates[1].name
        })
    });
}
