//! The README's chart: a pair of bars for each program, in SVG.

use std::fmt::{Result, Write};

pub struct Bars {
    pub name: &'static str,
    pub measured: f64,
    pub published: Option<f64>,
}

const WIDTH: f64 = 760.0;
const LEFT: f64 = 170.0;
const PLOT_WIDTH: f64 = 540.0;
const TOP: f64 = 64.0;
const ROW_HEIGHT: f64 = 28.0;
const BAR_HEIGHT: f64 = 11.0;
const MEASURED: &str = "#1f6feb";
const PUBLISHED: &str = "#afb8c1";

fn text(svg: &mut String, x: f64, y: f64, attributes: &str, words: &str) -> Result {
    writeln!(svg, r#"<text x="{x:.1}" y="{y:.1}" {attributes}>{words}</text>"#)
}

fn bar(svg: &mut String, [x, y, width]: [f64; 3], colour: &str, label: &str) -> Result {
    let size = format!(r#"width="{width:.1}" height="{BAR_HEIGHT}""#);
    writeln!(svg, r#"<rect x="{x:.1}" y="{y:.1}" {size} fill="{colour}"/>"#)?;
    text(svg, x + width + 4.0, y + BAR_HEIGHT - 1.5, r#"font-size="11""#, label)
}

pub fn draw(svg: &mut String, rows: &[Bars]) -> Result {
    let longest = rows.iter().map(|row| row.measured.max(row.published.unwrap_or(0.0)));
    let scale = PLOT_WIDTH / longest.fold(1.0, f64::max);
    let height = TOP + ROW_HEIGHT * rows.len() as f64 + 8.0;
    writeln!(
        svg,
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="100%" height="100%" fill="white"/>"##
    )?;
    let title = "Time as a multiple of the same algorithm in plain C (shorter is faster)";
    text(svg, LEFT, 22.0, r#"font-weight="bold""#, title)?;
    bar(svg, [LEFT, 36.0, BAR_HEIGHT], MEASURED, "lexac")?;
    let legend = "the published Lexa compiler (recorded in cases.tsv)";
    bar(svg, [LEFT + 70.0, 36.0, BAR_HEIGHT], PUBLISHED, legend)?;

    for (index, row) in rows.iter().enumerate() {
        let top = TOP + ROW_HEIGHT * index as f64;
        text(svg, LEFT - 8.0, top + 15.0, r#"text-anchor="end""#, row.name)?;
        bar(svg, [LEFT, top, row.measured * scale], MEASURED, &format!("{:.1}", row.measured))?;
        if let Some(ratio) = row.published {
            bar(svg, [LEFT, top + BAR_HEIGHT, ratio * scale], PUBLISHED, &format!("{ratio:.1}"))?;
        }
    }
    writeln!(svg, "</svg>")
}
