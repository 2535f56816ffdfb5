//! A client that writes each job to a line node at once, as a script does.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use rpbridge_bench::Result;
use rpbridge_bench::lines::LineClient;
use rpbridge_judge::workload::{CHIPS, Job, Manner};
use rpbridge_judge::{Answer, Bus, Piece, Transaction};

use crate::run::{Run, retry};

/// The line that gives the 1-Wire bus back.
const ONEWIRE_END: &str = "info";

fn node_name(&Transaction { bus, cs_pin, .. }: &Transaction) -> String {
    let mut on_bus = CHIPS.iter().filter(|chip| chip.0 == bus);
    match (bus, on_bus.position(|chip| chip.1 == cs_pin)) {
        (Bus::Spi(_), Some(index)) => format!("{bus}.{index}"),
        _ => bus.to_string(),
    }
}

fn words(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!(" {byte:#04x}")).collect()
}

fn piece_line(Piece { tx, rx_len, .. }: &Piece) -> String {
    match (tx.len(), rx_len) {
        (0, _) => format!("read {rx_len}"),
        (_, 0) => format!("write{}", words(tx)),
        _ => format!("xfer{}", words(tx)),
    }
}

fn i2c_messages(
    Piece {
        address,
        tx,
        rx_len,
    }: &Piece,
) -> String {
    let mut messages = String::new();
    if !tx.is_empty() {
        messages += &format!(" w{}@{address:#04x}{}", tx.len(), words(tx));
    }
    if *rx_len > 0 {
        messages += &format!(" r{rx_len}@{address:#04x}");
    }
    messages
}

fn lines(transaction: &Transaction) -> Vec<String> {
    let pieces = transaction.pieces.iter();
    match (transaction.bus, &transaction.pieces[..]) {
        (Bus::I2c(_), _) => vec![format!(
            "xfer{}",
            pieces.map(i2c_messages).collect::<String>()
        )],
        (Bus::OneWire, _) => {
            let reset = std::iter::once("reset".into());
            let lines = reset.chain(pieces.map(piece_line));
            lines.chain([ONEWIRE_END.into()]).collect()
        }
        (Bus::Spi(_), [write, read]) if write.rx_len == 0 && read.tx.is_empty() => {
            vec![format!("xfer{} --read {}", words(&write.tx), read.rx_len)]
        }
        (Bus::Spi(_), _) => {
            let mut lines: Vec<_> = pieces.map(piece_line).collect();
            for line in lines.iter_mut().rev().skip(1) {
                *line += " --hold";
            }
            lines
        }
    }
}

fn receive(connection: &mut LineClient) -> Result<Answer> {
    let line = connection
        .receive()?
        .unwrap_or("error ENOTCONN a hang-up".into());
    let mut words = line.split([' ', ';']);
    match (words.next(), words.clone().next()) {
        (Some("error"), Some(code)) => Ok(Err(code.into())),
        (Some("ok"), _) => {
            let digits = words.filter_map(|word| word.strip_prefix("0x"));
            let bytes = digits.map(|digits| u8::from_str_radix(digits, 16));
            Ok(Ok(bytes.collect::<std::result::Result<_, _>>()?))
        }
        _ => Err(format!("a line got {line:?}").into()),
    }
}

/// Does what [`Job::run`] does on a port. After a hang-up, a failed write shows as missing answers.
fn run_job(connection: &mut LineClient, job: &mut Job) -> Result {
    let Transaction { bus, mode, .. } = job.records[0].transaction;
    let lock = job.locked.then(|| "lock\n".to_owned());
    let set_mode = matches!(bus, Bus::Spi(_)).then(|| format!("mode {mode}\n"));
    for line in lock.into_iter().chain(set_mode) {
        _ = connection.send(&line);
        if let Err(code) = receive(connection)? {
            job.fail(code);
            return Ok(());
        }
    }
    if job.locked {
        job.note_lock();
    }
    let script: Vec<_> = job.records.iter().map(|r| lines(&r.transaction)).collect();
    _ = connection.send(&(script.concat().join("\n") + "\n"));
    // Some locks are left to end with the connection.
    if job.locked && job.number.is_multiple_of(2) {
        _ = connection.send("unlock\n");
    }
    for (record, lines) in job.records.iter_mut().zip(script) {
        for line in lines {
            match receive(connection)? {
                answer if line == ONEWIRE_END => record.add_end(answer),
                answer => record.answers.push(answer),
            }
        }
    }
    Ok(())
}

pub fn work_while(run: &Run, folder: &Path, going: &AtomicBool) -> Result {
    while going.load(Ordering::Relaxed) {
        let mut job = run.new_job(&[Manner::Lines]);
        let node = folder.join(node_name(&job.records[0].transaction));
        let mut connection = retry("the node to come back", || LineClient::open(&node))?;
        let started = Instant::now();
        run_job(&mut connection, &mut job)?;
        run.file(job, started)?;
    }
    Ok(())
}
