//! Charts as SVG. They are drawn at the width of a phone, and scale up.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::study::Study;
use crate::output::{printable, three_digits};
use crate::ratio::show_ratio;

const WIDTH: u32 = 360;
const GRID: RGBColor = RGBColor(225, 225, 225);
const COLOURS: [RGBColor; 10] = [
    RGBColor(0, 90, 181),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
    RGBColor(0, 140, 100),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(110, 60, 170),
    RGBColor(120, 80, 40),
    RGBColor(90, 90, 90),
    RGBColor(150, 170, 30),
];

/// The lowest and the highest of the repeats.
pub(super) type Spread = Option<(f64, f64)>;
type Drawn = Result<(), Box<dyn std::error::Error>>;

#[derive(Clone, Copy)]
pub(super) struct Point {
    pub(super) x: f64,
    pub(super) y: f64,
    pub(super) spread: Spread,
}

pub(super) enum Across<'a> {
    /// A point's `x` is a position in this list.
    Threads(&'a [u32]),
    Milliseconds,
}

pub(super) fn colour(contender: usize) -> RGBColor {
    COLOURS[contender % COLOURS.len()]
}

fn svg(size: (u32, u32), draw: impl FnOnce(&DrawingArea<SVGBackend, Shift>) -> Drawn) -> String {
    let mut text = String::new();
    let area = SVGBackend::with_string(&mut text, size).into_drawing_area();
    area.fill(&WHITE)
        .map_err(Box::from)
        .and_then(|()| draw(&area))
        .expect("drawing into a string cannot fail");
    drop(area);
    text
}

/// A line for each contender. The axis is logarithmic where one line would flatten the rest.
pub(super) fn lines(lines: &[Vec<Point>], across: &Across, unit: &str) -> String {
    let points = || lines.iter().flatten();
    let heights =
        || points().flat_map(|point| [point.y, point.spread.map_or(point.y, |(_, most)| most)]);
    let (least, most) = (
        heights().fold(f64::MAX, f64::min),
        heights().fold(1e-15, f64::max),
    );
    let is_log = matches!(across, Across::Threads(_)) && least > 0.0 && most > 30.0 * least;
    let scale = |y: f64| {
        if is_log {
            y.max(least / 2.0).log10()
        } else {
            y
        }
    };
    let vertical = if is_log {
        scale(least).floor()..scale(most).ceil()
    } else {
        0.0..most.max(0.01) * 1.08
    };
    let (horizontal, x_labels, x_unit) = match across {
        Across::Threads(counts) => (
            -0.2..counts.len() as f64 - 0.8,
            counts.len().clamp(2, 10),
            "threads",
        ),
        Across::Milliseconds => (
            0.0..points().map(|point| point.x).fold(1e-3, f64::max) * 1.02,
            5,
            "ms",
        ),
    };
    let x_label = |x: &f64| match across {
        Across::Threads(counts) => counts
            .get(*x as usize)
            .filter(|_| x.fract() == 0.0)
            .map_or_else(String::new, u32::to_string),
        Across::Milliseconds => short(*x),
    };
    let y_labels = if is_log {
        (vertical.end - vertical.start) as usize + 1
    } else {
        6
    };
    let y_label = |y: &f64| short(if is_log { 10f64.powf(*y) } else { *y });
    svg((WIDTH, 220), |area| {
        let mut chart = ChartBuilder::on(area)
            .margin(8)
            .x_label_area_size(34)
            .y_label_area_size(54)
            .build_cartesian_2d(horizontal, vertical)?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .label_style(("sans-serif", 15))
            .x_labels(x_labels)
            .y_labels(y_labels)
            .x_label_formatter(&x_label)
            .y_label_formatter(&y_label)
            .x_desc(x_unit)
            .y_desc(if is_log {
                format!("{unit} (log)")
            } else {
                unit.into()
            })
            .draw()?;
        // The first contender is ours, and goes on top.
        for (contender, line) in lines.iter().enumerate().rev() {
            let style = colour(contender).stroke_width(2);
            chart.draw_series(LineSeries::new(
                line.iter().map(|point| (point.x, scale(point.y))),
                style,
            ))?;
            for &Point { x, y, spread } in
                line.iter().filter(|_| matches!(across, Across::Threads(_)))
            {
                let (least, most) = spread.unwrap_or((y, y));
                let bar = ErrorBar::new_vertical(
                    x,
                    scale(least),
                    scale(y),
                    scale(most),
                    colour(contender).filled(),
                    7,
                );
                chart.draw_series([bar])?;
            }
        }
        Ok(())
    })
}

/// A bar for each experiment and thread count, from parity with the best rival.
pub(super) fn overview(studies: &[Study]) -> String {
    const ROW: i32 = 22;
    const LABELS: i32 = 185;
    const PARITY: i32 = 262;
    const DOUBLING: f64 = 24.0;
    let bars = |study: &Study| {
        let (title, rivals) = (printable(&study.title()), <&str>::from(study.rivals()));
        study
            .headline()
            .into_iter()
            .map(move |(threads, ratio)| (format!("{title}, {threads} thr."), ratio, rivals))
    };
    let bars = Vec::from_iter(studies.iter().flat_map(bars));
    let bottom = ROW * (bars.len() as i32 + 1);
    svg((430, bottom as u32 + 6), |area| {
        let text = |text: &str, anchor, at| {
            area.draw_text(
                text,
                &TextStyle::from(("sans-serif", 16)).pos(Pos::new(anchor, VPos::Center)),
                at,
            )
        };
        text(
            "Our throughput over the best rival's (log scale)",
            HPos::Center,
            (215, ROW / 2),
        )?;
        for (row, (label, ratio, rivals)) in (1..).zip(&bars) {
            let (top, end) = (
                row * ROW,
                PARITY + (ratio.log2().clamp(-3.0, 3.0) * DOUBLING) as i32,
            );
            text(label, HPos::Right, (LABELS, top + ROW / 2))?;
            area.draw(&Rectangle::new(
                [(PARITY, top + 3), (end, top + ROW - 3)],
                colour(if *ratio < 1.0 { 2 } else { 0 }).filled(),
            ))?;
            text(
                &format!("{}× {rivals}", show_ratio(*ratio)),
                HPos::Left,
                (end.max(PARITY) + 6, top + ROW / 2),
            )?;
        }
        Ok(area.draw(&PathElement::new([(PARITY, ROW), (PARITY, bottom)], BLACK))?)
    })
}

fn short(value: f64) -> String {
    let digits = three_digits(value);
    if digits.contains('.') {
        digits.trim_end_matches('0').trim_end_matches('.').into()
    } else {
        digits
    }
}
