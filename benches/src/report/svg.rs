//! Just enough SVG for panels of bars and lines.
//!
//! The background is clear and every colour is a middle tone, so a chart suits light and dark pages.

pub(crate) const GREY: &str = "#767e88";
pub(crate) const BLUE: &str = "#2f7fe8";

const COLUMNS: usize = 2;
const PANEL_WIDTH: f64 = 440.0;
/// The height of a line of text, and of a bar with its gap.
const LINE: f64 = 20.0;
const MARGIN: f64 = 12.0;

pub(crate) struct Bar {
    pub(crate) name: String,
    pub(crate) value: f64,
    pub(crate) label: String,
    pub(crate) colour: &'static str,
}

pub(crate) struct Line {
    pub(crate) name: String,
    /// Evenly spaced from the left edge to the right.
    pub(crate) values: Vec<f64>,
    pub(crate) colour: &'static str,
}

/// A small chart with a scale of its own, which starts at zero.
pub(crate) struct Panel {
    body: String,
    height: f64,
}

impl Panel {
    pub(crate) fn bars(title: &str, bars: &[Bar]) -> Self {
        const LEFT: f64 = 160.0;
        const LONGEST: f64 = 205.0;
        let mut panel = Self::titled(title);
        let most = bars
            .iter()
            .map(|bar| bar.value)
            .fold(f64::MIN_POSITIVE, f64::max);
        for bar in bars {
            let (y, colour) = (panel.height, bar.colour);
            let width = (LONGEST * bar.value / most).max(1.0);
            panel.body += &format!(
                "<rect x='{LEFT}' y='{y}' width='{width:.1}' height='14' rx='2' fill='{colour}'/>\n"
            );
            panel.body += &text(LEFT - 8.0, y + 11.5, colour, "text-anchor='end'", &bar.name);
            panel.body += &text(LEFT + width + 6.0, y + 11.5, colour, "", &bar.label);
            panel.height += LINE;
        }
        panel
    }

    /// `ticks` name evenly spaced places on the horizontal axis, and `axis` names the axis.
    pub(crate) fn lines(title: &str, axis: &str, ticks: &[String], lines: &[Line]) -> Self {
        const LEFT: f64 = 38.0;
        const WIDTH: f64 = 255.0;
        const HEIGHT: f64 = 200.0;
        const LABEL: f64 = 15.0;
        let mut panel = Self::titled(title);
        let bottom = panel.height + 8.0 + HEIGHT;
        let most = lines
            .iter()
            .flat_map(|line| &line.values)
            .copied()
            .fold(1.0, f64::max);
        let step = round_step(most / 5.0);
        let steps = (most / step).ceil();
        let x = |at: usize, count: usize| LEFT + WIDTH * at as f64 / (count.max(2) - 1) as f64;
        let y = |value: f64| bottom - HEIGHT * value / (steps * step);

        for value in (0..=steps as u32).map(|n| f64::from(n) * step) {
            let y = y(value);
            panel.body +=
                &format!("<path d='M{LEFT} {y:.1}h{WIDTH}' stroke='{GREY}' opacity='0.3'/>\n");
            panel.body += &text(
                LEFT - 6.0,
                y + 4.0,
                GREY,
                "text-anchor='end'",
                &value.to_string(),
            );
        }
        let centred = "text-anchor='middle'";
        for (at, tick) in ticks.iter().enumerate() {
            panel.body += &text(x(at, ticks.len()), bottom + LINE, GREY, centred, tick);
        }
        panel.body += &text(LEFT + WIDTH / 2.0, bottom + 2.0 * LINE, GREY, centred, axis);

        // Each name goes at its line's end, moved up as far as it takes to clear the one below.
        let last = |line: &Line| line.values.last().copied().unwrap_or(0.0);
        let mut lowest_first: Vec<_> = lines.iter().collect();
        lowest_first.sort_by(|a, b| last(a).total_cmp(&last(b)));
        let mut free = bottom;
        for line in lowest_first {
            let point = |(at, &v)| format!("{:.1},{:.1}", x(at, line.values.len()), y(v));
            let points: Vec<_> = line.values.iter().enumerate().map(point).collect();
            panel.body += &format!(
                "<polyline points='{}' fill='none' stroke='{}' stroke-width='2.5' stroke-linejoin='round'/>\n",
                points.join(" "),
                line.colour
            );
            let at = y(last(line)).min(free);
            panel.body += &text(LEFT + WIDTH + 8.0, at + 4.0, line.colour, "", &line.name);
            free = at - LABEL;
        }
        panel.height = bottom + 2.0 * LINE + 6.0;
        panel
    }

    fn titled(title: &str) -> Self {
        Self {
            body: text(0.0, 14.0, GREY, "font-weight='600'", title),
            height: LINE + 6.0,
        }
    }
}

/// The panels in a grid, between a title and a note.
pub(crate) fn chart(title: &str, note: &str, panels: &[Panel]) -> String {
    let mut body = text(
        MARGIN,
        24.0,
        GREY,
        "font-size='16' font-weight='600'",
        title,
    );
    let mut top = 44.0;
    for row in panels.chunks(COLUMNS) {
        for (column, panel) in row.iter().enumerate() {
            let left = MARGIN + column as f64 * PANEL_WIDTH;
            body += &format!(
                "<g transform='translate({left} {top})'>\n{}</g>\n",
                panel.body
            );
        }
        top += row.iter().map(|panel| panel.height).fold(0.0, f64::max) + MARGIN;
    }
    body += &text(MARGIN, top + 8.0, GREY, "font-size='12'", note);
    let (width, height) = (COLUMNS as f64 * PANEL_WIDTH + 2.0 * MARGIN, top + LINE);
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' \
         viewBox='0 0 {width} {height}' role='img' font-family='Helvetica, Arial, sans-serif' \
         font-size='13'>\n<title>{}</title>\n{body}</svg>\n",
        escape(title)
    )
}

fn text(x: f64, y: f64, colour: &str, attributes: &str, content: &str) -> String {
    let content = escape(content);
    format!("<text x='{x:.1}' y='{y:.1}' fill='{colour}' {attributes}>{content}</text>\n")
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}

/// The least whole number that is 1, 2 or 5 times a power of ten, and no less than `least`.
fn round_step(least: f64) -> f64 {
    let power = 10f64.powf(least.log10().floor().max(0.0));
    let steps = [1.0, 2.0, 5.0].map(|times| times * power);
    steps
        .into_iter()
        .find(|&step| step >= least)
        .unwrap_or(10.0 * power)
}
