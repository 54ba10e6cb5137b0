use std::time::{Duration, Instant};

use super::*;
use crate::runs::method::Stage;

fn job(text: &str) -> Job {
    Job {
        preset: Preset::from_ron(&format!("(samples: 4096, {text})")).unwrap(),
        backend: Backend::Fused,
        warm: true,
        speed: None,
        permit: None,
    }
}

fn watched(job: Job) -> Worker {
    let mut worker = Worker::spawn(job, None, Some(2), || ()).unwrap();
    worker.send(Command::Look(View {
        window: Some((Bounds::around([0.0; 2], [12.0; 2]), [200, 200])),
        time: Some(0.5),
        ..View::default()
    }));
    worker
}

/// The deadline only keeps a broken build from hanging.
fn wait(worker: &mut Worker, condition: impl Fn(&Snapshot) -> bool) -> Arc<Snapshot> {
    let deadline = Instant::now() + Duration::from_secs(120);
    loop {
        match worker.receive() {
            Some(snapshot) if condition(&snapshot) => return snapshot,
            _ => assert!(Instant::now() < deadline, "the worker never got there"),
        }
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[test]
fn a_watched_and_pestered_run_gives_the_same_bits_as_a_plain_one() {
    let job = job("target: Rings(), sampler: GmmLrds(updates: 80)");
    let plain = crate::run(&job.preset, Backend::Fused).unwrap();
    let mut worker = watched(job);
    for pause in 0..30 {
        worker.send(Command::Pause);
        worker.send(Command::Run);
        std::thread::sleep(Duration::from_millis(pause));
    }
    let done =
        wait(&mut worker, |snapshot| snapshot.state == State::Done && snapshot.view.is_some());
    let weighted = done.conclusion.as_ref().unwrap().estimate.weighted.clone().unwrap();
    assert_eq!(
        (Some(weighted.log_z), Some(weighted.mode_weights)),
        (plain.log_z, plain.mode_weights.weighted)
    );
    assert!(done.scenes.flow.as_ref().is_some_and(|flow| !flow.learned.is_empty()));
}

#[test]
fn a_step_is_one_update_and_a_reset_forgets_the_results() {
    let mut worker = watched(job(
        "target: TwoModes(dim: 1), sampler: GmmLrds(updates: 1000000, stop_early: false)",
    ));
    wait(&mut worker, |snapshot| snapshot.scenes.sampler.is_some());
    worker.send(Command::Pause);
    let paused =
        wait(&mut worker, |snapshot| snapshot.state == State::Paused && snapshot.view.is_some())
            .progress
            .0;
    worker.send(Command::Step);
    assert_eq!(wait(&mut worker, |snapshot| snapshot.progress.0 != paused).progress.0, paused + 1);
    worker.send(Command::Reset);
    let reset = wait(&mut worker, |snapshot| snapshot.view.is_some());
    assert_eq!((&reset.state, reset.stage), (&State::Paused, Some(Stage::Mcmc)));
    assert!(
        reset.scenes.target_heat.is_some()
            && reset.scenes.chains.is_none()
            && reset.scenes.sampler.is_none()
    );
}

#[test]
fn a_flood_of_edits_ends_on_the_last_with_no_picture_from_before() {
    let mut worker = watched(job("target: ManyModes(modes: 2)"));
    wait(&mut worker, |snapshot| snapshot.state == State::Done);
    for modes in (3..200).rev() {
        worker
            .send(Command::Configure(Box::new(job(&format!("target: ManyModes(modes: {modes})")))));
    }
    let done = wait(&mut worker, |snapshot| {
        let scenes = &snapshot.scenes;
        assert!(scenes.sampler.as_ref().zip(scenes.target.as_ref()).is_none_or(
            |(sampler, target)| sampler.estimate.raw.len() == target.problem.modes.count()
        ));
        snapshot.state == State::Done
    });
    assert_eq!(done.scenes.sampler.as_ref().unwrap().estimate.raw.len(), 3);
}

#[test]
fn a_failed_run_keeps_its_pictures_and_the_worker_goes_on() {
    let mut worker =
        watched(job("target: TwoModes(dim: 2), sampler: GmmLrds(rate: 10, loss: LogVariance)"));
    let failed = wait(&mut worker, |snapshot| matches!(snapshot.state, State::Failed(_)));
    assert!(
        failed.scenes.sampler.as_ref().unwrap().cloud.iter().all(|(point, _)| point[0].is_finite())
    );
    worker.send(Command::Configure(Box::new(job("target: TwoModes(dim: 2)"))));
    wait(&mut worker, |snapshot| snapshot.state == State::Done);
}

#[test]
fn the_plots_frame_a_mode_that_the_run_takes_in() {
    let mut worker = watched(job(
        r#"target: Formula(log_density: "-(abs(x) - 40)^2 - y^2 - z^2", starts: [[-40, 0, 0]])"#,
    ));
    let done =
        wait(&mut worker, |snapshot| snapshot.state == State::Done && snapshot.view.is_some());
    let Bounds { min, max } = done.scenes.target.as_ref().unwrap().plane.home;
    assert!(max[0] - min[0] > 80.0, "{min:?} to {max:?}");
}
