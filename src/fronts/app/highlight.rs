//! The mode under the pointer, which lights up in every plot and bar.

use egui::{Context, Id};

/// The mode that is lit in this pass, and the one that the pointer has been found over.
type State = [Option<usize>; 2];

fn with<T>(context: &Context, work: impl FnOnce(&mut State) -> T) -> T {
    context.data_mut(|data| work(data.get_temp_mut_or_default(Id::unique("lit mode"))))
}

/// Comes last in a pass.
pub fn end(context: &Context) {
    let [lit, found] = with(context, |state| std::mem::replace(state, [state[1], None]));
    if lit != found {
        context.request_repaint();
    }
}

pub fn lit(context: &Context) -> Option<usize> {
    with(context, |state| state[0])
}

pub fn light(context: &Context, mode: usize) {
    with(context, |state| state[1] = Some(mode));
}
