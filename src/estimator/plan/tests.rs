use super::*;

/// A stratum that has had a round, and whose fit has this divergence.
fn weighed(share: f64, divergence: f64) -> StratumSummary {
    let ess = (-2.0 * divergence).exp();
    let fit = Fit { divergence, ess, variance: ess.recip() - 1.0, components: 1, ..Fit::default() };
    StratumSummary {
        share,
        promise: share,
        path_cost: 1,
        leaps: 2,
        draws: 512,
        rounds: 1,
        fit: Some(fit),
        ..StratumSummary::default()
    }
}

/// In four dimensions, after a census and a pass that found nothing.
fn searched(strata: Vec<StratumSummary>) -> Summary {
    let size = Plan::default().pass(4) as usize;
    Summary {
        dim: 4,
        search: SearchSummary {
            is_open: true,
            passes: 1,
            size,
            total: size,
            peaks: strata.len(),
            climb: 28,
            ..SearchSummary::default()
        },
        census: CensusSummary { evaluations: 25_000, judged: 20_000.0, ..CensusSummary::default() },
        strata,
        allowance: 100_000_000,
        dilution: 1.0,
        fit_cost: 30.0,
        ..Summary::default()
    }
}

fn paths(action: Action) -> Vec<usize> {
    let Action::Finish(jobs) = action else { panic!("{action:?}") };
    jobs.into_iter().map(|(_, size)| size.paths).collect()
}

/// With a last weighing that has so many paths in each stratum, and these errors.
fn finishing(mut summary: Summary, paths: usize, errors: [f64; 2]) -> Summary {
    summary.strata.iter_mut().for_each(|own| (own.paths, own.chains) = (paths, 32));
    Summary { errors: Some(errors), ..summary }
}

#[test]
fn an_easy_density_is_seeded_tried_searched_weighed_and_done() {
    let plan = Plan::default();
    assert_eq!(next(&searched(Vec::new()), &plan), Action::Seed);
    let mut summary = searched(vec![StratumSummary { fit: None, rounds: 0, ..weighed(1.0, 0.0) }]);
    summary.search = SearchSummary { passes: 0, size: 0, total: 0, ..summary.search };
    assert!(matches!(next(&summary, &plan), Action::Refit(jobs) if jobs.len() == 1));
    summary.strata[0] = weighed(1.0, 0.02);
    let census = std::mem::take(&mut summary.census);
    assert!(matches!(next(&summary, &plan), Action::Census(_)));
    summary.census = census;
    assert_eq!(next(&summary, &plan), Action::Explore(48_000));
    summary.census.is_plain = true;
    assert_eq!(next(&summary, &plan), Action::Explore(9600));
    let summary = searched(summary.strata);
    assert_eq!(paths(next(&summary, &plan)).len(), 1);
    assert_eq!(next(&finishing(summary, 4096, [0.004, 0.0]), &plan), Action::Stop);
}

#[test]
fn a_coarser_precision_takes_fewer_paths_and_a_shorter_search() {
    let at = |precision| Plan { precision, ..Plan::default() };
    let summary = searched(vec![StratumSummary { is_bridge_chosen: true, ..weighed(1.0, 0.4) }]);
    let [fine, coarse] = [0.005, 0.02].map(|own| paths(next(&summary, &at(own)))[0] as f64);
    // Sixteen times fewer, but for rounding to whole groups.
    assert!((15.0..=16.0).contains(&(fine / coarse)), "{fine} against {coarse}");
    assert_eq!(summary.pass(&at(0.02)), summary.pass(&at(0.005)) / 2);
}

#[test]
fn paths_follow_neymans_rule() {
    let chosen = |own| StratumSummary { is_bridge_chosen: true, ..own };
    let mut strata =
        vec![chosen(weighed(0.6, 0.3)), chosen(weighed(0.2, 0.3)), chosen(weighed(0.2, 0.3))];
    strata[2].fit.iter_mut().for_each(|fit| fit.variance *= 4.0);
    let paths = paths(next(&searched(strata), &Plan::default()));
    let ratio = |index: usize| paths[index] as f64 / paths[1] as f64;
    assert!((ratio(0) - 3.0).abs() < 0.05 && (ratio(2) - 2.0).abs() < 0.05, "{paths:?}");
}

#[test]
fn the_last_weighing_goes_on_until_log_z_and_the_weights_are_both_precise() {
    let summary = searched(vec![weighed(0.5, 0.04), weighed(0.5, 0.04)]);
    for errors in [[0.009, 0.001], [0.001, 0.005]] {
        assert!(
            !paths(next(&finishing(summary.clone(), 512, errors), &Plan::default())).is_empty()
        );
    }
}

#[test]
fn only_poor_fits_are_refitted_and_one_that_stalls_gets_a_bridge() {
    let plan = Plan::default();
    let mut summary = searched(vec![weighed(0.5, 0.01), weighed(0.5, 1.2)]);
    assert!(
        matches!(next(&summary, &plan), Action::Refit(jobs) if jobs.len() == 1 && jobs[0].0 == 1)
    );
    summary.strata[1].fit.iter_mut().for_each(|fit| fit.stalls = 2);
    assert!(matches!(next(&summary, &plan), Action::Bridge(strata, _) if strata == [1]));
    let direct = Plan { bridge: Some(BridgeKind::Direct), ..plan };
    assert_eq!(paths(next(&summary, &direct)).len(), 2);
}

#[test]
fn the_search_goes_on_after_news_and_grows_for_a_rugged_density() {
    let plan = Plan::default();
    let mut summary = searched(vec![weighed(1.0, 0.01)]);
    summary.search.has_news = true;
    assert_eq!(next(&summary, &plan), Action::Explore(48_000));
    (summary.search.has_news, summary.search.peaks) = (false, 40);
    let Action::Explore(size) = next(&summary, &plan) else { panic!() };
    assert!(size > 10 * 48_000 && summary.is_unvouched(&plan));
    (summary.search.size, summary.search.total) = (size, size);
    assert!(!summary.is_unvouched(&plan) && matches!(next(&summary, &plan), Action::Finish(_)));
}

#[test]
fn a_doubt_starts_the_last_weighing_again_but_not_for_ever() {
    let mut summary = finishing(searched(vec![weighed(1.0, 0.05)]), 8192, [0.003, 0.0]);
    summary.is_in_doubt = true;
    assert!(matches!(next(&summary, &Plan::default()), Action::Refit(_)));
    summary.retries = 2;
    assert_eq!(next(&summary, &Plan::default()), Action::Stop);
}

#[test]
fn no_action_is_planned_past_the_budget_and_the_last_weighing_keeps_its_share() {
    for budget in (0..30).map(|step| (2000.0 * 1.3_f64.powi(step)) as usize) {
        let plan = Plan { budget: Some(budget), ..Plan::default() };
        for (left, divergence) in [(budget, 2.0), (budget / 2, 2.0), (budget / 4, 0.3)] {
            let mut summary =
                Summary { budget_left: Some(left), ..searched(vec![weighed(1.0, divergence)]) };
            (summary.search.has_news, summary.search.size) = (divergence < 1.0, 0);
            let cost = |jobs: Vec<Job>| jobs.iter().map(|job| job.1.cost(1, 2)).sum::<usize>();
            match next(&summary, &plan) {
                Action::Refit(jobs) => assert!(cost(jobs) + budget * 3 / 10 <= left, "{budget}"),
                Action::Finish(jobs) => assert!(cost(jobs) <= left, "{budget}"),
                other => assert!(matches!(other, Action::Bridge(..)), "{budget}: {other:?}"),
            }
        }
    }
    let spent = Summary { budget_left: Some(0), ..searched(vec![weighed(1.0, 2.0)]) };
    assert_eq!(next(&spent, &Plan::default()), Action::Stop);
}

#[test]
fn the_census_goes_on_after_a_late_or_rare_find_and_says_so_if_its_work_runs_out() {
    let plan = Plan::default();
    let mut summary = searched(vec![weighed(1.0, 0.01)]);
    for (judged_before_latest, fewest_draws, goes_on) in
        [(0.0, 100, false), (5000.0, 100, true), (0.0, 5, true)]
    {
        summary.census.finds = Some(Finds { count: 1, judged_before_latest, fewest_draws });
        assert_eq!(matches!(next(&summary, &plan), Action::Census(_)), goes_on);
        assert_eq!(summary.expects_more_modes(&plan), goes_on);
    }
    let many = Finds { count: 9, judged_before_latest: 0.0, fewest_draws: 40 };
    let many = Summary {
        census: CensusSummary { finds: Some(many), ..summary.census },
        ..summary.clone()
    };
    assert!(matches!(next(&many, &plan), Action::Census(_)) && !many.expects_more_modes(&plan));
    summary.census.evaluations = 10_000_000;
    assert!(
        matches!(next(&summary, &plan), Action::Finish(_)) && summary.expects_more_modes(&plan)
    );
}

#[test]
fn a_list_of_modes_that_keeps_growing_is_tried_as_a_product_once() {
    let plan = Plan::default();
    let mut summary = searched(vec![weighed(0.01, 0.01); 100]);
    assert!(!matches!(next(&summary, &plan), Action::Merge(..)));
    summary.search.left_out = 0.2;
    assert!(matches!(next(&summary, &plan), Action::Merge(MergeKind::Product, _)));
    let mut ridge = summary.clone();
    ridge.strata.iter_mut().skip(1).for_each(|own| own.is_part = true);
    assert!(!matches!(next(&ridge, &plan), Action::Merge(..)));
    summary.merges_tried.push(MergeKind::Product);
    assert!(!matches!(next(&summary, &plan), Action::Merge(..)));
}
