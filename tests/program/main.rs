//! Tests of the real program. They share one binary, which is quicker to build than many.

mod accuracy;
mod calibration;
mod cli;
mod common;
mod draws;
mod formats;
mod formulas;
mod frugal;
mod hard_densities;
mod hard_use;
mod inputs;
mod layers;
mod library;
mod manual;
mod models;
mod outputs;
mod own_targets;
mod programs;
mod shaders;
mod sweep;
