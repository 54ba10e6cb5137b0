//! The samplers that LRDS is held against. Like it, they see only the density, its gradient, the
//! start points and the reference samples.

mod annealed;
mod cmcd;
mod dds;
mod descent;
mod dis;
mod geometric_path;
mod idem;
mod local;
mod markov;
mod nuts;
mod pdds;
mod pis;
mod populations;
mod replica_exchange;
mod stiffness;
mod variational;

pub use self::annealed::{AnnealedLangevin, Smc};
pub use self::cmcd::Cmcd;
pub use self::dds::Dds;
pub use self::dis::Dis;
pub use self::idem::Idem;
pub use self::local::{Hmc, Mala, Rwmh};
pub use self::nuts::Nuts;
pub use self::pdds::Pdds;
pub use self::pis::Pis;
pub use self::replica_exchange::ReplicaExchange;
use crate::ground::settings::choice;

choice! {
    /// A rival's named set of defaults.
    #[derive(Default)]
    RivalRecipe {
        /// Seconds of work, tuned from the reference samples.
        #[default]
        Interactive = "Interactive",
        /// The budget that the LRDS paper gave it.
        Paper = "Paper",
    }
}

/// Declares a rival's settings: a recipe, and an override for each field of what it resolves to.
macro_rules! rival_settings {
    ($(#[$doc:meta])* $settings:ident over $resolved:ident; $($fields:tt)+) => {
        $crate::ground::settings::overrides! {
            $(#[$doc])*
            $settings { recipe: $crate::samplers::rivals::RivalRecipe, } over $resolved, under "";
            $($fields)+
        }

        impl $crate::ground::settings::Settings for $settings {
            fn describe(&mut self, form: &mut dyn $crate::ground::settings::Form) {
                let help = "Interactive takes seconds, and is tuned from the reference samples. Paper has the budget that the LRDS paper gave this sampler, and may take an hour.";
                let field = $crate::ground::settings::Field::new("recipe", "Recipe", help);
                form.edit(field.choice::<$crate::samplers::rivals::RivalRecipe>(), &mut self.recipe, Default::default());
                self.describe_overrides(form);
            }
        }
    };
}
use rival_settings;

/// Declares a sampler whose settings are shared with related samplers.
macro_rules! shared_settings {
    ($(#[$doc:meta])* $name:ident($shared:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(transparent)]
        pub struct $name($shared);

        impl $crate::ground::settings::Settings for $name {
            fn describe(&mut self, form: &mut dyn $crate::ground::settings::Form) {
                self.0.describe(form);
            }
        }
    };
}
use shared_settings;

#[cfg(test)]
mod tests;
