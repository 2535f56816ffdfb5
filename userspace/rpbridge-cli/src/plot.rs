//! Plots an ADC stream in the terminal.

use std::collections::VecDeque;
use std::fmt::Write;
use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use rpbridge::{Result, Tick};
use rpbridge_verbs::Feed;
use terminal_size::{Height, Width, terminal_size};
use textplots::{Chart, LabelBuilder, LabelFormat, Plot as _, Shape};

use crate::output;

const REDRAW: Duration = Duration::from_millis(100);
/// The last second is shown, or this many ticks of a slow stream.
const MIN_TICKS: usize = 100;
/// Room for the labels of the vertical axis.
const MARGIN: u16 = 9;

pub struct Plot {
    /// Each channel's name, and its points as tick number and value.
    channels: Vec<(String, VecDeque<(u64, f32)>)>,
    period_us: u32,
    ticks: u64,
    missed: u64,
    drawn_at: Instant,
    /// How many lines the picture on the screen has.
    height: usize,
}

impl Plot {
    pub fn new(feed: &Feed, period_us: u32) -> Self {
        let channels = feed.names().into_iter();
        Self {
            channels: channels.map(|name| (name, VecDeque::new())).collect(),
            period_us,
            ticks: 0,
            missed: 0,
            drawn_at: Instant::now(),
            height: 0,
        }
    }

    pub fn add(&mut self, feed: &Feed, tick: Tick) {
        self.missed += u64::from(tick.missed);
        self.ticks += u64::from(tick.missed) + 1;
        let kept = MIN_TICKS.max((1_000_000 / self.period_us) as usize);
        for ((_, points), value) in self.channels.iter_mut().zip(feed.values(tick)) {
            if let Some(value) = value {
                points.push_back((self.ticks, value as f32));
            }
            points.drain(..points.len().saturating_sub(kept));
        }
    }

    /// Redraws the plot if that is due. Output that is not a terminal gets only the final plot.
    pub fn update(&mut self) -> Result<()> {
        if self.drawn_at.elapsed() < REDRAW || !io::stdout().is_terminal() {
            return Ok(());
        }
        self.draw()
    }

    pub fn draw(&mut self) -> Result<()> {
        let (Width(columns), Height(rows)) = terminal_size().unwrap_or((Width(80), Height(24)));
        let rows = usize::from(rows.saturating_sub(2)) / self.channels.len().max(1);
        let mut picture = String::new();
        for (name, points) in &self.channels {
            self.draw_channel(name, points, columns, rows, &mut picture);
        }
        _ = writeln!(picture, "{} ticks, {} missed", self.ticks, self.missed);
        let up = match std::mem::replace(&mut self.height, picture.lines().count()) {
            0 => String::new(),
            lines => format!("\x1b[{lines}F\x1b[J"),
        };
        self.drawn_at = Instant::now();
        output::text(&(up + &picture))
    }

    fn draw_channel(
        &self,
        name: &str,
        points: &VecDeque<(u64, f32)>,
        columns: u16,
        rows: usize,
        out: &mut String,
    ) {
        let (Some(&(first, _)), Some(&(_, latest))) = (points.front(), points.back()) else {
            return;
        };
        // Times count back from the newest tick, so that an `f32` holds them after any run.
        let age = |tick: u64| (self.ticks - tick) as f32 * self.period_us as f32 / -1e6;
        let points: Vec<_> = points.iter().map(|&(at, y)| (age(at), y)).collect();
        let values = || points.iter().map(|point| point.1);
        let (low, high) = (
            values().fold(latest, f32::min),
            values().fold(latest, f32::max),
        );
        let span = age(first).min(-1e-4);
        _ = writeln!(
            out,
            "{name} {latest}, from {low} to {high} in {:.2} s",
            -span
        );
        // A character has 2 × 4 dots.
        let width = u32::from(columns.saturating_sub(MARGIN)).max(16) * 2;
        let height = rows.saturating_sub(2).clamp(1, 12) as u32 * 4;
        let shape = Shape::Lines(&points);
        let mut chart = Chart::new_with_y_range(width, height, span, 0.0, low - 1.0, high + 1.0);
        let chart = chart.lineplot(&shape).x_label_format(LabelFormat::None);
        chart.figures();
        let drawn = chart.to_string();
        let lines = drawn.lines().filter(|line| !line.trim_ascii().is_empty());
        for line in lines {
            _ = writeln!(out, "{line}");
        }
    }
}
