//! From a preset to a report, a saved run or a study.

pub mod export;
pub mod method;
pub mod pipeline;
pub mod preset;
pub mod report;
pub mod saved;
pub mod study;
pub mod verdict;
