//! A seeded monkey at the window. It does everything but touch the disk or start a program.

use egui_kittest::kittest::{AccessKitNode, NodeT, by};
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::fronts::bench::process_status;
use crate::fronts::worker::Command;
use crate::ground::math::random::Stream;

const ROLES: [Role; 7] = [
    Role::Button,
    Role::CheckBox,
    Role::ComboBox,
    Role::SpinButton,
    Role::Slider,
    Role::TextInput,
    Role::MultilineTextInput,
];
const OFF_LIMITS: [&str; 8] = ["…", "Save", "Allow", "Folder", "Path", "wgpu", "ndarray", "Zoom"];
const WORDS: [&str; 14] = [
    "0",
    "-1",
    "1",
    "2",
    "3",
    "7",
    "0.5",
    "40",
    "NaN",
    "1e300",
    "",
    "1, 2",
    "-x^2 - (y^2 - 4)^2",
    "log(x) - (",
];
const KEYS: [Key; 16] = [
    Key::Space,
    Key::S,
    Key::D,
    Key::N,
    Key::R,
    Key::T,
    Key::F5,
    Key::F1,
    Key::Escape,
    Key::Escape,
    Key::Tab,
    Key::ArrowRight,
    Key::ArrowLeft,
    Key::PageDown,
    Key::OpenBracket,
    Key::CloseBracket,
];
/// Actions between checks.
const ROUND: usize = 50;

fn is_off_limits(node: &AccessKitNode<'_>) -> bool {
    OFF_LIMITS.iter().any(|word| node.label().unwrap_or_default().contains(word))
}

/// Returns what it did.
fn act(window: &mut Window, rng: &mut Xoshiro256PlusPlus) -> String {
    let place = |rng: &mut Xoshiro256PlusPlus| {
        egui::pos2(rng.random_range(310.0..940.0), rng.random_range(250.0..420.0))
    };
    match rng.random_range(0..20) {
        0 | 1 => {
            // Tab reaches the controls that are off limits, and Space would press them.
            let is_barred = |node: &AccessKitNode<'_>| node.is_focused() && is_off_limits(node);
            let key = match *KEYS.choose(rng).unwrap() {
                Key::Space if window.query(by().predicate(is_barred)).is_some() => Key::Escape,
                key => key,
            };
            window.key_press(key);
            format!("{key:?}")
        }
        2 => {
            let key = *[
                Key::Z,
                Key::Z,
                Key::Y,
                Key::Num1,
                Key::Num2,
                Key::Num3,
                Key::Num4,
                Key::Num5,
                Key::Num6,
                Key::Num7,
                Key::Num8,
            ]
            .choose(rng)
            .unwrap();
            window.key_press_modifiers(Modifiers::COMMAND, key);
            format!("Ctrl+{key:?}")
        }
        3 if window.state().tab == Tab::Pipeline && !egui::Popup::is_any_open(&window.ctx) => {
            let from = place(rng);
            let to = place(rng);
            window.hover_at(from);
            window.event(egui::Event::Zoom(rng.random_range(0.5..2.0)));
            window.drag_at(from);
            window.hover_at(to);
            window.drop_at(to);
            "a drag".to_owned()
        }
        4 => {
            let built_in = GALLERY.choose(rng).unwrap();
            let context = window.ctx.clone();
            let app = window.state_mut();
            app.files.request(
                &context,
                Intent::Load(Box::new(Document::built_in(built_in))),
                &mut app.document,
            );
            format!("open {}", built_in.name)
        }
        _ => use_a_control(window, rng),
    }
}

fn use_a_control(window: &mut Window, rng: &mut Xoshiro256PlusPlus) -> String {
    let is_usable = |node: &AccessKitNode<'_>| {
        ROLES.contains(&node.role()) && !node.is_disabled() && !is_off_limits(node)
    };
    let nodes: Vec<_> = window.query_all(by().predicate(is_usable)).collect();
    // What has just opened comes last, and gets more than its share.
    let is_asking = window.state().files.is_asking()
        || window.state().chrome.shows_gallery
        || egui::Popup::is_any_open(&window.ctx);
    let Some(node) = nodes
        [if is_asking { nodes.len().saturating_sub(rng.random_range(2..20)) } else { 0 }..]
        .choose(rng)
    else {
        return "nothing".to_owned();
    };
    let inner = node.accesskit_node();
    let word = *WORDS.choose(rng).unwrap();
    let done = format!("{:?} {:?} {word}", inner.role(), inner.label());
    match inner.role() {
        Role::Slider => node.set_value_accesskit(
            inner.min_numeric_value().unwrap_or(0.0)
                + rng.random::<f64>() * inner.max_numeric_value().unwrap_or(1.0),
        ),
        Role::SpinButton | Role::TextInput | Role::MultilineTextInput => {
            node.focus();
            window.step();
            window.key_press_modifiers(Modifiers::COMMAND, Key::A);
            window.event(egui::Event::Text(word.to_owned()));
            window.key_press(Key::Tab);
        }
        _ => node.click_accesskit(),
    }
    done
}

/// The worker answers a pause, nothing has panicked in it, and the pictures are of the present target.
fn check(window: &mut Window, log: &[String]) {
    // Quick runs get the time to finish, so that their results are met too.
    for _ in 0..60 {
        window.step();
        if *window.state().session.state() == State::Running {
            std::thread::sleep(Duration::from_millis(15));
        }
    }
    window.state_mut().session.send(Command::Pause);
    until(window, |snapshot| {
        snapshot.state != State::Running
            && (snapshot.stage != Some(Stage::Target) || snapshot.state != State::Paused)
    });
    let app = window.state();
    let snapshot = snapshot(window);
    assert!(
        !format!("{:?}", snapshot.state).contains("internal error"),
        "{:?} after {log:#?}",
        snapshot.state
    );
    if app.session.invalid.is_none() {
        assert!(
            snapshot.resolved.target.variant() == app.document.preset.target.variant()
                && snapshot.resolved.seed == app.document.preset.seed,
            "{log:#?}"
        );
    }
    if let Some((target, sampler)) =
        snapshot.scenes.target.as_ref().zip(snapshot.scenes.sampler.as_ref())
    {
        assert_eq!(sampler.estimate.raw.len(), target.problem.modes.count(), "{log:#?}");
    }
    if let Some((conclusion, sampler)) = snapshot
        .conclusion
        .as_ref()
        .zip(snapshot.scenes.sampler.as_ref())
        .filter(|(_, sampler)| sampler.moment.is_none())
    {
        assert_eq!(conclusion.estimate.raw, sampler.estimate.raw, "{log:#?}");
    }
    window.state_mut().session.send(Command::Run);
}

/// After each thousand actions, on the same quiet preset, the memory in kB and the threads.
fn run(seed: u64, actions: usize) -> Vec<[usize; 2]> {
    let mut window = window(None);
    let mut rng = Stream::new(seed).scalar();
    let mut sizes = Vec::new();
    let count_files = || std::fs::read_dir(".").unwrap().count();
    let mut visited = Vec::new();
    let files = count_files();
    for round in 1..=actions / ROUND {
        let mut log = Vec::new();
        for _ in 0..ROUND {
            log.push(act(&mut window, &mut rng));
            visited.push(window.state().tab);
            window.step();
            if let Some(State::Failed(message)) =
                window.state().session.snapshot().map(|snapshot| &snapshot.state)
            {
                assert!(
                    !message.contains("internal error"),
                    "{message} after {log:#?} on {}",
                    window.state().document.preset.to_ron()
                );
            }
        }
        check(&mut window, &log);
        if (round * ROUND).is_multiple_of(1000) {
            let app = window.state_mut();
            app.document =
                Document::built_in(crate::runs::preset::BuiltIn::named("mcmc-suffices").unwrap());
            app.session.options.shift(0);
            app.session.start_afresh(&mut app.document, false);
            finish(&mut window);
            sizes.extend(
                process_status("VmRSS").zip(process_status("Threads")).map(<[usize; 2]>::from),
            );
            println!("{} actions: {:?}", round * ROUND, sizes.last());
        }
    }
    assert_eq!(count_files(), files, "the monkey saved a file");
    assert!(actions < 1000 || Tab::ALL.iter().all(|(tab, ..)| visited.contains(tab)));
    sizes
}

#[test]
fn three_hundred_actions() {
    run(0, 300);
}

#[test]
#[ignore = "takes about five minutes, and must run alone"]
fn long_ten_thousand_actions() {
    let seed = std::env::var("LRDS_MONKEY_SEED").map_or(1, |seed| seed.parse().unwrap());
    let sizes = run(seed, 10_000);
    // The allocator keeps what a large run has used, so the least of each half is compared.
    let (early, late) = sizes.split_at(sizes.len() / 2);
    for (kind, slack) in [(0, 200_000), (1, 1)] {
        let [early, late] =
            [early, late].map(|half| half.iter().map(|size| size[kind]).min().unwrap_or(0));
        assert!(late <= early + slack, "{sizes:?}");
    }
}

#[test]
fn a_typed_number_past_its_limits_is_held_to_them() {
    let mut window = window(Some("(target: TwoModes(dim: 2), sampler: ReferenceIs())"));
    for (text, dim) in
        [("NaN", 2), ("-5", 1), ("3", 3), ("0", 1), ("1e300", crate::problems::target::MAX_DIM)]
    {
        type_into(&mut window, Role::SpinButton, "Dimension", text);
        assert!(
            window.state().document.preset.to_ron().contains(&format!("dim: {dim},")),
            "{text}"
        );
    }
}
