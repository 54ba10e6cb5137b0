//! What a newcomer meets, and the pictures that explain a run.

use super::*;
use crate::problems::target::TargetSpec;

/// Every text that is painted.
fn painted(window: &Window) -> Vec<String> {
    let text = |clipped: &egui::epaint::ClippedShape| match &clipped.shape {
        egui::Shape::Text(text) => Some(text.galley.text().to_owned()),
        _ => None,
    };
    window.output().shapes.iter().filter_map(text).collect()
}

fn count(window: &Window, text: &str) -> usize {
    painted(window).iter().filter(|own| *own == text).count()
}

#[test]
fn it_opens_on_four_pictures_one_chart_and_a_tour_and_then_rests() {
    let mut window = window(None);
    finish(&mut window);
    assert_eq!(
        capture::offered(&window.ctx),
        ["Mode weights chart", "Target plot", "MCMC plot", "Reference plot", "Sampler plot"]
    );
    window.get_by_label_contains("Learned Reference-based Diffusion Sampler");
    window.get_by_label_contains("MCMC was off: it said 33.3% for mode 0");
    // Three modes, on the chains' picture and on the fit's.
    assert_eq!(count(&window, "33.3%") + count(&window, "33.4%"), 6);
    let raw = snapshot(&window).conclusion.as_ref().unwrap().estimate.raw[0];
    assert!((raw - 0.6).abs() < 0.025 && count(&window, &crate::ground::words::percent(raw)) > 0);

    click(&mut window, &["Take the tour"]);
    (0..6).for_each(|_| click(&mut window, &["On with the tour"]));
    window.get_by_label("Take the tour");
    click(&mut window, &["Details"]);
    finish(&mut window);
    window.get_by_label("26.7% astray");
    // `run` fails if frames keep being asked for.
    window.run_steps(60);
    window.run();
}

#[test]
fn details_are_remembered() {
    struct Disk(std::collections::HashMap<String, String>);
    impl eframe::Storage for Disk {
        fn get_string(&self, key: &str) -> Option<String> {
            self.0.get(key).cloned()
        }
        fn set_string(&mut self, key: &str, value: String) {
            self.0.insert(key.to_owned(), value);
        }
        fn remove_string(&mut self, key: &str) {
            self.0.remove(key);
        }
        fn flush(&mut self) {}
    }
    let mut window = window(None);
    let mut disk = Disk(Default::default());
    for has_details in [true, false] {
        click(&mut window, &["Details"]);
        eframe::App::save(window.state_mut(), &mut disk);
        let reopened = App::new(&egui::Context::default(), Some(&disk), Launch::default()).unwrap();
        assert_eq!(reopened.chrome.has_details, has_details);
    }
}

#[test]
fn pointing_at_a_mode_or_its_bar_lights_it_up() {
    let mut window = window(Some("(samples: 2048, target: Mixture(), sampler: ReferenceIs())"));
    finish(&mut window);
    let bars = window.get_by_label("Mode weights chart").rect();
    let places = [
        (place(&window, [3.0, -1.5]), Some(1)),
        (place(&window, [0.0, -1.5]), None),
        (bars.right_center() - egui::vec2(20.0, 0.0), Some(2)),
    ];
    for (place, mode) in places {
        window.hover_at(place);
        window.run_steps(3);
        assert_eq!(highlight::lit(&window.ctx), mode);
    }
}

#[test]
fn a_pinned_run_stays_and_going_back_to_it_computes_nothing() {
    let mut window = window(Some(
        "(samples: 2048, target: TwoModes(dim: 2, weight: 0.8), sampler: GmmLrds(updates: 20))",
    ));
    finish(&mut window);
    let first = snapshot(&window).conclusion.clone().unwrap();
    click(&mut window, &["Pin this run"]);
    window.get_by_role_and_label(Role::Slider, "Weight 0 slider").set_value_accesskit(0.3);
    finish(&mut window);
    window.get_by_label("Weight 0 0.8 → 0.3");
    window.get_by_label("Pinned sampler plot");
    assert!(count(&window, "80.0%") > 0 && count(&window, "30.0%") > 0, "{:?}", painted(&window));
    window.get_by_role_and_label(Role::Slider, "Weight 0 slider").set_value_accesskit(0.8);
    finish(&mut window);
    assert!(std::sync::Arc::ptr_eq(&first, snapshot(&window).conclusion.as_ref().unwrap()));
}

#[test]
fn next_stage_stops_after_each_stage() {
    let mut window =
        window(Some("(samples: 2048, target: TwoModes(dim: 2), sampler: GmmLrds(updates: 20))"));
    finish(&mut window);
    click(&mut window, &["Reset"]);
    for stage in [Stage::Reference, Stage::Training, Stage::Check] {
        until(&mut window, |snapshot| snapshot.state == State::Paused);
        click(&mut window, &["Next stage"]);
        until(&mut window, |snapshot| {
            snapshot.state == State::Paused && snapshot.stage >= Some(stage)
        });
        assert_eq!(snapshot(&window).stage, Some(stage));
    }
}

#[test]
fn an_example_replaces_the_description_and_an_unused_parameter_goes() {
    let mut window = window(Some("(target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    click(&mut window, &["Gallery", "formula", "Examples ▾", "Two wells"]);
    assert!(window.state().document.preset.description.is_empty());
    window.get_by_role_and_label(Role::Slider, "tilt");
    type_into(&mut window, Role::MultilineTextInput, "Log-density", "-barrier * x^2 - ");
    assert!(window.query_by_role_and_label(Role::Slider, "tilt").is_none());
    click(&mut window, &["Functions ▾", "abs"]);
    window.event(egui::Event::Text("y".to_owned()));
    window.run_steps(2);
    press(&mut window, Key::Escape);
    let TargetSpec::Formula(formula) = &window.state().document.preset.target else { panic!() };
    assert_eq!(formula.log_density.replace('\n', ""), "-barrier * x^2 - abs(y)");
    assert_eq!(formula.parameters.keys().collect::<Vec<_>>(), ["barrier"]);
}

#[test]
fn plots_work_at_any_scale_and_offset() {
    for (centre, width, label) in
        [(1_126_259_462.42, 5e-4, "x0 − 1126259462.4"), (3e-12, 1e-13, "x0")]
    {
        let [left, right] = [centre - 20.0 * width, centre + 20.0 * width];
        let formula = format!(
            "logsumexp(normal_lpdf(x, {left:e}, {width:e}), normal_lpdf(x, {right:e}, {width:e})) + normal_lpdf(y + (x - {centre:e}) / {width:e} / 30, 2, 1)"
        );
        let mut window = window(Some(&format!(
            "(samples: 2048, target: Formula(log_density: {formula:?}), sampler: ReferenceIs(components: 2, covariance: Full))"
        )));
        finish(&mut window);
        assert_eq!(count(&window, label), 4);
        let scenes = &snapshot(&window).scenes;
        let fit = scenes.fit.as_ref().unwrap();
        for heat in [scenes.target_heat.as_ref().unwrap(), &fit.heat] {
            let middle = &heat.linear[heat.size[1] / 2 * heat.size[0]..][..heat.size[0]];
            assert_eq!(middle.windows(2).filter(|pair| pair[0] < 64 && pair[1] >= 64).count(), 2);
        }
        // Two standard deviations of 16,384 correlated draws.
        let reach = fit.ellipses[0].axes[0][0].hypot(fit.ellipses[0].axes[1][0]);
        assert!((reach / width - 2.0).abs() < 0.1, "{reach}");
    }
}

#[test]
fn a_mode_without_chains_keeps_its_own_true_weight() {
    let formula = "logsumexp(-4 * ((x + 3)^2 + y^2), -4 * ((x - 3)^2 + y^2), -4 * (x^2 + (y - 4)^2) + log(2))";
    let mut window = window(Some(&format!(
        "(samples: 2048, target: Formula(log_density: {formula:?}, starts: [[-3, 0], [3, 0]]), sampler: ReferenceIs())"
    )));
    finish(&mut window);
    let target = snapshot(&window).scenes.target.as_ref().unwrap();
    assert_eq!(target.names[2], "missed");
    assert!(
        crate::ground::math::weights::total_variation(&target.weights, &[0.25, 0.25, 0.5]) < 1e-3
    );
}

#[test]
fn the_diagnostics_show_a_reference_with_the_wrong_weights_and_the_noising_ends_in_noise() {
    let mut window = window(Some(
        "(samples: 4096, target: TwoModes(dim: 2, weight: 0.8), sampler: GmmLrds(recipe: Guided, components: 2, updates: 0))",
    ));
    click(&mut window, &["Diagnostics"]);
    until(&mut window, |snapshot| snapshot.scenes.importance.is_some());
    let scenes = &snapshot(&window).scenes;
    assert_eq!(
        scenes.importance.as_ref().unwrap().histogram.iter().map(|bin| bin[1]).sum::<f64>(),
        4096.0
    );
    for (mode, ratio) in [(0, 1.6_f64), (1, 0.4)] {
        let draws =
            scenes.misfit.as_ref().unwrap().draws[1].iter().filter(|draw| draw.mode == mode);
        let mean = crate::ground::math::weights::mean(
            &draws.map(|draw| draw.target - draw.reference).collect::<Vec<f64>>(),
        );
        assert!((mean - ratio.ln()).abs() < 0.02, "{mean}");
    }
    click(&mut window, &["Diffusion", "Show the noising"]);
    until(&mut window, |snapshot| snapshot.scenes.noising.is_some());
    // The modes lie at ±1, so the draws and the noise both have a spread of about 1. There are 512.
    let paths = snapshot(&window).scenes.noising.as_ref().unwrap();
    let pairs = || paths.levels[0].iter().zip(paths.levels.last().unwrap());
    let spread = pairs().map(|(noise, _)| noise[0] * noise[0]).sum::<f64>() / 512.0;
    let between = pairs().filter(|(noise, _)| noise[0].abs() < 0.3).count();
    assert!(
        (spread - 1.0).abs() < 4.0 * (2.0_f64 / 512.0).sqrt() && between > 80,
        "{spread}, {between}"
    );
}
