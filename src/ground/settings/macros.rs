//! Macros that declare settings, so that each list is written once.

/// Declares an enum that presets spell by variant and the window lists by label.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $label:literal),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        pub enum $name {
            $($(#[$variant_doc])* $variant),+
        }

        impl $crate::ground::settings::Choice for $name {
            const LABELS: &'static [&'static str] = &[$($label),+];
        }

        impl $crate::ground::settings::Value for $name {
            fn to_number(&self) -> Option<f64> {
                Some(f64::from(*self as u8))
            }
            fn from_number(number: Option<f64>) -> Self {
                [$(Self::$variant),+][usize::from_number(number)]
            }
        }
    };
}
pub(crate) use choice;

/// Declares an enum with one variant for each type of settings, all behind one trait. The
/// list of variants is the only place that needs to know them all.
macro_rules! one_of {
    ($(#[$doc:meta])* $name:ident: $interface:ident { $($variant:ident($settings:ty) = $label:literal),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
        pub enum $name {
            $($variant($settings)),+
        }

        #[allow(dead_code, reason = "not every list is shown, or used through its trait")]
        impl $name {
            /// Every variant, with its default settings.
            pub fn all() -> Vec<Self> {
                vec![$(Self::$variant(Default::default())),+]
            }

            /// The name that presets give it.
            pub fn variant(&self) -> &'static str {
                match self {
                    $(Self::$variant(_) => stringify!($variant)),+
                }
            }

            pub fn label(&self) -> &'static str {
                match self {
                    $(Self::$variant(_) => $label),+
                }
            }

            pub fn get(&self) -> &dyn $interface {
                match self {
                    $(Self::$variant(settings) => settings),+
                }
            }

            pub fn get_mut(&mut self) -> &mut dyn $interface {
                match self {
                    $(Self::$variant(settings) => settings),+
                }
            }
        }
    };
}
pub(crate) use one_of;

/// Declares settings with one optional override for each field of a resolved struct, after any
/// fields of their own. An override is given as `name: type = label, help[, kind];`.
macro_rules! overrides {
    (
        $(#[$doc:meta])*
        $settings:ident { $($(#[$own_attribute:meta])* $own:ident: $own_type:ty,)* } over $resolved:ident, under $prefix:literal;
        $($name:ident: $type:ty = $label:literal, $help:literal $(, $kind:ident $(::<$choice:ty>)? ($($range:expr),*))?;)+
    ) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct $settings {
            $($(#[$own_attribute])* pub $own: $own_type,)*
            $(#[serde(skip_serializing_if = "Option::is_none")] pub $name: Option<$type>,)+
        }

        impl $settings {
            pub fn overriding(&self, defaults: $resolved) -> $resolved {
                $resolved { $($name: self.$name.unwrap_or(defaults.$name)),+ }
            }

            /// Sets every override.
            pub fn pin(&mut self, resolved: $resolved) {
                $(self.$name = Some(resolved.$name);)+
            }

            pub fn describe_overrides(&mut self, form: &mut dyn $crate::ground::settings::Form) {
                $(let field = $crate::ground::settings::Field::new(concat!($prefix, stringify!($name)), $label, $help)
                    $(.$kind$(::<$choice>)?($($range),*))?;
                form.optional(field.advanced(), &mut self.$name);)+
            }
        }
    };
}
pub(crate) use overrides;
