//! Line plots as SVG, and maps as PNG.

use std::path::PathBuf;

use plotters::coord::Shift;
use plotters::prelude::*;

const COLORS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(0, 0, 0),
];
const PANEL: (u32, u32) = (440, 340);

pub struct Curve {
    pub label: String,
    pub color: usize,
    pub dashed: bool,
    /// Whether the points are drawn alone, as rings.
    pub marked: bool,
    pub points: Vec<(f64, f64)>,
}

impl Curve {
    pub fn new(
        label: impl Into<String>,
        color: usize,
        dashed: bool,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        Self { label: label.into(), color, dashed, marked: false, points: points.into_iter().collect() }
    }

    pub fn marks(
        label: impl Into<String>,
        color: usize,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        Self { marked: true, ..Self::new(label, color, false, points) }
    }
}

pub struct Panel {
    pub title: String,
    /// Each axis's name, and whether it is logarithmic.
    pub axes: [(&'static str, bool); 2],
    pub curves: Vec<Curve>,
}

pub fn lines(path: Option<PathBuf>, columns: usize, panels: &[Panel]) {
    let Some(path) = path else { return };
    let rows = panels.len().div_ceil(columns);
    let page = SVGBackend::new(&path, (PANEL.0 * columns as u32, PANEL.1 * rows as u32)).into_drawing_area();
    page.fill(&WHITE).unwrap();
    page.split_evenly((rows, columns)).iter().zip(panels).for_each(|(area, panel)| draw(area, panel));
    page.present().unwrap();
}

fn draw(area: &DrawingArea<SVGBackend, Shift>, panel: &Panel) {
    let scale = |axis: usize, value: f64| if panel.axes[axis].1 { value.log10() } else { value };
    let scaled = |curve: &Curve| -> Vec<(f64, f64)> {
        let points = curve.points.iter().map(|&(x, y)| (scale(0, x), scale(1, y)));
        points.filter(|point| point.1.is_finite()).collect()
    };
    // The room above the curves is for the legend.
    let range = |axis: usize, headroom: f64| {
        let values = || panel.curves.iter().flat_map(scaled).map(|point| [point.0, point.1][axis]);
        let (least, most) = (values().fold(f64::MAX, f64::min), values().fold(f64::MIN, f64::max));
        least - 0.04 * (most - least)..most + headroom * (most - least)
    };
    let label = |axis: usize, value: f64| match panel.axes[axis].1 {
        true => format!("{:.1e}", 10.0_f64.powf(value)).replace(".0e", "e"),
        false => ((value * 1e6).round() / 1e6 + 0.0).to_string(),
    };
    let labelled = panel.curves.iter().filter(|curve| !curve.label.is_empty()).count();
    let mut chart = ChartBuilder::on(area)
        .caption(&panel.title, ("sans-serif", 17))
        .margin(10)
        .x_label_area_size(38)
        .y_label_area_size(62)
        .build_cartesian_2d(range(0, 0.04), range(1, 0.1 + 0.09 * labelled as f64))
        .unwrap();
    chart
        .configure_mesh()
        .max_light_lines(0)
        .x_labels(6)
        .y_labels(8)
        .label_style(("sans-serif", 14))
        .x_label_formatter(&|&x| label(0, x))
        .y_label_formatter(&|&y| label(1, y))
        .x_desc(panel.axes[0].0)
        .y_desc(panel.axes[1].0)
        .draw()
        .unwrap();
    for curve in &panel.curves {
        let (style, points) = (COLORS[curve.color].stroke_width(2), scaled(curve));
        let ring = COLORS[curve.color].stroke_width(1);
        let drawn = match curve.dashed {
            _ if curve.marked => {
                chart.draw_series(points.into_iter().map(|point| Circle::new(point, 3, ring)))
            }
            true => chart.draw_series(DashedLineSeries::new(points, 5, 4, style)),
            false => chart.draw_series(LineSeries::new(points, style)),
        };
        if curve.marked && !curve.label.is_empty() {
            drawn.unwrap().label(&curve.label).legend(move |(x, y)| Circle::new((x + 10, y), 3, ring));
        } else if !curve.label.is_empty() {
            let gap = if curve.dashed { 3 } else { 0 };
            drawn.unwrap().label(&curve.label).legend(move |at| {
                EmptyElement::at(at)
                    + PathElement::new([(0, 0), (10 - gap, 0)], style)
                    + PathElement::new([(10 + gap, 0), (20, 0)], style)
            });
        }
    }
    let mut legend = chart.configure_series_labels();
    legend
        .position(SeriesLabelPosition::UpperRight)
        .label_font(("sans-serif", 14))
        .background_style(WHITE.mix(0.85))
        .draw()
        .unwrap();
}

/// The centres of a picture's pixels over a box, packed, from the top left.
pub fn pixels(lower: [f64; 2], upper: [f64; 2], width: usize) -> Vec<f64> {
    let size = (upper[0] - lower[0]) / width as f64;
    let height = ((upper[1] - lower[1]) / size).round() as usize;
    let centre = |k: usize| {
        [lower[0] + size * ((k % width) as f64 + 0.5), upper[1] - size * ((k / width) as f64 + 0.5)]
    };
    (0..width * height).flat_map(centre).collect()
}

/// Tiles pictures of one size, on a logarithmic scale that runs from black at `least` to white at `most`.
/// A value below −`least` is blue.
pub fn maps(
    path: Option<PathBuf>,
    pictures: &[Vec<f64>],
    width: usize,
    columns: usize,
    (least, most): (f64, f64),
) {
    const GAP: usize = 4;
    let Some(path) = path else { return };
    let height = pictures[0].len() / width;
    let page = ((width + GAP) * columns - GAP, (height + GAP) * pictures.len().div_ceil(columns) - GAP);
    let mut rgb = vec![[255_u8; 3]; page.0 * page.1];
    for (number, picture) in pictures.iter().enumerate() {
        let corner = (number / columns) * (height + GAP) * page.0 + (number % columns) * (width + GAP);
        for (k, &value) in picture.iter().enumerate() {
            let heat = 3.0 * (value.max(least) / least).ln() / (most / least).ln();
            let color = [0.0, 1.0, 2.0].map(|start| (255.0 * (heat - start).clamp(0.0, 1.0)) as u8);
            rgb[corner + k / width * page.0 + k % width] = if value < -least { [40, 90, 200] } else { color };
        }
    }
    let mut encoder = png::Encoder::new(std::fs::File::create(path).unwrap(), page.0 as u32, page.1 as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Best);
    encoder.write_header().unwrap().write_image_data(rgb.as_flattened()).unwrap();
}
