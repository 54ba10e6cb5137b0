//! Which parts of a run are the paper's, by its Appendix H.3.

use super::Preset;
use crate::methods::mcmc::Kernel;
use crate::samplers::chains::{McmcSettings, SourceSpec};

impl Preset {
    /// A sentence on the sampler and, if that is the paper's, another on the rest of the run.
    pub(crate) fn provenance(&self) -> String {
        let Some(sampler) = self.sampler_in_use() else {
            return "No sampler ran. The estimator is ours.".to_owned();
        };
        let Some(is_full) = sampler.has_published_budget() else {
            return sampler.provenance().to_owned();
        };
        let parts = [
            (
                "the chains",
                matches!(&self.reference_samples, SourceSpec::Mcmc(own) if are_published(own)),
            ),
            ("the length of training", is_full),
        ];
        let others: Vec<&str> = parts
            .into_iter()
            .filter(|(_, is_published)| !is_published)
            .map(|(part, _)| part)
            .collect();
        match others.is_empty() {
            true => "The chains, the sampler and its training are the paper's. The check is ours."
                .to_owned(),
            false => format!(
                "{} These are not: {} and the check.",
                sampler.provenance(),
                others.join(", ")
            ),
        }
    }
}

fn are_published(chains: &McmcSettings) -> bool {
    let &McmcSettings { kernel, chains_per_mode, .. } = chains;
    let published = McmcSettings {
        kernel,
        chains_per_mode,
        samples: Some(60_000),
        warmup: Some(8192),
        thin: Some(1),
        acceptance: Some(0.7),
        precondition: Some(false),
    };
    matches!((kernel, chains_per_mode), (Some(Kernel::Mala | Kernel::Rwmh), Some(4 | 16 | 32)))
        && *chains == published
}

#[cfg(test)]
mod tests {
    use crate::runs::preset::{GALLERY, Preset};

    #[test]
    fn only_the_paper_presets_are_published_in_every_part() {
        for built_in in GALLERY {
            let is_whole = built_in.preset().provenance().starts_with("The chains, the sampler");
            assert_eq!(is_whole, built_in.name.ends_with("-paper"), "{}", built_in.name);
        }
        let mut preset = Preset::open("two-modes").unwrap();
        preset.set(&[("sampler.recipe", "Paper"), ("sampler.updates", "9")]).unwrap();
        assert_eq!(
            preset.provenance(),
            "The sampler and its training are the paper's. These are not: the chains, the length of training and the check."
        );
    }
}
