//! The figures of Noble, Grenioux, Gabrié and Durmus (ICLR 2025), each over 16 runs of 8192 samples.

/// GMM-LRDS's error in per cent on two modes, by covariance and dimension.
pub const TWO_MODES: [(&str, &[(usize, &str)]); 5] = [
    ("Medium", &[(16, "1.7 ± 0.6"), (32, "2.7 ± 0.8"), (64, "4.1 ± 0.6"), (128, "6.8 ± 0.9")]),
    ("Isotropic", &[(16, "1.6 ± 0.6"), (32, "2.8 ± 0.5"), (64, "4.6 ± 0.6"), (128, "6.6 ± 0.6")]),
    ("Hard", &[(16, "2.1 ± 1.0"), (32, "1.7 ± 0.9"), (64, "4.5 ± 1.8"), (128, "6.2 ± 3.6")]),
    ("FullMedium", &[(8, "1.3 ± 0.6"), (16, "1.8 ± 0.5"), (32, "2.4 ± 0.5")]),
    ("FullHard", &[(8, "1.8 ± 0.7"), (16, "1.0 ± 0.7"), (32, "2.2 ± 1.3")]),
];

/// The rivals' names here, and their errors on `Medium` at d = 16.
pub const RIVALS: [(&str, &str, &str); 8] = [
    ("smc", "SMC", "11.4 ± 9.1"),
    ("replica-exchange", "RE", "16.5 ± 1.3"),
    ("pis", "PIS", "6.0 ± 3.4"),
    ("dds", "DDS", "11.8 ± 9.3"),
    ("dis", "DIS", "16.4 ± 0.5"),
    ("cmcd", "CMCD", "32.2 ± 15.4"),
    ("idem", "iDEM", "33.3 ± 0.0"),
    ("pdds", "PDDS", "0.8 ± 0.6"),
];

/// h, and Laplace's second-order ratio, which the paper takes for the truth.
pub const PHI4: [(&str, &str); 5] =
    [("0", "1.00"), ("0.0009", "1.34"), ("0.002", "1.90"), ("0.0025", "2.23"), ("0.0035", "3.08")];

/// The scores of GMM-LRDS and of SMC.
pub const LOGISTIC: [(&str, &str); 4] = [
    ("ionosphere", "−138.0 / −139.4"),
    ("sonar", "−190.5 / −191.4"),
    ("german-credit", "−129.0 / −122.2"),
    ("breast-cancer", "−100.1 / −89.2"),
];
