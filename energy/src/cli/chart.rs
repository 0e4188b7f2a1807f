//! A sheet as SVG: panels of lines over one time axis.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::output::{Column, Sheet};

const PANEL: (u32, u32) = (1200, 250);
const LEGEND_WIDTH: u32 = 220;
/// Of more rows, means are drawn.
const MOST_POINTS: usize = 750;
const COLOURS: [RGBColor; 6] = [
    RGBColor(47, 109, 181),
    RGBColor(214, 72, 11),
    RGBColor(70, 150, 80),
    RGBColor(150, 90, 160),
    RGBColor(110, 110, 110),
    RGBColor(200, 160, 20),
];

pub fn draw(sheet: &Sheet) -> Result<String> {
    let mut titles: Vec<&str> = Vec::new();
    for title in sheet.columns.iter().filter_map(|column| column.panel) {
        titles.extend(Some(title).filter(|title| !titles.contains(title)));
    }
    let mut svg = String::new();
    {
        let root =
            SVGBackend::with_string(&mut svg, (PANEL.0, PANEL.1 * titles.len() as u32)).into_drawing_area();
        root.fill(&WHITE)?;
        for (area, title) in root.split_evenly((titles.len(), 1)).iter().zip(titles) {
            panel(area, title, sheet)?;
        }
        root.present()?;
    }
    Ok(svg)
}

/// How many rows make one point: one, or whole days.
fn stride(times: &[String]) -> usize {
    let day = times.iter().take_while(|time| time.get(..10) == times[0].get(..10)).count();
    if times.len() <= MOST_POINTS { 1 } else { times.len().div_ceil(MOST_POINTS * day) * day }
}

fn panel(area: &DrawingArea<SVGBackend, Shift>, title: &str, sheet: &Sheet) -> Result<()> {
    let (stride, rows) = (stride(&sheet.times), sheet.times.len());
    let steps = |column: &Column| {
        let means = column.values.chunks(stride).map(|chunk| chunk.iter().sum::<f64>() / chunk.len() as f64);
        let means = (0..).step_by(stride).zip(means).filter(|(_, mean)| mean.is_finite());
        Vec::from_iter(means.flat_map(|(row, mean)| [(row, mean), (rows.min(row + stride), mean)]))
    };
    let columns = sheet.columns.iter().filter(|column| column.panel == Some(title));
    let lines: Vec<_> = columns.map(|column| (&column.name, steps(column))).collect();
    let (low, high) = lines
        .iter()
        .flat_map(|line| &line.1)
        .fold((0.0, 1e-3), |(low, high), &(_, y)| (y.min(low), y.max(high)));

    let (plot, legend) = area.split_horizontally(PANEL.0 - LEGEND_WIDTH);
    let caption = if stride > 1 { format!("{title} (means of {stride} rows)") } else { title.to_owned() };
    let mut builder = ChartBuilder::on(&plot);
    builder.caption(caption, ("sans-serif", 18)).margin(10).x_label_area_size(24).y_label_area_size(70);
    let mut chart = builder.build_cartesian_2d(0..rows, low..high + 0.05 * (high - low))?;
    let time = |&row: &usize| sheet.times.get(row).cloned().unwrap_or_default();
    let mut mesh = chart.configure_mesh();
    mesh.x_labels(7)
        .y_labels(6)
        .light_line_style(TRANSPARENT)
        .max_light_lines(1)
        .label_style(("sans-serif", 14))
        .x_label_formatter(&time)
        .draw()?;
    for (place, ((name, points), colour)) in lines.into_iter().zip(COLOURS.iter().cycle()).enumerate() {
        chart.draw_series(LineSeries::new(points, colour.stroke_width(2)))?;
        legend.draw_text(name, &("sans-serif", 16).into_font().color(colour), (8, 40 + 18 * place as i32))?;
    }
    Ok(())
}
