mod measure;
mod training;
fn main() -> measure::Result<()> {
    training::step()?;
    training::paper_step()
}
