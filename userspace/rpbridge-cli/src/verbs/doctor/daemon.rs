//! Checks whether a daemon is running.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::sys::stat::{major, minor};

use super::finding::{Finding, Level};
use super::host::Host;

pub fn check(host: &Host, run_dirs: &[PathBuf], bridge_plugged: bool) -> Finding {
    let running = |dir: &&PathBuf| is_locked(host, dir) || !rpbridge::find::served(dir).is_empty();
    if let Some(dir) = run_dirs.iter().find(running) {
        let message = format!("the daemon is running on {}", dir.display());
        return Finding::new(Level::Ok, "daemon", message);
    }
    let down = |level| {
        Finding::new(
            level,
            "daemon-down",
            "the daemon is not running, so there are no sockets",
        )
    };
    let unit = if host.has("/run/systemd/system") {
        host.configuration("systemd/system/rpbridge.service")
    } else {
        None
    };
    match unit {
        None => down(Level::Note).fix("rpbridge daemon"),
        Some(unit) if host.read(&unit).is_empty() => {
            down(Level::Warn).fix("sudo systemctl unmask rpbridge && sudo systemctl start rpbridge")
        }
        Some(_) if bridge_plugged => down(Level::Warn).fix("sudo systemctl start rpbridge"),
        Some(_) => Finding::new(Level::Ok, "daemon", "the daemon will start on plug-in"),
    }
}

/// Whether a daemon has locked `dir`. This reads `/proc/locks`, because taking the lock could make
/// a starting daemon fail.
fn is_locked(host: &Host, dir: &Path) -> bool {
    dir.metadata().is_ok_and(|dir| {
        let id = format!(
            "{:02x}:{:02x}:{}",
            major(dir.dev()),
            minor(dir.dev()),
            dir.ino()
        );
        host.read("/proc/locks")
            .split_whitespace()
            .any(|word| word == id)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_way_to_start_it_depends_on_what_is_installed() {
        let booted = ("/run/systemd/system/other.service", "");
        let unit = ("/usr/lib/systemd/system/rpbridge.service", "[Unit]");
        let mask = ("/etc/systemd/system/rpbridge.service", "");
        let fix = |files: &[_], plugged| Host::with_files(files, |h| check(h, &[], plugged).fix);
        assert_eq!(fix(&[booted], true).unwrap(), "rpbridge daemon");
        assert_eq!(fix(&[unit], true).unwrap(), "rpbridge daemon");
        assert_eq!(
            fix(&[booted, unit], true).unwrap(),
            "sudo systemctl start rpbridge"
        );
        assert_eq!(fix(&[booted, unit], false), None);
        assert!(
            fix(&[booted, unit, mask], false)
                .unwrap()
                .contains("unmask")
        );
    }
}
