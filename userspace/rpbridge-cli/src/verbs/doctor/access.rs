//! The udev rules, the group, and why a user is kept out.

use nix::unistd::{Gid, Group, Uid, User, getegid, getgroups};

use super::finding::{Finding, Level, quoted};
use super::host::Host;

pub const RULES: &str = include_str!("../../../../../udev/70-rpbridge.rules");
const RULES_FILE: &str = "udev/rules.d/70-rpbridge.rules";
pub const APPLY_RULES: &str = "sudo udevadm control --reload && sudo udevadm trigger";

/// How the user stands to group `rpbridge`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Standing {
    NoGroup,
    Outside,
    /// Added to it since the session began.
    Listed,
    Member,
    Root,
}

pub struct Account {
    name: String,
    standing: Standing,
    pub group: Option<Gid>,
}

impl Account {
    pub fn current() -> Self {
        let uid = Uid::effective();
        let user = User::from_uid(uid).ok().flatten();
        let name = user.map_or_else(|| uid.to_string(), |user| user.name);
        let group = Group::from_name("rpbridge").ok().flatten();
        let held = |gid| getegid() == gid || getgroups().is_ok_and(|all| all.contains(&gid));
        let standing = match &group {
            None => Standing::NoGroup,
            Some(_) if uid.is_root() => Standing::Root,
            Some(group) if held(group.gid) => Standing::Member,
            Some(group) if group.mem.contains(&name) => Standing::Listed,
            Some(_) => Standing::Outside,
        };
        Self {
            name,
            standing,
            group: group.map(|group| group.gid),
        }
    }
}

pub fn rules(host: &Host) -> Finding {
    let missing = |message: String| Finding::new(Level::Warn, "rules-missing", message);
    match host.configuration(RULES_FILE) {
        None => missing("the udev rules are missing, so only root may use a bridge".into()).fix(
            format!("rpbridge doctor --print-rules | sudo tee /etc/{RULES_FILE} && {APPLY_RULES}"),
        ),
        Some(path) if host.read(&path).is_empty() => {
            missing(format!("the udev rules are masked by {path}"))
                .fix(format!("sudo rm {path} && {APPLY_RULES}"))
        }
        Some(path) => Finding::new(Level::Ok, "rules", format!("the udev rules are in {path}")),
    }
}

pub fn group(account: &Account) -> Finding {
    let name = &account.name;
    let join = format!("sudo usermod -aG rpbridge {}", quoted(name));
    let (level, code, message, fix) = match account.standing {
        Standing::Root => (Level::Ok, "group", "group rpbridge exists".into(), None),
        Standing::Member => (
            Level::Ok,
            "group",
            format!("{name} is in group rpbridge"),
            None,
        ),
        Standing::Listed => (
            Level::Warn,
            "group-not-in-session",
            format!("{name} joined group rpbridge after this session began: log in again"),
            Some("newgrp rpbridge".into()),
        ),
        Standing::Outside => (
            Level::Note,
            "group-not-joined",
            format!(
                "{name} is not in group rpbridge, so has access only at the seat, not over SSH"
            ),
            Some(format!("{join} && newgrp rpbridge")),
        ),
        Standing::NoGroup => (
            Level::Warn,
            "group-missing",
            "there is no group rpbridge".into(),
            Some(format!(
                "sudo groupadd --system rpbridge && {join} && {APPLY_RULES}"
            )),
        ),
    };
    Finding {
        fix,
        ..Finding::new(level, code, message)
    }
}

/// The next step for a user who may not open a bridge.
pub fn remedy(host: &Host, account: &Account) -> String {
    let step = rules(host).fix.or_else(|| group(account).fix);
    step.unwrap_or_else(|| APPLY_RULES.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    const INSTALLED: (&str, &str) = ("/usr/lib/udev/rules.d/70-rpbridge.rules", RULES);

    fn remedy_for(standing: Standing, files: &[(&str, &str)]) -> String {
        let account = Account {
            name: "a user".into(),
            standing,
            group: None,
        };
        Host::with_files(files, |host| remedy(host, &account))
    }

    #[test]
    fn the_first_missing_step_is_the_remedy() {
        let masked = [INSTALLED, ("/etc/udev/rules.d/70-rpbridge.rules", "")];
        for (standing, files, start) in [
            (
                Standing::Outside,
                &[][..],
                "rpbridge doctor --print-rules | sudo tee /etc/udev/",
            ),
            (
                Standing::Member,
                &masked,
                "sudo rm /etc/udev/rules.d/70-rpbridge.rules &&",
            ),
            (
                Standing::NoGroup,
                &[INSTALLED],
                "sudo groupadd --system rpbridge &&",
            ),
            (
                Standing::Outside,
                &[INSTALLED],
                "sudo usermod -aG rpbridge 'a user' &&",
            ),
            (Standing::Listed, &[INSTALLED], "newgrp rpbridge"),
            (
                Standing::Member,
                &[INSTALLED],
                "sudo udevadm control --reload &&",
            ),
        ] {
            let remedy = remedy_for(standing, files);
            assert!(remedy.starts_with(start), "{standing:?}: {remedy}");
        }
    }
}
