//! The percentile plot: nines across, and time up a logarithmic axis.

use super::Series;
use super::table::time;

const LEFT: f64 = 70.0;
const RIGHT: f64 = 570.0;
const TOP: f64 = 50.0;
const BOTTOM: f64 = 350.0;
const STEPS: u32 = 240;
/// These, and the grey of the text, stand out from both white and near black. So the plot needs no
/// background, and does not depend on a viewer's support for colour schemes.
const COLOURS: [&str; 8] = [
    "#2f81f7", "#1f9e6e", "#c98500", "#e5534b", "#a371f7", "#1b9aaa", "#db61a2", "#8a9a2b",
];
const DASHES: [&str; 4] = ["none", "7 3", "2 3", "9 3 2 3"];
const GREY: &str = "#778089";

/// Each series has recorded at least one time.
pub(super) fn percentiles(title: &str, series: &[&Series]) -> String {
    let all: Vec<_> = series.iter().map(|series| series.times()).collect();
    let log = |value: u64| (value.max(1) as f64).log10();
    let most = |of: fn(&crate::time::Histogram) -> u64| all.iter().map(of).max().unwrap_or(1);
    let nines = log(most(|times| times.len())).ceil().max(1.0);
    let low = log(all.iter().map(|times| times.min()).min().unwrap_or(1)).floor();
    let high = log(most(|times| times.max())).ceil().max(low + 1.0);
    let x = |at: f64| LEFT + (RIGHT - LEFT) * at / nines;
    let y = |at: f64| BOTTOM - (BOTTOM - TOP) * (at - low) / (high - low);

    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 800 400' width='800' height='400' \
         font-family='sans-serif' font-size='13' role='img'>\n<title>{title}</title>\n"
    );
    svg += &text(
        [LEFT, 28.0],
        "start",
        GREY,
        &format!("<tspan font-size='15' font-weight='bold'>{title}</tspan>"),
    );
    svg += &text(
        [LEFT.midpoint(RIGHT), BOTTOM + 40.0],
        "middle",
        GREY,
        "percentile",
    );
    for decade in (0..20)
        .map(f64::from)
        .filter(|at| (low..=high).contains(at))
    {
        let label = time(10f64.powf(decade))
            .replace(".00", "")
            .replace(".0", "");
        svg += &rule([LEFT, y(decade), RIGHT, y(decade)], 0.45);
        svg += &text([LEFT - 8.0, y(decade) + 4.0], "end", GREY, &label);
        for minor in (2..10).filter(|_| decade < high) {
            let at = y(decade + f64::from(minor).log10());
            svg += &rule([LEFT, at, RIGHT, at], 0.13);
        }
    }
    let whole = (0u8..20).map(f64::from).take_while(|&at| at <= nines);
    for (decimals, at) in [0, 0, 0]
        .into_iter()
        .chain(1..)
        .zip(whole)
        .chain([(0, 2f64.log10())])
    {
        let label = format!("{:.decimals$}", 100.0 - 100.0 * 10f64.powf(-at));
        svg += &rule([x(at), TOP, x(at), BOTTOM], 0.45);
        svg += &text([x(at), BOTTOM + 19.0], "middle", GREY, &label);
    }
    for (index, (series, times)) in series.iter().zip(&all).enumerate() {
        let point = |step| {
            let at = log(times.len()) * f64::from(step) / f64::from(STEPS);
            let quantile = if step == STEPS {
                1.0
            } else {
                1.0 - 10f64.powf(-at)
            };
            format!(
                "{:.1},{:.1} ",
                x(at),
                y(log(times.value_at_quantile(quantile)))
            )
        };
        let points: String = (0..=STEPS).map(point).collect();
        let (colour, dashes) = (COLOURS[index % COLOURS.len()], DASHES[index % DASHES.len()]);
        let row = TOP + 8.0 + 22.0 * index as f64;
        for points in [
            points,
            format!("{},{row} {},{row}", RIGHT + 14.0, RIGHT + 40.0),
        ] {
            svg += &format!(
                "<polyline points='{points}' fill='none' stroke='{colour}' stroke-width='2' \
                 stroke-dasharray='{dashes}'/>\n"
            );
        }
        svg += &text([RIGHT + 48.0, row + 4.0], "start", colour, &series.subject);
    }
    svg + "</svg>\n"
}

fn rule([x1, y1, x2, y2]: [f64; 4], opacity: f64) -> String {
    format!(
        "<path d='M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}' stroke='{GREY}' stroke-opacity='{opacity}'/>\n"
    )
}

fn text([x, y]: [f64; 2], anchor: &str, colour: &str, words: &str) -> String {
    format!("<text x='{x:.1}' y='{y:.1}' text-anchor='{anchor}' fill='{colour}'>{words}</text>\n")
}
