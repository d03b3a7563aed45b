//! The cycle as a picture: a lane for each stream, and one for each gate.

use super::{Time, text};
use crate::link::Link;
use crate::schedule::Schedule;
use crate::slots::hyperperiod;

const WIDTH: u64 = 1000;
/// Where time begins and ends.
const LEFT: u64 = 210;
const SPAN: u64 = 760;
const LANE: u64 = 26;
const BAR: u64 = 16;
/// No bar is narrower, in hundredths of a pixel.
const THINNEST: u64 = 150;
const LONGEST_LABEL: usize = 26;
/// The most lanes for the streams of an interface, and the most turns of its fastest stream.
const MOST_LANES: usize = 64;
const MOST_TURNS: u64 = 64;
/// The most slots of one stream.
const MOST_SLOTS: usize = 16;
/// By queue. They stay apart for the colour-blind.
const COLOURS: [&str; 6] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
];
const GREY: &str = "#8c959f";

impl Schedule {
    /// One SVG element, with no script and no reference to anything outside it.
    ///
    /// It shows the hyperperiod, or 64 turns of the fastest stream if that is less, and the
    /// first 16 slots of the first 64 streams of each interface.
    pub fn timeline(&self) -> String {
        let mut page = Page::default();
        for link in &self.links {
            page.draw(link);
        }
        let height = page.y + LANE;
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {WIDTH} {height}\" \
             width=\"{WIDTH}\" height=\"{height}\" font-family=\"sans-serif\" font-size=\"12\" \
             fill=\"#1f2328\" role=\"img\">\n<title>The TSN cycle</title>\n\
             <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}</svg>\n",
            page.body
        )
    }
}

#[derive(Default)]
struct Page {
    body: String,
    /// The top of the next lane.
    y: u64,
    /// The nanoseconds that the width stands for.
    period: u64,
}

impl Page {
    fn draw(&mut self, link: &Link) {
        self.y += LANE / 2;
        self.text(
            16,
            "font-weight=\"bold\" font-size=\"14\"",
            &text::heading(link),
        );
        self.y += LANE;
        let Some(fastest) = link.slots.iter().map(|slot| slot.interval).min() else {
            return;
        };
        let longest = fastest * MOST_TURNS;
        self.period = hyperperiod(&link.slots, longest).unwrap_or(longest);
        let lanes = link.streams.iter().enumerate().take(MOST_LANES);
        let gates = link.gates.iter().zip(&link.queues);
        let gates =
            gates.flat_map(|(list, all)| std::iter::repeat(list).zip(all.list.iter().enumerate()));
        let gates: Vec<_> = gates.collect();
        self.axis((lanes.len() + gates.len()) as u64);

        for (index, stream) in lanes {
            self.lane(&stream.name());
            let colour = link.queue_of(stream).map_or(COLOURS[0], colour_of);
            if link.reservation_of(stream).is_some() {
                let all = (0, self.period, self.period);
                self.bars(all, colour, "0.15", "shaped by credit, with no slot");
            }
            let own = link.slots.iter().filter(|slot| slot.stream == index);
            for slot in own.take(MOST_SLOTS) {
                let (start, len, busy) = (Time(slot.start), Time(slot.len), Time(slot.busy));
                let tip = format!("at {start}: {busy} on the wire, in a slot of {len}");
                self.bars((slot.start, slot.len, slot.interval), colour, "0.35", &tip);
                self.bars((slot.start, slot.busy, slot.interval), colour, "1", &tip);
            }
            self.y += LANE;
        }
        for (list, (number, queue)) in gates {
            self.lane(&format!("gate of queue {number}"));
            let colour = if queue.scheduled {
                colour_of(number)
            } else {
                GREY
            };
            for (start, entry) in list.timed().filter(|it| it.1.open >> number & 1 == 1) {
                let tip = format!("open from {} for {}", Time(start), Time(entry.len));
                self.bars((start, entry.len, list.cycle), colour, "0.6", &tip);
            }
            self.y += LANE;
        }
        let more = match link.streams.len().saturating_sub(MOST_LANES) {
            0 => String::new(),
            more => format!(" {more} more streams are not shown."),
        };
        let legend = "Dark: frames on the wire. Light: the rest of the slot.";
        self.text(LEFT, "fill=\"#59636e\"", &format!("{legend}{more}"));
        self.y += LANE / 2;
    }

    /// Round times, with lines down through so many lanes.
    fn axis(&mut self, lanes: u64) {
        let steps = (0..18).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_u64.pow(power)));
        let mut steps = steps.filter(|&step| step * 10 >= self.period);
        let step = steps.next().unwrap_or(self.period);
        let (top, bottom) = (self.y + LANE - 4, self.y + LANE * (lanes + 1));
        for time in (0..=self.period / step).map(|count| count * step) {
            let x = LEFT + self.scale(time) / 100;
            self.text(
                x,
                "text-anchor=\"middle\" fill=\"#59636e\"",
                &Time(time).to_string(),
            );
            self.body += &format!("<path d=\"M{x} {top}V{bottom}\" stroke=\"#d1d9e0\"/>\n");
        }
        self.y += LANE;
    }

    fn lane(&mut self, label: &str) {
        let mut shown: String = label.chars().take(LONGEST_LABEL).collect();
        if shown.len() < label.len() {
            shown.push('…');
        }
        self.text(LEFT - 10, "text-anchor=\"end\"", &shown);
        let y = self.y + LANE / 2;
        self.body += &format!("<path d=\"M{LEFT} {y}h{SPAN}\" stroke=\"#d1d9e0\"/>\n");
    }

    /// A bar in every `interval`. The one before time 0 may reach into the picture.
    fn bars(
        &mut self,
        (start, len, interval): (u64, u64, u64),
        colour: &str,
        opacity: &str,
        tip: &str,
    ) {
        let period = self.period;
        let starts = (0..)
            .map(|turn| start + turn * interval)
            .take_while(|&at| at < period);
        let earlier = (0, (start + len).saturating_sub(interval));
        for (start, len) in starts.map(|at| (at, len)).chain([earlier]) {
            let len = len.min(period - start);
            if len > 0 {
                let [x, width] = [
                    LEFT * 100 + self.scale(start),
                    self.scale(len).max(THINNEST),
                ]
                .map(|hundredths| super::decimal(hundredths, 2));
                self.body += &format!(
                    "<rect x=\"{x}\" y=\"{}\" width=\"{width}\" height=\"{BAR}\" fill=\"{colour}\" \
                     opacity=\"{opacity}\"><title>{tip}</title></rect>\n",
                    self.y + (LANE - BAR) / 2
                );
            }
        }
    }

    fn text(&mut self, x: u64, style: &str, text: &str) {
        let (y, text) = (self.y + LANE / 2 + 4, escape(text));
        self.body += &format!("<text x=\"{x}\" y=\"{y}\" {style}>{text}</text>\n");
    }

    /// In hundredths of a pixel.
    fn scale(&self, nanos: u64) -> u64 {
        let scaled = u128::from(nanos.min(self.period)) * u128::from(SPAN * 100);
        u64::try_from(scaled / u128::from(self.period)).unwrap_or(0)
    }
}

fn colour_of(queue: usize) -> &'static str {
    COLOURS[queue % COLOURS.len()]
}

/// As the content of an XML or HTML element.
fn escape(text: &str) -> String {
    let legal = text.replace(
        |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'),
        "\u{fffd}",
    );
    (legal.replace('&', "&amp;").replace('<', "&lt;")).replace('>', "&gt;")
}
