//! How R and SciPy spell distributions, and what to say of a function that is not here.

use super::functions::Unary;
use super::graph::Polynomial;
use super::lower::Lowering;
use super::parse::{Expression, Kind};
use super::{Fault, function_names};

/// Each with its arguments, and their defaults.
const R: [(&str, &str); 11] = [
    ("dnorm", "x, mean=0, sd=1, log=0"),
    ("dlnorm", "x, meanlog=0, sdlog=1, log=0"),
    ("dcauchy", "x, location=0, scale=1, log=0"),
    ("dexp", "x, rate=1, log=0"),
    ("dgamma", "x, shape, rate=1, scale=1, log=0"),
    ("dbeta", "x, shape1, shape2, ncp=0, log=0"),
    ("dt", "x, df, ncp=0, log=0"),
    ("dunif", "x, min=0, max=1, log=0"),
    ("dpois", "x, lambda, log=0"),
    ("dbinom", "x, size, prob, log=0"),
    ("pnorm", "q, mean=0, sd=1, lower.tail=1, log.p=0"),
];
const SCIPY: [(&str, &str); 13] = [
    ("norm", "x, loc=0, scale=1"),
    ("cauchy", "x, loc=0, scale=1"),
    ("laplace", "x, loc=0, scale=1"),
    ("t", "x, df, loc=0, scale=1"),
    ("expon", "x, loc=0, scale=1"),
    ("uniform", "x, loc=0, scale=1"),
    ("gamma", "x, a, loc=0, scale=1"),
    ("beta", "x, a, b, loc=0, scale=1"),
    ("lognorm", "x, s, loc=0, scale=1"),
    ("poisson", "k, mu"),
    ("binom", "k, n, p"),
    ("bernoulli", "k, p"),
    ("vonmises", "x, kappa, loc=0"),
];

/// It serves only where the name means nothing else.
pub fn foreign_constant(name: &str) -> Option<f64> {
    match name {
        "Pi" | "PI" | "M_PI" => Some(std::f64::consts::PI),
        "Infinity" => Some(f64::INFINITY),
        "TRUE" | "True" | "true" => Some(1.0),
        "FALSE" | "False" | "false" => Some(0.0),
        _ => None,
    }
}

/// It suggests a name only for a slip of the fingers. One that is merely alike, as `sin` is to `sinc`,
/// is as a rule another function.
pub fn unknown_function(name: &str, arguments: usize) -> String {
    let letters = |name: &str| {
        let mut letters: Vec<char> = name.chars().collect();
        letters.dedup();
        letters.sort_unstable();
        letters
    };
    let is_slip = |known: &&str| {
        let is_long = known.len() > 7 && known.len() == name.len() + 1;
        strsim::damerau_levenshtein(name, known) == 1
            && (is_long || letters(name) == letters(known))
    };
    let of_log = name.rsplit_once('_').map(|(family, kind)| format!("{family}_l{kind}"));
    let advice = match of_log.filter(|log| function_names().any(|known| known == log)) {
        Some(log) => format!(". `{log}` is its logarithm, so write exp({log}(…))"),
        None if name == "round" => ", since languages disagree on halves: Stan and MATLAB round 2.5 to 3, and Python and R to 2. floor(x + 0.5) rounds them up".to_owned(),
        None if name == "fmod" => ". `mod` gives a remainder with the divisor's sign, and a - b * trunc(a / b) one with a's".to_owned(),
        None if name.len() > 64 => String::new(),
        None => match function_names().find(is_slip) {
            Some(known) => format!(". Did you mean `{known}`?"),
            None => format!(" of {arguments} argument{}", if arguments == 1 { "" } else { "s" }),
        },
    };
    format!("there is no function `{name}`{advice}")
}

impl<'a> Lowering<'a> {
    /// `None` if the name is neither R's nor SciPy's.
    pub fn foreign_distribution(
        &mut self,
        name: &str,
        arguments: &'a [Expression],
        at: &Expression,
    ) -> Result<Option<Polynomial>, Fault> {
        let (family, method) = name.split_once('.').unwrap_or((name, ""));
        let table = if method.is_empty() { &R[..] } else { &SCIPY };
        let Some((_, signature)) = table.iter().find(|own| own.0 == family && !self.is_taken(name))
        else {
            return Ok(None);
        };
        let fault =
            |cause: &str| Fault::new(at.span.clone(), format!("`{name}({signature})` {cause}"));
        let given = self
            .matched(arguments, signature, method.is_empty())?
            .map_err(|cause| fault(&cause))?;
        let value = match method {
            "" => self.of_r(family, given),
            _ => self.of_scipy(family, method, given),
        };
        match value.ok_or_else(|| fault("cannot be used in this way here"))? {
            (log, true) => Ok(Some(log)),
            (log, false) => Ok(Some(self.graph.unary(Unary::Exp, log))),
        }
    }

    /// The arguments in the order of a signature, or what is wrong with them. Named ones take their
    /// places first, as in R. There a name may also be cut short.
    fn matched(
        &mut self,
        arguments: &'a [Expression],
        signature: &str,
        is_r: bool,
    ) -> Result<Result<Vec<Polynomial>, String>, Fault> {
        let parameters: Vec<(&str, &str)> =
            signature.split(", ").map(|own| own.split_once('=').unwrap_or((own, ""))).collect();
        let mut values = vec![None; parameters.len()];
        let mut unnamed = Vec::new();
        for argument in arguments {
            let Kind::Named(key, value) = &argument.kind else {
                unnamed.push(self.value(argument)?);
                continue;
            };
            let fits =
                |own: &&(&str, &str)| own.0 == key || (is_r && own.0.starts_with(key.as_str()));
            let place = parameters
                .iter()
                .position(|own| fits(&own))
                .filter(|_| parameters.iter().filter(fits).count() == 1);
            let Some(place) = place.filter(|&place| values[place].is_none()) else {
                return Ok(Err(format!("has no place for this `{key} =`")));
            };
            values[place] = Some(match &value.kind {
                // R's short TRUE and FALSE.
                Kind::Name(flag)
                    if is_r
                        && parameters[place].0.starts_with("lo")
                        && parameters[place].0 != "location"
                        && matches!(flag.as_str(), "T" | "F") =>
                {
                    f64::from(flag == "T").into()
                }
                _ => self.value(value)?,
            });
        }
        let mut unnamed = unnamed.into_iter();
        let complete = |(value, (key, default)): (Option<Polynomial>, &(&str, &str))| {
            let default = || default.parse::<f64>().ok().map(Polynomial::from);
            value.or_else(|| unnamed.next()).or_else(default).ok_or(format!("needs `{key}`"))
        };
        let values = values.into_iter().zip(&parameters).map(complete).collect();
        Ok(if unnamed.len() > 0 { Err("is given too many arguments".to_owned()) } else { values })
    }

    /// The logarithm, and whether that is what was asked for.
    fn of_r(&mut self, name: &str, mut given: Vec<Polynomial>) -> Option<(Polynomial, bool)> {
        let flag = |given: &mut Vec<Polynomial>| Some(given.pop()?.as_constant()? != 0.0);
        let wants_log = flag(&mut given)?;
        let stan = match name {
            "dnorm" => "normal_lpdf",
            "dlnorm" => "lognormal_lpdf",
            "dcauchy" => "cauchy_lpdf",
            "dexp" => "exponential_lpdf",
            "dunif" => "uniform_lpdf",
            "dpois" => "poisson_lpmf",
            "dbinom" => "binomial_lpmf",
            "pnorm" => {
                if flag(&mut given)? {
                    "normal_lcdf"
                } else {
                    "normal_lccdf"
                }
            }
            "dgamma" => {
                let scale = given.pop()?;
                [&scale, &given[2]]
                    .iter()
                    .any(|own| own.as_constant() == Some(1.0))
                    .then_some(())?;
                given[2] = self.graph.over(given[2].clone(), scale);
                "gamma_lpdf"
            }
            // Neither is non-central here.
            _ if flag(&mut given)? => return None,
            "dbeta" => "beta_lpdf",
            _ => {
                given.extend([0.0.into(), 1.0.into()]);
                "student_t_lpdf"
            }
        };
        Some((self.apply(stan, given)?, wants_log))
    }

    /// As [`Self::of_r`].
    fn of_scipy(
        &mut self,
        family: &str,
        method: &str,
        mut given: Vec<Polynomial>,
    ) -> Option<(Polynomial, bool)> {
        let mut jacobian = Polynomial::default();
        if let "expon" | "uniform" | "gamma" | "beta" | "lognorm" = family {
            let (scale, shift) = (given.pop()?, given.pop()?);
            given[0] = self.graph.over(given[0].clone().minus(shift), scale.clone());
            jacobian = self.graph.log(scale);
        }
        let (stan, more): (&str, &[f64]) =
            match (family, method.strip_prefix("log").unwrap_or(method)) {
                ("norm", "pdf") => ("normal_lpdf", &[]),
                ("norm", "cdf") => ("normal_lcdf", &[]),
                ("norm", "sf") => ("normal_lccdf", &[]),
                ("cauchy", "pdf") => ("cauchy_lpdf", &[]),
                ("laplace", "pdf") => ("laplace_lpdf", &[]),
                ("t", "pdf") => ("student_t_lpdf", &[]),
                ("expon", "pdf") => ("exponential_lpdf", &[1.0]),
                ("uniform", "pdf") => ("uniform_lpdf", &[0.0, 1.0]),
                ("gamma", "pdf") => ("gamma_lpdf", &[1.0]),
                ("beta", "pdf") => ("beta_lpdf", &[]),
                ("lognorm", "pdf") => {
                    given.insert(1, 0.0.into());
                    ("lognormal_lpdf", &[])
                }
                ("vonmises", "pdf") => {
                    given.swap(1, 2);
                    ("von_mises_lpdf", &[])
                }
                ("poisson", "pmf") => ("poisson_lpmf", &[]),
                ("binom", "pmf") => ("binomial_lpmf", &[]),
                ("bernoulli", "pmf") => ("bernoulli_lpmf", &[]),
                _ => return None,
            };
        given.extend(more.iter().copied().map(Polynomial::from));
        Some((self.apply(stan, given)?.minus(jacobian), method.starts_with("log")))
    }
}
