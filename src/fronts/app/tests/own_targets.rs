use egui::vec2;

use super::*;
use crate::problems::target::TargetSpec;

fn weights(window: &mut Window) -> Vec<f64> {
    finish(window);
    snapshot(window).scenes.target.as_ref().unwrap().truth.weights().to_vec()
}

fn drag(window: &mut Window, from: [f64; 2], to: [f64; 2]) {
    let from = place(window, from);
    let to = place(window, to);
    window.hover_at(from);
    window.drag_at(from);
    (1..=4).for_each(|step| window.hover_at(from.lerp(to, step as f32 / 4.0)));
    window.drop_at(to);
    window.run_steps(30);
}

#[test]
fn a_formula_is_typed_mended_slid_saved_and_reopened() {
    let folder = tempfile::tempdir().unwrap();
    let mut window = window(Some("(samples: 2048, target: Formula())"));
    type_into(
        &mut window,
        Role::MultilineTextInput,
        "Log-density",
        "-(x^2 - 4)^2 - y^2 + tilt * x",
    );
    click(&mut window, &["Make tilt a slider"]);
    assert!(weights(&mut window)[0] < 0.03);
    window.get_by_role_and_label(Role::Slider, "tilt").set_value_accesskit(0.0);
    assert!((weights(&mut window)[0] - 0.5).abs() < 1e-3);

    click(&mut window, &["Click start points on the plot"]);
    drag(&mut window, [-2.0, 0.0], [-2.0, 0.0]);
    assert_eq!(weights(&mut window).len(), 2);
    assert!(window.query_all_by_label_contains("Found a peak at (").next().is_some());
    window.get_by_role_and_label(Role::ComboBox, "Rescue").click_accesskit();
    window.run_steps(8);
    click(&mut window, &["Off", "Weights on a log scale"]);
    assert_eq!(weights(&mut window).len(), 1);
    window.get_by_label_contains("was never shown to the sampler");
    click(&mut window, &["Add a start point there"]);
    assert_eq!(weights(&mut window).len(), 2);
    assert!(snapshot(&window).conclusion.as_ref().unwrap().verdict.warnings.is_empty());

    let path = folder.path().join("run.lrds");
    let raw = snapshot(&window).conclusion.as_ref().unwrap().estimate.raw.clone();
    click(&mut window, &["Export ▾", "The trained run…"]);
    give_path(&mut window, &path);
    until(&mut window, |snapshot| snapshot.export_outcome.is_some());
    window.get_by_label_contains("Saved the run to");
    click(&mut window, &["File ▾", "Open a typed path…"]);
    give_path(&mut window, &path);
    click(&mut window, &["Discard them"]);
    finish(&mut window);
    assert_eq!(snapshot(&window).conclusion.as_ref().unwrap().estimate.raw, raw);
    assert!(window.state().document.preset_path().is_none());
}

#[test]
fn a_mixture_is_shaped_and_a_density_painted_with_the_pointer() {
    let mut window = window(Some(
        "(samples: 1024, target: Mixture(components: [(mean: [-4, 0], covariance: Diagonal([1, 0.25])), (mean: [4, 0])]), sampler: ReferenceIs())",
    ));
    finish(&mut window);
    click(&mut window, &["Edit"]);
    drag(&mut window, [0.0, 3.0], [0.0, 3.0]);
    drag(&mut window, [4.0, 0.0], [4.0, -2.0]);
    drag(&mut window, [-2.0, 0.0], [-2.0, 2.0]);
    window.hover_at(place(&window, [-4.0, 0.0]));
    window.event(egui::Event::MouseWheel {
        unit: egui::MouseWheelUnit::Point,
        delta: vec2(0.0, 208.0),
        phase: egui::TouchPhase::Move,
        modifiers: Modifiers::NONE,
        source: egui::MouseWheelSource::Trackpad,
    });
    window.run_steps(30);
    assert!((weights(&mut window)[0] - 0.5).abs() < 0.02);
    let TargetSpec::Mixture(mixture) = window.state().document.preset.target.clone() else {
        panic!()
    };
    let [turned, moved, added] = &mixture.components[..] else { panic!("{mixture:?}") };
    // Variances of 2 and ¼, at 45°.
    for (found, wanted) in
        [(turned.covariance.entry(0, 1), 0.875), (moved.mean[1], -2.0), (added.mean[1], 3.0)]
    {
        assert!((found - wanted).abs() < 0.15, "{mixture:?}");
    }

    click(&mut window, &["Target family", "Paint"]);
    finish(&mut window);
    click(&mut window, &["Clear"]);
    until(&mut window, |snapshot| matches!(snapshot.state, State::Failed(_)));
    drag(&mut window, [-3.0, 2.0], [3.0, 2.0]);
    drag(&mut window, [0.0, -2.0], [0.0, -2.0]);
    assert!(matches!(weights(&mut window)[..], [line, dot] if line.max(dot) > 0.9));
}

#[test]
#[cfg(unix)]
fn a_program_waits_for_consent() {
    let folder = tempfile::tempdir().unwrap();
    let mut window = window(Some(&format!(
        r#"(target: Program(command: ["touch", "started"], folder: {:?}))"#,
        folder.path()
    )));
    let has_failed = |words: &'static str| move |snapshot: &Snapshot| matches!(&snapshot.state, State::Failed(message) if message.contains(words));
    until(&mut window, has_failed("has not been started"));
    assert!(!folder.path().join("started").exists());
    click(&mut window, &["Allow and start it"]);
    until(&mut window, has_failed("ended"));
    assert!(folder.path().join("started").exists());
    type_into(&mut window, Role::TextInput, "Command", "touch other");
    until(&mut window, has_failed("has not been started"));
}

#[test]
fn a_frugal_run_shows_no_stage_that_it_lacks() {
    let mut window = window(Some(
        r#"(target: Formula(log_density: "-(x^2 - 4)^2 - y^2"), frugal: (), samples: 1024)"#,
    ));
    finish(&mut window);
    window.get_by_label("Enlarge The samples");
    for details in [false, true] {
        if details {
            click(&mut window, &["Details"]);
        }
        for word in ["MCMC", "eference", "LRDS,", "raining", "Diffusion", "Moved by"] {
            assert!(window.query_all_by_label_contains(word).next().is_none(), "{word}");
        }
    }
}
