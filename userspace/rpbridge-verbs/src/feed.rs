//! A watch or a stream that is under way, and the lines that it prints.

use std::fmt::Write;
use std::pin::pin;
use std::time::{Duration, SystemTime};

use rpbridge::ops::{adc, gpio};
use rpbridge::{EdgeEvent, Micros, Pin, Result, Tick, now};
use serde_json::json;

use crate::report::spaced;
use crate::{Context, poll_once, values};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Clock {
    /// Seconds since the host booted, as gpiomon gives them
    Monotonic,
    /// Seconds since 1970
    Realtime,
}

#[derive(Clone, Debug, clap::Args)]
pub struct FeedOptions {
    /// End after this many lines
    #[arg(short = 'n', long, value_parser = values::count)]
    count: Option<u64>,
    /// End after this long
    #[arg(long = "for", value_name = "TIME", value_parser = values::duration)]
    time: Option<Duration>,
    /// The host's clock to give times on
    #[arg(long, default_value = "monotonic", ignore_case = true)]
    clock: Clock,
}

/// One line of a [`Feed`].
#[derive(Clone, Copy, Debug)]
pub enum Item {
    /// An edge.
    Edge(EdgeEvent),
    /// This many edges were lost.
    Lost(u32),
    /// A tick, which tells how many are missing before it.
    Tick(Tick),
}

enum Origin {
    Watch(gpio::Watch, Vec<Pin>),
    Stream(adc::Stream, Columns),
}

/// What a stream's rows have.
pub(crate) struct Columns {
    /// Ascending.
    pub channels: Vec<u8>,
    /// The millivolts at full scale, or `None` for raw samples.
    pub reference_mv: Option<u32>,
    pub full_scale: u32,
    pub plot: bool,
}

/// A watch or a stream. Dropping it stops it.
pub struct Feed {
    origin: Origin,
    left: Option<u64>,
    until: Option<Micros>,
    ticks_left: Option<u64>,
    /// What to add to a time on the monotonic clock. It is taken once, so that times never go back.
    epoch: Micros,
}

impl Feed {
    pub(crate) fn watch(watch: gpio::Watch, pins: Vec<Pin>, options: &FeedOptions) -> Self {
        let mut feed = Self::new(Origin::Watch(watch, pins), options);
        feed.until = options.time.map(|time| now() + time.as_micros() as Micros);
        feed
    }

    /// Its time is counted in ticks, lost ones too, so it covers the same span for any reader.
    pub(crate) fn stream(stream: adc::Stream, columns: Columns, options: &FeedOptions) -> Self {
        let ticks = |time: Duration| time.as_micros() as u64 / u64::from(stream.period_us());
        let ticks_left = options.time.map(ticks);
        let feed = Self::new(Origin::Stream(stream, columns), options);
        Self { ticks_left, ..feed }
    }

    fn new(origin: Origin, options: &FeedOptions) -> Self {
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            origin,
            left: options.count,
            until: None,
            ticks_left: None,
            epoch: match options.clock {
                Clock::Monotonic => 0,
                Clock::Realtime => (since_1970.as_micros() as Micros).saturating_sub(now()),
            },
        }
    }

    /// The pins of a watch.
    pub fn watched(&self) -> Option<String> {
        match &self.origin {
            Origin::Watch(_, pins) => Some(spaced(pins)),
            Origin::Stream(..) => None,
        }
    }

    fn columns(&self) -> Option<&Columns> {
        match &self.origin {
            Origin::Watch(..) => None,
            Origin::Stream(_, columns) => Some(columns),
        }
    }

    /// The time between a stream's ticks, if it is to be drawn.
    pub fn plot_period_us(&self) -> Option<u32> {
        match &self.origin {
            Origin::Stream(stream, columns) if columns.plot => Some(stream.period_us()),
            _ => None,
        }
    }

    /// The names of a stream's channels, with their unit.
    pub fn names(&self) -> Vec<String> {
        let names = self.columns().into_iter().flat_map(|columns| {
            let unit = columns.reference_mv.map_or("raw", |_| "mv");
            columns
                .channels
                .iter()
                .map(move |n| format!("ch{n}_{unit}"))
        });
        names.collect()
    }

    /// A tick's value for each of the [`names`](Self::names).
    pub fn values(&self, tick: Tick) -> impl Iterator<Item = Option<u64>> {
        self.columns().into_iter().flat_map(move |columns| {
            columns.channels.iter().map(move |&channel| {
                let raw = u64::from(tick.sample(channel)?);
                let scale = |mv| raw * u64::from(mv) / u64::from(columns.full_scale.max(1));
                Some(columns.reference_mv.map_or(raw, scale))
            })
        })
    }

    /// The first line of a stream's CSV.
    pub fn header(&self) -> Option<String> {
        let names = self.columns().map(|_| self.names().join(","))?;
        Some(format!("time_s,device_us,{names},missed"))
    }

    /// The next item if one is waiting.
    pub fn try_next(&mut self) -> Result<Option<Item>> {
        if self.has_run_out() {
            return Ok(None);
        }
        let item = match &self.origin {
            Origin::Stream(stream, _) => {
                poll_once(pin!(stream.next())).transpose()?.map(Item::Tick)
            }
            Origin::Watch(watch, _) => match poll_once(pin!(watch.next())).transpose()? {
                Some(gpio::Event::Edge(edge)) => Some(Item::Edge(edge)),
                Some(gpio::Event::Lost(count)) => return Ok(Some(Item::Lost(count))),
                None => None,
            },
        };
        if let (Some(Item::Tick(tick)), Some(left)) = (item, &mut self.ticks_left) {
            *left = left.saturating_sub(u64::from(tick.missed) + 1);
        }
        match (item, self.until) {
            (Some(Item::Edge(edge)), Some(until)) if edge.host_us > until => {
                self.left = Some(0);
                return Ok(None);
            }
            (Some(_), _) => self.left = self.left.map(|left| left - 1),
            (None, _) => {}
        }
        Ok(item)
    }

    fn has_run_out(&self) -> bool {
        self.left == Some(0) || self.ticks_left == Some(0)
    }

    /// Whether it has a count or a time.
    pub(crate) fn will_end(&self) -> bool {
        self.left.or(self.until).or(self.ticks_left).is_some()
    }

    /// Whether its count or its time has run out. Ask when no item is waiting.
    pub fn is_over(&self, context: &Context) -> bool {
        self.has_run_out() || self.until.is_some_and(|until| context.has_come(until))
    }

    /// Adds an item's line to `out`.
    pub fn print(&self, item: Item, json: bool, out: &mut String) {
        let time = |host_us: Micros| host_us.saturating_add(self.epoch);
        let seconds = |out: &mut String, host_us| {
            let us = time(host_us);
            _ = write!(out, "{}.{:06}", us / 1_000_000, us % 1_000_000);
        };
        _ = match item {
            Item::Lost(count) if json => writeln!(out, "{}", json!({ "lost": count })),
            Item::Lost(count) => writeln!(out, "lost {count}"),
            Item::Edge(edge) => {
                let word = if edge.rising { "rising" } else { "falling" };
                if json {
                    let (time_us, device_us, pin) =
                        (time(edge.host_us), edge.device_us, edge.pin.0);
                    let object = json!({ "time_us": time_us, "device_us": device_us, "pin": pin, "edge": word });
                    writeln!(out, "{object}")
                } else {
                    seconds(out, edge.host_us);
                    writeln!(out, " {} {word}", edge.pin)
                }
            }
            Item::Tick(tick) if json => {
                let mut object =
                    json!({ "time_us": time(tick.host_us), "device_us": tick.device_us });
                for (name, value) in self.names().into_iter().zip(self.values(tick)) {
                    object[name] = value.into();
                }
                object["missed"] = tick.missed.into();
                writeln!(out, "{object}")
            }
            Item::Tick(tick) => {
                seconds(out, tick.host_us);
                _ = write!(out, ",{}", tick.device_us);
                for value in self.values(tick) {
                    out.push(',');
                    _ = value.map(|value| write!(out, "{value}"));
                }
                writeln!(out, ",{}", tick.missed)
            }
        };
    }

    /// Stops it, and waits for the device to have done so.
    pub async fn stop(self) -> Result<()> {
        match self.origin {
            Origin::Watch(watch, _) => watch.stop().await,
            Origin::Stream(stream, _) => stream.stop().await,
        }
    }
}
