//! The window with its worker. Frames are laid out and tessellated, which is our share of
//! them; painting the triangles is the graphics card's.

use std::time::{Duration, Instant};

use lrds_lab::Backend;
use lrds_lab::bench::Window;

use crate::measure::{Result, interleaved, median, pool, preset, row, seconds};

const REFRESH: Duration = Duration::from_micros(16_667);

/// Draws the frames that the window asks for, at most sixty a second, until `done`. Returns
/// the seconds that took, and each frame's.
fn drive(window: &mut Window, done: impl Fn(&mut Window) -> bool) -> (f64, Vec<f64>) {
    let start = Instant::now();
    let mut frames = Vec::new();
    loop {
        let frame = Instant::now();
        if frames.is_empty() || window.wants_frame() {
            window.frame();
            frames.push(frame.elapsed().as_secs_f64());
        }
        if done(window) {
            return (start.elapsed().as_secs_f64(), frames);
        }
        std::thread::sleep(REFRESH.saturating_sub(frame.elapsed()));
    }
}

fn finish(window: &mut Window) -> (f64, Vec<f64>) {
    drive(window, |window| window.is_done())
}

pub fn all() -> Result<()> {
    let [demo] = interleaved(3, [&mut || Ok(finish(&mut Window::open(None, 6000)?).0)])?;
    row(
        "the opening `Guided` demo, slowed for watching, to its final weights",
        &format!("{demo:.1} s"),
        "≤ 6 s",
    );
    nudge()?;
    frames()?;
    lessons()?;
    overhead()?;
    latency()
}

fn nudge() -> Result<()> {
    let mut window = Window::open(Some(preset("phi4", "")?), 6000)?;
    finish(&mut window);
    let mut first = Vec::new();
    let mut last = Vec::new();
    for step in 1..=9 {
        window.preset().set(&[("target.h", &(0.002 + 2e-4 * f64::from(step)).to_string())])?;
        let shown = drive(&mut window, |window| window.shows_weights()).0;
        first.push(shown);
        last.push(shown + finish(&mut window).0);
    }
    row(
        "new weights on screen after a nudge of h, warm",
        &format!("{:.2} s (the final ones: {:.2} s)", median(first), median(last)),
        "≤ 0.3 s",
    );
    Ok(())
}

fn frames() -> Result<()> {
    // With one step, a preview is as large as a plot may be.
    let mut window = Window::open(
        Some(preset("rings", "sampler.steps=1 sampler.updates=4000 sampler.stop_early=false")?),
        20_000,
    )?;
    drive(&mut window, |window| window.shows_weights());
    let mut frames = finish(&mut window).1;
    frames.sort_by(f64::total_cmp);
    let [middle, slow] = [50, 95].map(|percentile| 1e3 * frames[frames.len() * percentile / 100]);
    row(
        "our share of a frame while training, 20,000 points a plot",
        &format!("{middle:.1} ms (95th percentile {slow:.1} ms)"),
        "≤ 8 ms",
    );
    Ok(())
}

fn lessons() -> Result<()> {
    let (mut waits, mut frames) = (Vec::new(), Vec::new());
    for mut window in (1..).map_while(|number| Window::open_lesson(number).ok()) {
        // Forward through steps that were computed ahead, and back through those that were seen.
        for is_forward in [true, false] {
            loop {
                frames.extend(drive(&mut window, |window| window.is_idle()).1);
                if !window.turn_step(is_forward) {
                    break;
                }
                waits.push(drive(&mut window, Window::shows_finished_run).0);
            }
        }
    }
    let slowest = waits.iter().copied().fold(0.0, f64::max);
    let value = format!("{:.0} ms ({:.0} ms at worst)", 1e3 * median(waits), 1e3 * slowest);
    row("a lesson's step on screen, once seen or computed ahead", &value, "≤ 100 ms");
    row(
        "our share of a frame in the lessons",
        &format!("{:.1} ms", 1e3 * median(frames)),
        "≤ 8 ms",
    );
    Ok(())
}

fn overhead() -> Result<()> {
    let preset = preset("two-modes", "sampler.recipe=Guided sampler.stop_early=false")?;
    let pool = pool(2)?;
    let mut watched = || Ok(finish(&mut Window::open(Some(preset.clone()), 6000)?).0);
    let mut headless = || seconds(|| Ok(pool.install(|| lrds_lab::run(&preset, Backend::Fused))?));
    let [watched, headless] = interleaved(5, [&mut watched, &mut headless])?;
    row(
        "training with the window open against headless",
        &format!("{:.2}×", headless / watched),
        "≥ 0.8×",
    );
    Ok(())
}

fn latency() -> Result<()> {
    // The estimator does an interrupted action again, so it gets longer between pauses.
    for (what, name, settings, gap) in [
        ("full-size `Paper` training", "two-modes", "sampler.recipe=Paper", 7),
        ("the estimator on `two-planets`", "two-planets", "", 60),
        ("the estimator on `phi4-lattice`", "phi4-lattice", "", 60),
    ] {
        let mut window = Window::open(Some(preset(name, settings)?), 6000)?;
        drive(&mut window, |window| window.shows_weights());
        let mut slowest = 0.0_f64;
        for round in 0..16 {
            std::thread::sleep(Duration::from_millis(50 + gap * round));
            window.frame();
            if window.is_done() {
                break;
            }
            window.toggle();
            slowest = slowest.max(drive(&mut window, |own| own.is_paused() || own.is_done()).0);
            window.toggle();
            drive(&mut window, |window| !window.is_paused());
        }
        let measured = format!("{:.0} ms at worst", 1e3 * slowest);
        row(&format!("a pause answered on screen, in {what}"), &measured, "≤ 100 ms");
    }
    Ok(())
}
