use super::*;
use crate::fronts::lesson::Lesson;

/// Waits for a file that another thread draws.
fn awaited(window: &mut Window, path: &std::path::Path) -> Vec<u8> {
    give_path(window, path);
    until(window, |_| path.exists());
    std::fs::read(path).unwrap()
}

#[test]
fn a_lesson_holds_its_answer_back_and_its_steps_are_computed_ahead() {
    let mut window = window(Some("(target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    click(&mut window, &["Learn", "Begin lesson 1"]);
    let step = &Lesson::built_in()[0].steps[0];
    assert!(
        window.query_by_label(&step.parts[2].text).is_none()
            && window.query_by_label("Barrier").is_none()
    );
    click(&mut window, &["Next →", "Next →", "Notes"]);
    window.get_by_label(&step.notes);
    window.get_by_role_and_label(Role::Slider, "Barrier").set_value_accesskit(1.0);
    until(&mut window, |snapshot| {
        snapshot
            .scenes
            .walk
            .as_ref()
            .is_some_and(|walk| walk.modes.iter().any(|modes| modes[0] == 1))
    });
    until(&mut window, |snapshot| snapshot.state == State::Done && snapshot.ahead == 0);

    // The first thing that the worker says of another step is its finished run.
    let mut go = |name: &str| {
        window.get_by_label(name).click_accesskit();
        window.step();
        let before = snapshot(&window).run;
        while snapshot(&window).run == before {
            window.step();
        }
        snapshot(&window).conclusion.clone().unwrap()
    };
    let [third, _, again] = ["1.3", "1.2", "1.3"].map(|step| go(&format!("Go to step {step}")));
    assert!(std::sync::Arc::ptr_eq(&third, &again));

    press(&mut window, Key::F5);
    assert!(window.query_by_label("Lessons").is_none());
    window.get_by_label(&Lesson::built_in()[0].steps[2].notes);
    press(&mut window, Key::N);
    press(&mut window, Key::PageUp);
    assert_eq!(window.state().learn_view.place(), Some(((0, 1), Page::Formula)));
    press(&mut window, Key::Escape);
    press(&mut window, Key::F1);
    window.get_by_label("Play or pause");
}

#[test]
fn a_lecturers_own_lesson_opens_beside_its_preset() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("near.ron"),
        "(target: TwoModes(dim: 3), sampler: ReferenceIs())",
    )
    .unwrap();
    let lesson = "(\ntitle: \"Mine\",\nsteps: [(preset: \"near.ron\", text: \"Look.\", control: Choice(setting: \"target.dim\", options: [(\"Five\", \"5\")]))])";
    std::fs::write(folder.path().join("mine.ron"), lesson).unwrap();
    let mut window = window(Some("(target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    click(&mut window, &["File ▾", "Open a typed path…"]);
    give_path(&mut window, &folder.path().join("mine.ron"));
    click(&mut window, &["Five"]);
    until(&mut window, |snapshot| {
        snapshot.scenes.target.as_ref().is_some_and(|target| target.plane.dim() == 5)
    });
}

#[test]
fn a_sweep_fills_in_resumes_and_opens_a_run() {
    let mut window =
        window(Some("(samples: 2048, target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    click(&mut window, &["Sweep", "Setting to vary", "Target: Weight 0"]);
    type_into(&mut window, Role::TextInput, "Values to try", "0.2, 0.7");
    click(&mut window, &["Start the sweep"]);
    let has_done = |runs: usize| {
        move |snapshot: &Snapshot| {
            snapshot.scenes.sweep.as_ref().is_some_and(|sweep| sweep.progress == (runs, runs))
        }
    };
    let seconds = |window: &Window| {
        snapshot(window).scenes.sweep.as_ref().unwrap().curves.last().unwrap().samplers[0].cells[0]
    };
    until(&mut window, has_done(6));
    let first = seconds(&window);
    type_into(&mut window, Role::TextInput, "Values to try", "0.2, 0.7, 0.9");
    click(&mut window, &["Start the sweep"]);
    until(&mut window, has_done(9));
    assert_eq!(seconds(&window), first, "finished runs ran again");
    window.get_by_label_contains("at 0.9: 40.").click_accesskit();
    finish(&mut window);
    window.get_by_label("Target plot");
    assert!(
        (snapshot(&window)
            .conclusion
            .as_ref()
            .unwrap()
            .estimate
            .weighted
            .as_ref()
            .unwrap()
            .mode_weights[0]
            - 0.9)
            .abs()
            < 0.02
    );
}

#[test]
fn training_is_scrubbed_and_plots_leave_as_figures_and_films() {
    let folder = tempfile::tempdir().unwrap();
    let mut window = window(Some(
        "(samples: 2048, target: TwoModes(dim: 2, weight: 0.9), sampler: GmmLrds(updates: 6, rate: 0.05))",
    ));
    finish(&mut window);
    window.get_by_label("Timeline").set_value_accesskit(0.0);
    until(&mut window, |snapshot| snapshot.scenes.sampler.as_ref().unwrap().moment == Some(0));
    let untrained = &snapshot(&window).scenes.sampler.as_ref().unwrap().estimate;
    assert!(
        (untrained.raw[0] - 0.5).abs() < 4.0 * untrained.raw_stderr()[0]
            && snapshot(&window).conclusion.as_ref().unwrap().estimate.raw[0] > 0.75
    );

    for (index, name) in capture::offered(&window.ctx).into_iter().enumerate() {
        click(&mut window, &["Export ▾", &format!("{name}…"), "SVG", "Save the figure…"]);
        let text =
            String::from_utf8(awaited(&mut window, &folder.path().join(format!("{index}.svg"))))
                .unwrap();
        assert!(
            figure::rasterise(&text).is_ok()
                && text.matches("<text").count() > 6
                && text.contains(">density<")
                    == ["Target plot", "Reference plot"].contains(&name.as_str()),
            "{name}"
        );
    }
    click(&mut window, &["Export ▾", "Sampler plot…"]);
    type_into(&mut window, Role::SpinButton, "Width", "500");
    type_into(&mut window, Role::SpinButton, "Height", "300");
    click(&mut window, &["Save the figure…"]);
    let picture =
        image::load_from_memory(&awaited(&mut window, &folder.path().join("plot.png"))).unwrap();
    assert_eq!((picture.width(), picture.height()), (500, 300));
    click(&mut window, &["Export ▾", "Of the training…"]);
    let film = image::codecs::gif::GifDecoder::new(std::io::Cursor::new(awaited(
        &mut window,
        &folder.path().join("film.gif"),
    )))
    .unwrap();
    assert_eq!(image::AnimationDecoder::into_frames(film).count(), 7);
}
