//! Shaping a mixture in the plane with the pointer.

use egui::{Pos2, Response, Stroke};

use super::{HIT_RADIUS, pointed_at, tidy};
use crate::fronts::app::plot_painter::PlotPainter;
use crate::problems::target::{Component, Covariance, MAX_MODES, UserMixture};

/// A new component's standard deviation, and the least of any, in pixels.
const NEW_SIZE: f64 = 14.0;
const LEAST_SIZE: f64 = 1.5;

/// A component, and its centre (0) or an end of its first (1, 3) or second (2, 4) axis.
#[derive(Clone, Copy)]
pub struct DragHandle {
    component: usize,
    handle: usize,
    /// As it was when picked up, since the axes swap names when it passes through a circle.
    shape: Ellipse,
}

#[derive(Clone, Copy)]
struct Ellipse {
    centre: [f64; 2],
    angle: f64,
    deviations: [f64; 2],
}

impl Ellipse {
    fn of(component: &Component) -> Self {
        let [a, b, c] = [(0, 0), (0, 1), (1, 1)].map(|(i, j)| component.covariance.entry(i, j));
        let middle = f64::midpoint(a, c);
        let half_gap = (0.5 * (a - c)).hypot(b);
        Self {
            centre: [component.mean[0], component.mean[1]],
            angle: 0.5 * (2.0 * b).atan2(a - c),
            deviations: [middle + half_gap, middle - half_gap]
                .map(|variance| variance.max(0.0).sqrt()),
        }
    }

    /// The point at two standard deviations, this many turns from the first axis.
    fn rim(&self, turns: f64) -> [f64; 2] {
        let (up, along) = (std::f64::consts::TAU * turns).sin_cos();
        let (sin, cos) = self.angle.sin_cos();
        let [along, up] = [2.0 * along * self.deviations[0], 2.0 * up * self.deviations[1]];
        [self.centre[0] + cos * along - sin * up, self.centre[1] + sin * along + cos * up]
    }

    fn handles(&self) -> [[f64; 2]; 5] {
        std::array::from_fn(|handle| {
            if handle == 0 { self.centre } else { self.rim(0.25 * (handle - 1) as f64) }
        })
    }

    fn covariance(&self) -> Covariance {
        let (sin, cos) = self.angle.sin_cos();
        let [long, short] = self.deviations.map(|deviation| deviation * deviation);
        let [a, b, c] = [
            cos * cos * long + sin * sin * short,
            sin * cos * (long - short),
            sin * sin * long + cos * cos * short,
        ]
        .map(|entry| tidy(entry, 0.01 * long.min(short)));
        Covariance::Full(vec![vec![a, b], vec![b, c]])
    }
}

/// The handle at a position or, failing that, the centre of the smallest component around it.
fn grip_at(painter: &PlotPainter<'_>, position: Pos2, mixture: &UserMixture) -> Option<DragHandle> {
    let shapes = || mixture.components.iter().map(Ellipse::of).enumerate();
    let handles = shapes().flat_map(|(component, shape)| {
        shape.handles().into_iter().enumerate().map(move |(handle, point)| {
            (painter.place(point).distance(position), DragHandle { component, handle, shape })
        })
    });
    let nearest = handles
        .filter(|(distance, _)| *distance < HIT_RADIUS)
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, dragged)| dragged);
    let point = painter.point_at(position);
    let is_inside = |(_, shape): &(usize, Ellipse)| {
        let (sin, cos) = shape.angle.sin_cos();
        let [x, y] = [0, 1].map(|axis| point[axis] - shape.centre[axis]);
        ((cos * x + sin * y) / shape.deviations[0]).hypot((cos * y - sin * x) / shape.deviations[1])
            < 2.0
    };
    nearest.or_else(|| {
        shapes()
            .filter(is_inside)
            .min_by(|a, b| a.1.deviations[1].total_cmp(&b.1.deviations[1]))
            .map(|(component, shape)| DragHandle { component, handle: 0, shape })
    })
}

pub fn apply(
    painter: &PlotPainter<'_>,
    response: &Response,
    mixture: &mut UserMixture,
    held: &mut Option<DragHandle>,
) -> bool {
    let (origin, scroll) =
        response.ctx.input(|input| (input.pointer.press_origin(), input.smooth_scroll_delta().y));
    if response.drag_started() {
        *held = origin.and_then(|origin| grip_at(painter, origin, mixture));
    }
    held.take_if(|dragged| !response.dragged() || dragged.component >= mixture.components.len());
    let Some(position) = response.interact_pointer_pos().or(response.hover_pos()) else {
        return false;
    };
    let (point, pixel) = pointed_at(painter, position);
    if let Some((DragHandle { component, handle, mut shape }, origin)) = held.zip(origin) {
        let component = &mut mixture.components[component];
        if handle == 0 {
            let from = painter.point_at(origin);
            component.mean = [0, 1]
                .map(|axis| tidy(shape.centre[axis] + point[axis] - from[axis], pixel[axis]))
                .into();
        } else {
            let [x, y] = [0, 1].map(|axis| point[axis] - shape.centre[axis]);
            shape.angle = y.atan2(x) - std::f64::consts::FRAC_PI_2 * (handle - 1) as f64;
            shape.deviations[(handle - 1) % 2] = (0.5 * x.hypot(y)).max(LEAST_SIZE * pixel[0]);
            component.covariance = shape.covariance();
        }
        return true;
    }
    let count = mixture.components.len();
    match grip_at(painter, position, mixture) {
        Some(dragged) if response.secondary_clicked() && count > 1 => {
            drop(mixture.components.remove(dragged.component))
        }
        Some(dragged) if scroll != 0.0 => {
            let weight = &mut mixture.components[dragged.component].weight;
            let scaled = (*weight * (f64::from(scroll) / 300.0).exp()).clamp(1e-12, 1e12);
            *weight = tidy(scaled, 1e-3 * scaled);
        }
        None if response.clicked() && count < MAX_MODES => {
            let weight = mixture.components.iter().map(|component| component.weight).sum::<f64>()
                / count.max(1) as f64;
            let variances = pixel.map(|pixel| tidy((NEW_SIZE * pixel).powi(2), pixel * pixel));
            mixture.components.push(Component {
                weight: tidy(weight, 0.01 * weight),
                mean: point.into(),
                covariance: Covariance::Diagonal(variances.into()),
            });
        }
        found => return found.is_some() && !response.dragged(),
    }
    true
}

pub fn draw(painter: &PlotPainter<'_>, pointer: Option<Pos2>, mixture: &UserMixture) {
    let hovered = pointer
        .and_then(|pointer| grip_at(painter, pointer, mixture))
        .map(|dragged| dragged.component);
    for (index, shape) in mixture.components.iter().map(Ellipse::of).enumerate() {
        let color = painter.palette.mode(index);
        let is_hovered = hovered == Some(index);
        let axes =
            [0.0, 0.25].map(|turns| [0, 1].map(|axis| shape.rim(turns)[axis] - shape.centre[axis]));
        let outline = crate::fronts::worker::Ellipse { centre: shape.centre, axes };
        painter.ellipse(outline, Stroke::new(if is_hovered { 2.0 } else { 1.2 }, color));
        for (handle, point) in shape.handles().into_iter().enumerate() {
            painter.handle(
                point,
                if handle == 0 { 5.0 } else { 3.5 } + f32::from(is_hovered),
                color,
            );
        }
    }
}

/// The same as a click and a right click, for the keyboard and for any dimension.
pub fn buttons(ui: &mut egui::Ui, UserMixture { components }: &mut UserMixture) {
    crate::fronts::app::form::row(
        ui,
        "Components",
        "Their means and covariances are under Advanced.",
        |ui| {
            if ui
                .add_enabled(components.len() < MAX_MODES, egui::Button::new("+"))
                .accessible_name("Add a component")
                .clicked()
            {
                let mut new = components.last().cloned().unwrap_or_default();
                let rightmost = components
                    .iter()
                    .filter_map(|component| component.mean.first().copied())
                    .fold(f64::MIN, f64::max);
                let gap = 6.0 * new.covariance.entry(0, 0).sqrt();
                new.mean
                    .iter_mut()
                    .take(1)
                    .for_each(|first| *first = tidy(rightmost + gap, 0.01 * gap));
                components.push(new);
            }
            if ui
                .add_enabled(components.len() > 1, egui::Button::new("−"))
                .accessible_name("Remove the last component")
                .clicked()
            {
                components.pop();
            }
        },
    );
}
