use super::*;
use crate::fronts::worker::{Ink, Shape};
use crate::problems::target::{Prior, TargetSpec};

fn drop_file(window: &mut Window, path: &std::path::Path) {
    let context = window.ctx.clone();
    let App { files, document, tab, .. } = window.state_mut();
    files.receive(&context, path, document, *tab == Tab::Evidence);
    window.run_steps(4);
}

/// For work that the worker's snapshots do not cover.
#[track_caller]
pub fn await_label(window: &mut Window, words: &str) {
    let deadline = Instant::now() + Duration::from_secs(600);
    while window.query_all_by_label_contains(words).next().is_none() {
        assert!(Instant::now() < deadline, "`{words}` never came");
        std::thread::sleep(Duration::from_millis(10));
        window.step();
    }
}

#[test]
fn a_dropped_table_becomes_a_model_that_is_weighed_against_another() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("line.csv");
    let rows =
        (0..12).map(|x| format!("{x},{}\n", 2.0 * f64::from(x) + 0.3 * f64::from(7 * x).sin()));
    std::fs::write(&path, "x,y\n".to_owned() + &rows.collect::<String>()).unwrap();
    let mut window = window(Some("(samples: 4096, target: TwoModes(dim: 2))"));
    drop_file(&mut window, &path);
    await_label(&mut window, "It begins as normal_lpdf(y, level + slope * (x - 5.5), noise)");
    click(&mut window, &["Data: start a model of it", "Results"]);
    finish(&mut window);
    let portrait = snapshot(&window).scenes.portrait.clone().unwrap();
    let sketch = portrait.as_ref().as_ref().unwrap();
    assert_eq!(sketch.labels, Some(["x", "y"].map(str::to_owned)));
    let curves = sketch.shapes.iter().filter_map(|shape| match shape {
        Shape::Line { points, ink: Ink::Mode(_), .. } => Some(points),
        _ => None,
    });
    assert!(
        curves.clone().count() >= 20 && curves.flatten().all(|[x, y]| (y - 2.0 * x).abs() < 1.0)
    );
    window.get_by_label("Modes by weight");

    click(&mut window, &["Evidence"]);
    finish(&mut window);
    click(&mut window, &["Keep this run"]);
    type_into(&mut window, Role::TextInput, "The sd of coordinate 1", "1 / 1000");
    let TargetSpec::Model(model) = &window.state().document.preset.target else { panic!() };
    assert_eq!(model.coordinates[1].prior, Prior::Normal(0.0, 0.001));
    finish(&mut window);
    await_label(&mut window, "very strongly");

    type_into(
        &mut window,
        Role::MultilineTextInput,
        "Log-likelihood of a row",
        "normal_lpdf(y, level + bend * x^2, noise)",
    );
    await_label(&mut window, "Give bend a prior");
    click(&mut window, &["Give bend a prior"]);
    finish(&mut window);
    assert_eq!(snapshot(&window).conclusion.as_ref().unwrap().modes[0].location.len(), 4);
}

#[test]
fn plots_of_bounded_coordinates_are_in_the_users_units() {
    let mut window = window(Some(
        r#"(samples: 2048, target: Formula(log_density: "2 * log(p) + log(1 - p) + 4 * log(r) - r", coordinates: [(name: "p", min: 0, max: 1), (name: "r", min: 0)]))"#,
    ));
    finish(&mut window);
    let scenes = &snapshot(&window).scenes;
    assert_eq!(scenes.target.as_ref().unwrap().plane.labels, ["p", "r"]);
    assert!(
        scenes
            .sampler
            .as_ref()
            .unwrap()
            .cloud
            .iter()
            .all(|([p, r], _)| (0.0..1.0).contains(p) && *r > 0.0)
    );
    // Beta(3, 2) is 16/9 at its peak, and Gamma(5, 1) is 256/(24 e⁴).
    let expected = (16.0 / 9.0 * 256.0 / 24.0_f64).ln() - 4.0;
    assert!((scenes.target_heat.as_ref().unwrap().log_top - expected).abs() < 0.01);
}
