//! The tilt f(σ, y) and its gradients, fused, for 64 points each at its own noise.
//!
//! With z = y/S less the base's mean, the network sees x̃ = z/√(variance + σ²); for each wave
//! vector ω, the sine and cosine of ω·z times exp(−½ σ²|ω|²), which is how noise fades that
//! wave; and sines and cosines of the noise's place on a logarithmic scale.
//!
//! The `Dot` head is that of Noble et al. (2025), Appendix H.3. The `Scalar` head, the waves and
//! the noise features are ours: docs/energy.md, "Settings".

use super::config::Head;
use super::model::{Energy, Shape};
use crate::ground::math::elementary::sin_cos;
use crate::ground::math::lanes::{Pack, ROW, Row, vectorized};
use crate::ground::math::matmul::multiply;
use crate::methods::nn::{BackwardBuffers, Gradient, Wanted};

pub const TIME_FREQUENCIES: usize = 4;

/// The points to evaluate, and what an evaluation leaves behind.
pub struct TiltWorkspace {
    pub points: Vec<Row>,
    /// ∇f, after [`Energy::tilt_gradient`].
    pub gradient: Vec<Row>,
    noise: Row,
    input: Vec<Row>,
    input_delta: Vec<Row>,
    phases: Vec<Row>,
    output: Vec<Row>,
    output_delta: Vec<Row>,
    tape: Vec<Row>,
    work: BackwardBuffers,
}

impl TiltWorkspace {
    pub fn new(energy: &Energy) -> Self {
        let layout = &energy.shape.layout;
        let rows = |count: usize| vec![Row::ZERO; count];
        let inputs = layout.layers[0].inputs;
        let outputs = layout.last().outputs;
        Self {
            points: rows(energy.dim()),
            gradient: rows(energy.dim()),
            noise: Row::ZERO,
            input: rows(inputs),
            input_delta: rows(inputs),
            phases: rows(energy.shape.wave_squares.len()),
            output: rows(outputs),
            output_delta: rows(outputs),
            tape: rows(layout.tape_rows()),
            work: BackwardBuffers::new(layout),
        }
    }

    /// Puts a batch into a quarter of the lanes.
    pub fn load(&mut self, part: usize, batch: &[Pack]) {
        vectorized!(for (row, &pack) in self.points.iter_mut().zip(batch) {
            row.set_pack(part, pack);
        });
    }
}

impl Shape {
    /// From 0 at no noise to 1 at the largest, evenly in log σ above the smallest.
    #[inline(always)]
    pub(super) fn time(&self, noise: Row) -> Row {
        let [smallest, span] = self.time_scale();
        ((noise / smallest + 1.0).ln() / span).map(|time| time.min(1.0))
    }

    #[inline(always)]
    pub(super) fn time_scale(&self) -> [f32; 2] {
        let largest = self.grid.noise(0) as f32;
        let smallest = self.grid.noise(self.grid.steps() - 1) as f32;
        [smallest, (largest / smallest).ln_1p()]
    }
}

/// The angular frequency of the `index`-th pair of time features.
pub fn time_frequency(index: usize) -> f32 {
    std::f32::consts::FRAC_PI_2 * (1 << index) as f32
}

#[inline(always)]
fn write_waves(phases: Row, height: Row, pair: &mut [Row; 2]) {
    let mut waves = [Row::ZERO; 2];
    for lane in 0..ROW {
        (waves[0].0[lane], waves[1].0[lane]) = sin_cos(phases.0[lane]);
    }
    *pair = [waves[0] * height, waves[1] * height];
}

impl Energy {
    /// f at the workspace's points.
    pub fn tilt(&self, noise: Row, workspace: &mut TiltWorkspace) -> Row {
        let shape = &*self.shape;
        let (standardised, rest) = workspace.input.split_at_mut(self.dim());
        let (waves, times) = rest.as_chunks_mut().0.split_at_mut(workspace.phases.len());
        workspace.noise = noise;
        vectorized!({
            let stretch = (noise * noise + 1.0).map(f32::sqrt);
            for (i, (centred, standardised)) in
                workspace.gradient.iter_mut().zip(standardised.iter_mut()).enumerate()
            {
                *centred = workspace.points[i] * stretch - shape.mean[i];
                *standardised = *centred / (noise * noise + shape.variance[i]).map(f32::sqrt);
            }
            multiply(&mut workspace.phases, &shape.waves, &workspace.gradient);
            for ((pair, &phases), &square) in
                waves.iter_mut().zip(&workspace.phases).zip(&shape.wave_squares)
            {
                // Cut off early, or the products with it would be slow subnormals.
                let exponent = noise * noise * (-0.5 * square);
                write_waves(phases, (exponent + 15.0).choose(exponent.exp(), Row::ZERO), pair);
            }
            let time = shape.time(noise);
            for (index, pair) in times.iter_mut().enumerate() {
                write_waves(time * time_frequency(index), Row::splat(1.0), pair);
            }
        });
        self.network.forward(
            &workspace.input,
            None,
            &mut workspace.tape,
            true,
            &mut workspace.output,
        );
        match shape.head {
            Head::Scalar => workspace.output[0],
            Head::Dot => vectorized!({
                let mut sum = Row::ZERO;
                for (&output, &standardised) in workspace.output.iter().zip(&workspace.input) {
                    sum += output * standardised;
                }
                sum
            }),
        }
    }

    fn backward(
        &self,
        slopes: Row,
        workspace: &mut TiltWorkspace,
        parameters: Option<&mut Gradient>,
    ) {
        vectorized!(for (delta, &standardised) in
            workspace.output_delta.iter_mut().zip(&workspace.input)
        {
            *delta = if self.shape.head == Head::Dot { standardised * slopes } else { slopes };
        });
        let input = parameters.is_none().then_some(&mut workspace.input_delta[..]);
        self.network.backward(
            &workspace.input,
            &workspace.tape,
            &workspace.output_delta,
            &mut workspace.work,
            Wanted { parameters, shift: None, input },
        );
    }

    /// After [`Self::tilt`], adds Σ slopes · ∂f/∂parameters to `gradient`.
    pub(super) fn add_parameter_gradient(
        &self,
        slopes: Row,
        workspace: &mut TiltWorkspace,
        gradient: &mut Gradient,
    ) {
        self.backward(slopes, workspace, Some(gradient));
    }

    /// After [`Self::tilt`], leaves ∇f in the workspace. It is written out as a backward pass, so
    /// nothing here needs a second derivative.
    pub fn tilt_gradient(&self, workspace: &mut TiltWorkspace) {
        self.backward(Row::splat(1.0), workspace, None);
        let shape = &*self.shape;
        let dim = self.dim();
        let noise = workspace.noise;
        let waves = workspace.input[dim..].as_chunks::<2>().0;
        let wave_deltas = workspace.input_delta[dim..].as_chunks::<2>().0;
        vectorized!({
            for ((phase_delta, wave), delta) in
                workspace.phases.iter_mut().zip(waves).zip(wave_deltas)
            {
                *phase_delta = delta[0] * wave[1] - delta[1] * wave[0];
            }
            multiply(&mut workspace.gradient, &shape.wave_columns, &workspace.phases);
            let stretch = (noise * noise + 1.0).map(f32::sqrt);
            for (i, gradient) in workspace.gradient.iter_mut().enumerate() {
                let direct = if shape.head == Head::Dot {
                    workspace.input_delta[i] + workspace.output[i]
                } else {
                    workspace.input_delta[i]
                };
                *gradient = (*gradient
                    + direct / (noise * noise + shape.variance[i]).map(f32::sqrt))
                    * stretch;
            }
        });
    }
}
