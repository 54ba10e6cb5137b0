//! Nothing overlaps, and nothing is cut off, on a small projector.

use egui::{LayerId, Rect, Shape, vec2};
use egui_kittest::kittest::by;

use super::*;
use crate::fronts::lesson::Lesson;

const SMALL: [f32; 2] = [1024.0, 600.0];
/// Rounding to pixels may move things this far.
const SLACK: f32 = 1.5;

fn overlap(a: Rect, b: Rect) -> bool {
    a.intersect(b).size().min_elem() > SLACK
}

/// Texts and controls that run into each other, or are cut off where no scroll bar leads to the rest.
fn flaws(window: &Window) -> Vec<String> {
    let screen = window.ctx.content_rect();
    let bars: Vec<Rect> =
        window.query_all(by().role(Role::ScrollBar)).map(|bar| bar.rect()).collect();
    let is_cut = |rect: Rect, clip: Rect| {
        (0..2).any(|axis| {
            let scrolls = |bar: &Rect| {
                (bar.height() > bar.width()) == (axis == 1)
                    && clip.expand(16.0).contains(bar.center())
            };
            let [low, high] =
                [clip.min.max(screen.min), clip.max.min(screen.max)].map(|corner| corner[axis]);
            (rect.min[axis] < low - SLACK || rect.max[axis] > high + SLACK)
                && !bars.iter().any(scrolls)
        })
    };
    let mut flaws = Vec::new();
    let mut texts: Vec<(Rect, &str)> = Vec::new();
    let mut shapes: Vec<(&Shape, Rect)> =
        window.output().shapes.iter().map(|clipped| (&clipped.shape, clipped.clip_rect)).collect();
    while let Some((shape, clip)) = shapes.pop() {
        match shape {
            Shape::Vec(inner) => shapes.extend(inner.iter().map(|shape| (shape, clip))),
            Shape::Text(text) if text.visual_bounding_rect().is_positive() => {
                let (rect, words) = (text.visual_bounding_rect(), text.galley.text());
                flaws.extend(
                    (text.galley.elided || is_cut(rect, clip))
                        .then(|| format!("{words:?} is cut off at {rect}")),
                );
                let hit = texts.iter().filter(|(other, _)| overlap(*other, rect.intersect(clip)));
                flaws.extend(
                    hit.map(|(_, other)| format!("{words:?} overlaps {other:?} at {rect}")),
                );
                texts.push((rect.intersect(clip), words));
            }
            _ => {}
        }
    }
    let controls: Vec<egui::WidgetRect> = window.ctx.viewport(|viewport| {
        let widgets = viewport.prev_pass.widgets.get_layer(LayerId::background());
        widgets
            .filter(|widget| widget.sense.senses_click() && widget.interact_rect.is_positive())
            .copied()
            .collect()
    });
    let is_bar = |rect: Rect| {
        rect.size().min_elem() < 12.0 || bars.iter().any(|bar| bar.expand(2.0).contains_rect(rect))
    };
    let controls: Vec<&egui::WidgetRect> =
        controls.iter().filter(|control| !is_bar(control.rect)).collect();
    for (index, control) in controls.iter().enumerate() {
        let rect = control.interact_rect;
        flaws.extend(
            (control.rect.width() > rect.width() + SLACK
                && bars.iter().all(|bar| bar.height() > bar.width()))
            .then(|| format!("the control at {} is cut off", control.rect)),
        );
        let is_apart = |other: Rect| {
            !overlap(rect, other) || rect.contains_rect(other) || other.contains_rect(rect)
        };
        let hit = controls[..index].iter().filter(|other| !is_apart(other.interact_rect));
        flaws.extend(
            hit.map(|other| format!("the controls at {rect} and {} overlap", other.interact_rect)),
        );
    }
    flaws
}

fn look(window: &mut Window, place: &str, found: &mut Vec<String>) {
    window.run_steps(12);
    finish(window);
    window.run_steps(2);
    found.extend(flaws(window).into_iter().map(|flaw| format!("{place}: {flaw}")));
}

#[test]
fn a_window_that_is_far_too_small_has_flaws() {
    let mut window = window(Some("(target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    window.set_size(vec2(640.0, 400.0));
    let mut found = Vec::new();
    look(&mut window, "", &mut found);
    assert!(
        ["cut off", "overlap"].iter().all(|kind| found.iter().any(|flaw| flaw.contains(kind))),
        "{found:#?}"
    );
}

#[test]
fn the_views_of_two_presets_fit_a_small_screen() {
    assert_views_fit(&["welcome", "formula"]);
}

#[test]
#[ignore = "takes about half a minute"]
fn long_every_view_fits_a_small_screen() {
    assert_views_fit(&[
        "welcome",
        "phi4",
        "formula",
        "rings-ebm",
        "forty-modes",
        "paint",
        "ionosphere",
    ]);
}

fn assert_views_fit(names: &[&str]) {
    let mut window = window(Some("(target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    window.set_size(SMALL.into());
    let mut found = Vec::new();
    for &name in names {
        let mut preset = Preset::open(name).unwrap();
        preset
            .set(&[
                ("samples", "2048"),
                ("sampler.updates", "20"),
                ("check.survey", "false"),
                ("check.rescue", "false"),
            ])
            .unwrap();
        drop(preset.set(&[
            ("sampler.energy.classifier_updates", "4"),
            ("sampler.energy.likelihood_updates", "4"),
        ]));
        window.state_mut().document = Document::untitled(preset, name.to_owned());
        for has_details in [false, true] {
            window.state_mut().chrome.has_details = has_details;
            for (tab, view, _) in window.state().tabs() {
                window.state_mut().tab = tab;
                look(&mut window, &format!("{name}, {view}, details {has_details}"), &mut found);
            }
            window.state_mut().tab = Tab::Pipeline;
        }
    }
    window.state_mut().document.preset = Preset::from_ron("(samples: 2048, target: TwoModes(dim: 2), sampler: ReferenceIs(), sweep: (vary: \"target.weight\", values: [0.2, 0.7]))").unwrap();
    finish(&mut window);
    for labels in [
        &["Pin this run"][..],
        &["Unpin", "Take the tour"],
        &["Compare", "Tick none", "MALA", "SMC", "GMM-LRDS, Fast", "Start the race"],
        &["Sweep", "Start the sweep"],
    ] {
        click(&mut window, labels);
        look(&mut window, &labels.join(", "), &mut found);
    }
    assert!(found.is_empty(), "{found:#?}");
}

#[test]
fn models_and_their_pictures_fit_a_small_screen() {
    let mut window = window(Some("(target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    window.set_size(SMALL.into());
    let mut found = Vec::new();
    for name in ["galaxies", "sensors", "mueller-brown", "double-well-4", "phi4-lattice"] {
        let mut preset = Preset::open(name).unwrap();
        preset
            .set(&[
                ("samples", "2048"),
                ("sampler", "ReferenceIs()"),
                ("reference_samples.samples", "4096"),
                ("check.survey", "false"),
                ("check.effort", "0.01"),
            ])
            .unwrap();
        window.state_mut().document = Document::untitled(preset, name.to_owned());
        for (tab, has_details) in [
            (Tab::Results, false),
            (Tab::Pipeline, true),
            (Tab::Evidence, true),
            (Tab::Results, true),
        ] {
            let app = window.state_mut();
            (app.tab, app.chrome.has_details) = (tab, has_details);
            look(&mut window, &format!("{name}, {tab:?}, details {has_details}"), &mut found);
        }
        window.get_by_label("Portrait plot");
    }
    assert!(found.is_empty(), "{found:#?}");
}

#[test]
fn a_clicker_leads_through_the_first_lesson_and_each_page_fits_a_small_screen() {
    click_through(&Lesson::built_in()[..1]);
}

#[test]
#[ignore = "takes about two minutes"]
fn long_a_clicker_leads_through_every_lesson_and_each_page_fits_a_small_screen() {
    click_through(Lesson::built_in());
}

fn click_through(lessons: &[Lesson]) {
    let mut window = window(Some("(target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    window.set_size(SMALL.into());
    window.state_mut().is_still = true;
    click(&mut window, &["Learn", "Begin lesson 1"]);
    let mut found = Vec::new();
    let mut look_both_ways = |window: &mut Window, words: &str| {
        for _ in 0..2 {
            look(
                window,
                &format!(
                    "{:?}, presenting {}",
                    window.state().learn_view.place(),
                    window.state().chrome.is_presenting()
                ),
                &mut found,
            );
            window.get_by_label_contains(words);
            press(window, Key::F5);
        }
    };
    for lesson in lessons {
        for (index, part) in lesson.steps.iter().flat_map(|step| step.parts.iter().enumerate()) {
            assert_eq!(window.state().learn_view.place().unwrap().1, Page::Part(index));
            look_both_ways(&mut window, &format!("{}{}", part.text, part.question));
            press(&mut window, Key::PageDown);
        }
        look_both_ways(&mut window, &lesson.recap[0]);
        press(&mut window, Key::ArrowRight);
    }
    assert!(found.is_empty(), "{found:#?}");
}

#[test]
fn a_result_from_python_is_shown_without_its_density_until_it_is_closed() {
    let path =
        std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/result-v1.lrds");
    let mut window = window(Some("(target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    window.set_size(SMALL.into());
    let context = window.ctx.clone();
    let App { files, document, .. } = window.state_mut();
    files.open(&context, &path, document);
    super::models::await_label(&mut window, "Trust the reweighted mode weights");
    window.run_steps(4);
    assert_eq!(flaws(&window), Vec::<String>::new());
    window.get_by_label("Pair plot of the samples");
    window.get_by_label_contains("70.");
    click(&mut window, &["Back to the lab"]);
    assert!(window.state().files.result.is_none());
}
