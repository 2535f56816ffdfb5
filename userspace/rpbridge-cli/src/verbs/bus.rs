//! The verbs that a node has too: `i2c`, `spi`, `gpio` and the rest.

use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use rpbridge::connection::timeout_until;
use rpbridge::{Client, DeviceSpec, Error, ErrorKind, Micros, OpenOptions, Result, Route, ops};
use rpbridge_verbs::{Context, Feed, Item, Outcome, Verb, poll_once};

use crate::plot::Plot;
use crate::terminal::{Terminal, note};
use crate::{Globals, output, stop};

/// How soon a silent watch notices that its reader has gone.
const PIPE_CHECK: Duration = Duration::from_millis(200);
/// A feed's lines are written in pieces of about this size, or as soon as it pauses.
const PIECE_LEN: usize = 16 * 1024;
const REBOOT_WAIT: Duration = Duration::from_secs(30);

pub fn run(verb: Verb, globals: &Globals) -> Result<()> {
    if !verb.reboots() {
        return carry_out(verb, globals);
    }
    let spec = globals.spec()?;
    let (route, asked_at) = (spec.resolve()?, rpbridge::now());
    carry_out(verb, globals)?;
    await_return(&spec, &route, asked_at)
}

/// Waits until the bridge has booted since `asked_at`, and is reached in the same way as before:
/// opening it through libusb would keep it from the daemon or the module.
fn await_return(spec: &DeviceSpec, before: &Route, asked_at: Micros) -> Result<()> {
    let has_booted = || {
        if spec.resolve()?.kind() != before.kind() {
            return Ok(false);
        }
        let client = OpenOptions::default().open(spec)?.client()?;
        let uptime = client.run(ops::sys::uptime_us(client.port()))?;
        Ok::<_, Error>(uptime < rpbridge::now() - asked_at)
    };
    while has_booted() != Ok(true) {
        if rpbridge::now() > asked_at + REBOOT_WAIT.as_micros() as Micros {
            let message = format!("the bridge is not back {REBOOT_WAIT:?} after its reset");
            return Err(Error::new(ErrorKind::Timeout, message));
        }
        stop::check()?;
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

fn carry_out(verb: Verb, globals: &Globals) -> Result<()> {
    let bridge = globals.open()?;
    let client = bridge.client()?;
    let context = Context::new(client.port().clone(), Terminal::new(globals.json));
    let report = match drive(&client, &context, verb.run(&context))? {
        Outcome::Feed(feed) => return follow(&client, &context, feed, globals.json),
        Outcome::Report(report) => report,
    };
    // That clears the progress bar.
    drop(context);
    match globals.json {
        true => output::line(report.json())?,
        false => output::text(&report.text())?,
    }
    report.failure.map_or(Ok(()), Err)
}

/// Sends what is queued, and waits for a change since `seen`, for the alarm, or for `limit`.
pub fn wait(client: &Client, context: &Context, seen: u64, limit: Duration) {
    let timeout = timeout_until(context.take_alarm()).map_or(limit, |alarm| alarm.min(limit));
    let changed = std::future::poll_fn(|_| match client.port().changes() == seen {
        true => Poll::Pending,
        false => Poll::Ready(()),
    });
    client.run_for(timeout, changed);
}

fn drive<T>(client: &Client, context: &Context, future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        let seen = client.port().changes();
        match poll_once(future.as_mut()) {
            Some(output) => return output,
            None => wait(client, context, seen, Duration::MAX),
        }
    }
}

fn follow(client: &Client, context: &Context, mut feed: Feed, json: bool) -> Result<()> {
    let mut plot = feed.plot_period_us().map(|us| Plot::new(&feed, us));
    if json && plot.is_some() {
        return Err(Error::invalid("--plot has no JSON form"));
    }
    if let Some(pins) = feed.watched().filter(|_| !json) {
        note(&format!("watching {pins}"));
    }
    if let Some(header) = feed.header().filter(|_| !json && plot.is_none()) {
        output::line(header)?;
    }
    let (mut text, mut missed) = (String::new(), 0u64);
    let mut print = || loop {
        let seen = client.port().changes();
        let next = feed.try_next();
        match (&next, &mut plot) {
            (Ok(Some(Item::Tick(tick))), Some(plot)) => plot.add(&feed, *tick),
            (Ok(Some(item)), _) => {
                feed.print(*item, json, &mut text);
                if let Item::Tick(tick) = item {
                    missed += u64::from(tick.missed);
                }
            }
            _ => {}
        }
        if !matches!(next, Ok(Some(_))) || text.len() >= PIECE_LEN {
            output::text(&text)?;
            text.clear();
        }
        if next?.is_none() {
            if feed.is_over(context) {
                return Ok(());
            }
            plot.as_mut().map_or(Ok(()), Plot::update)?;
            output::check_reader()?;
            wait(client, context, seen, PIPE_CHECK);
        }
    };
    let printed: Result<()> = print();
    if missed > 0 && !json {
        note(&format!(
            "{missed} ticks were lost: see the column `missed`"
        ));
    }
    let drawn = plot.as_mut().map_or(Ok(()), Plot::draw);
    printed.and(drawn)?;
    drive(client, context, feed.stop())
}
