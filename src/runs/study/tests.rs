use super::*;
use crate::ground::halt::Interrupt;
use crate::methods::metrics::WeightFault;
use crate::methods::nn::Backend;
use crate::runs::preset::Preset;
use crate::runs::report::Budget;

fn raced(text: &str, names: &[&str], seeds: usize, evaluations: u64) -> Race {
    let preset = Preset::from_ron(text).unwrap();
    let entrants = names.iter().map(|name| Entrant::named(name, &preset).unwrap()).collect();
    let budget = Budget::Evaluations(evaluations);
    let mut race = Race::new(
        RaceSettings { preset, entrants, seeds, budget, backend: Backend::Fused },
        crate::runs::method::Resources::default(),
    );
    while !race.is_done() {
        race.advance(&Interrupt::default()).unwrap();
    }
    race
}

#[test]
fn a_budget_of_evaluations_is_kept_and_gives_the_same_bits_on_any_threads() {
    keep_to(8_000_000, &["gmm-lrds", "smc"]);
    keep_to(1_000_000, &["dds:kl"]);
}

#[test]
#[ignore = "takes about half a minute"]
fn long_every_kind_of_sampler_keeps_a_budget_and_gives_the_same_bits_on_any_threads() {
    keep_to(8_000_000, &["gmm-lrds", "hmc", "smc", "replica-exchange", "idem"]);
    // These spend far longer on each evaluation.
    keep_to(4_000_000, &["pdds"]);
    keep_to(1_000_000, &["nuts", "dds:kl", "cmcd"]);
}

fn keep_to(budget: usize, names: &[&str]) {
    let text = "(samples: 8192, target: TwoModes(dim: 4))";
    let [one, two] = [1, 2].map(|threads| {
        crate::ground::math::parallel::thread_pool(Some(threads))
            .unwrap()
            .install(|| raced(text, names, 1, budget as u64))
    });
    for (one, two) in one.lanes.iter().zip(&two.lanes) {
        let [one, two] = [one, two].map(|lane| lane.results[0].as_ref().unwrap());
        assert_eq!(
            (&one.mode_weights, &one.scores, one.target_evaluations),
            (&two.mode_weights, &two.scores, two.target_evaluations),
            "{}",
            one.sampler
        );
        assert!(
            one.target_evaluations < budget + budget / 20
                && one.gradient_evaluations <= one.target_evaluations,
            "{one}"
        );
        assert!(one.target_evaluations > budget / 2 || one.sampler == "gmm-lrds", "{one}");
    }
}

#[test]
fn the_table_names_what_went_wrong_and_a_failure_stops_nobody_else() {
    let text = "(samples: 8192, target: TwoModes(dim: 8), sampler: GLrds(rate: 10))";
    let race = raced(text, &["g-lrds", "mala", "reference-is", "gmm-lrds"], 2, 1_000_000);
    let table = Table::new(&race);
    assert!(
        table.rows[0].failed && table.rows[0].remark.starts_with("failed: training diverged"),
        "{:?}",
        table.rows[0]
    );
    assert_eq!(table.rows[1].remark, "weights merely uniform");
    assert_eq!(
        [table.rows[2].standing, table.rows[3].standing],
        [Some(WeightFault::Uniform), None]
    );
    assert!((table.rows[1].cells[0].unwrap().mean - 1.0 / 6.0).abs() < 1e-9);

    let reports: Vec<serde_json::Value> = serde_json::from_str(&race.to_json()).unwrap();
    let order: Vec<_> = reports
        .iter()
        .map(|report| (report["sampler"].as_str().unwrap(), report["seed"].as_u64().unwrap()))
        .collect();
    assert_eq!(order[..3], [("g-lrds", 0), ("g-lrds", 1), ("mala", 0)]);
    assert!(
        reports[0]["error"].is_string()
            && reports[2]["log_z"].is_null()
            && reports[7]["log_z"].is_number()
    );

    let csv = table.export(Format::Csv);
    let records: Vec<_> =
        csv::Reader::from_reader(csv.as_bytes()).into_records().map(Result::unwrap).collect();
    assert_eq!((records.len(), &records[3][0]), (5, "GMM-LRDS, Fast"));
    assert_eq!(records[3][1].parse(), Ok(table.rows[3].cells[0].unwrap().mean));
    assert!(table.export(Format::Markdown).contains("16.67% ± 0.00% |"));
    let latex = table.export(Format::Latex);
    assert!(latex.is_ascii() && latex.contains("MALA & 16.67\\% $\\pm$ 0.00\\% & --"));
}

#[test]
fn names_are_forgiven_or_explained() {
    let preset = Preset::open("welcome").unwrap();
    let label = |name: &str| {
        Entrant::named(name, &preset)
            .map(|entrant| entrant.label)
            .map_err(|error| error.to_string())
    };
    assert_eq!(label(" GMM_LRDS").unwrap(), "GMM-LRDS, Guided");
    assert_eq!(label(Entrant::all_names(&preset)[1]).unwrap(), "GMM-LRDS, Fast");
    assert_eq!(label("pis:kl:paper").unwrap(), "PIS, KL, Paper");
    assert_eq!(label("smc:fast").unwrap(), "SMC, Fast");
    assert!(label("nutz").unwrap_err().contains("Did you mean `nuts`?"));
    assert!(label("gmm-lrds:kl").unwrap_err().contains("discrete choice"));
}
