//! A child process, and what the kernel has counted for it.

use std::fs;
use std::process::{Child, Command};
use std::time::Duration;

use crate::Result;

/// A child that is killed when this is dropped.
#[derive(Debug)]
pub struct Process(pub Child);

impl Process {
    /// Starts it.
    pub fn spawn(command: &mut Command) -> Result<Self> {
        let child = command.spawn().map(Self);
        Ok(child.map_err(|error| format!("cannot start {command:?}: {error}"))?)
    }

    /// The most memory that it has had resident, in KiB.
    pub fn peak_kib(&self) -> Result<u64> {
        self.field("status", "VmHWM:")
    }

    /// Its resident heap and stacks, in KiB.
    pub fn heap_kib(&self) -> Result<u64> {
        self.field("smaps_rollup", "Anonymous:")
    }

    /// How often its main thread has gone to sleep.
    pub fn sleeps(&self) -> Result<u64> {
        self.field("status", "voluntary_ctxt_switches:")
    }

    /// How many threads it has.
    pub fn threads(&self) -> Result<u64> {
        self.field("status", "Threads:")
    }

    /// The processor time of its main thread, in user and kernel mode.
    pub fn cpu_time(&self) -> Result<Duration> {
        self.field("schedstat", "").map(Duration::from_nanos)
    }

    /// How many descriptors it has open.
    pub fn descriptors(&self) -> Result<usize> {
        Ok(fs::read_dir(format!("/proc/{}/fd", self.0.id()))?.count())
    }

    fn field(&self, file: &str, label: &str) -> Result<u64> {
        let path = format!("/proc/{}/{file}", self.0.id());
        let text = fs::read_to_string(&path)?;
        let mut values = text.lines().filter_map(|line| line.strip_prefix(label));
        let value = values.find_map(|rest| rest.split_whitespace().next()?.parse().ok());
        Ok(value.ok_or_else(|| format!("no {label} in {path}"))?)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // It may have ended by itself.
        _ = self.0.kill();
        _ = self.0.wait();
    }
}
