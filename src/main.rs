//! The `lrds-lab` program.

fn main() -> std::process::ExitCode {
    lrds_lab::main()
}
