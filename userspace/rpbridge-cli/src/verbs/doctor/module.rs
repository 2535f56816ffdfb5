//! Checks that the kernel module is installed for the running kernel.

use super::finding::{Finding, Level, quoted};
use super::host::Host;

pub fn is_loaded(host: &Host) -> bool {
    host.has("/sys/module/rpbridge")
}

pub fn check(host: &Host, bridge_plugged: bool) -> Finding {
    if is_loaded(host) {
        return Finding::new(Level::Ok, "module", "the kernel module is loaded");
    }
    let release = host.read("/proc/sys/kernel/osrelease");
    let known = host.read(format!("/lib/modules/{release}/modules.dep"));
    if !known.contains("/rpbridge.ko") {
        return not_built(host, &release);
    }
    if !bridge_plugged {
        return Finding::new(
            Level::Ok,
            "module",
            "the kernel module will load on plug-in",
        );
    }
    let unloaded = |message| Finding::new(Level::Warn, "module-not-loaded", message);
    let lockdown = host.read("/sys/kernel/security/lockdown");
    let enforced = host.read("/sys/module/module/parameters/sig_enforce") == "Y";
    if enforced || lockdown.contains("[integrity]") || lockdown.contains("[confidentiality]") {
        return unloaded("the module is not loaded, and this kernel checks signatures: enrol DKMS's key and reboot")
            .fix("sudo mokutil --import /var/lib/dkms/mok.pub");
    }
    unloaded("the kernel module is built but not loaded").fix("sudo modprobe rpbridge")
}

fn not_built(host: &Host, release: &str) -> Finding {
    let sources = host.names("/usr/src");
    let versions = sources
        .iter()
        .filter_map(|name| name.strip_prefix("rpbridge-"));
    let mut versions = versions.filter(|v| host.has(format!("/usr/src/rpbridge-{v}/dkms.conf")));
    let Some(version) = versions.next_back() else {
        let message = format!(
            "no module is installed for kernel {release}; only i2c-tools, spidev and the like need it"
        );
        return Finding::new(Level::Note, "module-not-installed", message)
            .fix("sudo apt install ./rpbridge-dkms_*.deb");
    };
    let mut message = format!("the module is not built for kernel {release}");
    let mut fix = format!(
        "sudo dkms install rpbridge/{} && sudo modprobe rpbridge",
        quoted(version)
    );
    if !host.has(format!("/lib/modules/{release}/build")) {
        message += ", whose headers are missing";
        fix = format!(
            "sudo apt install linux-headers-{} && {fix}",
            quoted(release)
        );
    }
    Finding::new(Level::Warn, "module-not-built", message).fix(fix)
}

#[cfg(test)]
mod tests {
    use super::*;

    const KERNEL: (&str, &str) = ("/proc/sys/kernel/osrelease", "6.12.5-arm64\n");
    const SOURCES: (&str, &str) = ("/usr/src/rpbridge-0.1.0/dkms.conf", "");
    const HEADERS: (&str, &str) = ("/lib/modules/6.12.5-arm64/build/Makefile", "");
    const DEPENDENCIES: &str = "kernel/fs/ext4/ext4.ko.xz:\nupdates/dkms/rpbridge.ko.xz:\n";
    const BUILT: (&str, &str) = ("/lib/modules/6.12.5-arm64/modules.dep", DEPENDENCIES);
    const BUILT_BEFORE: (&str, &str) = ("/lib/modules/6.1.0-9-arm64/modules.dep", DEPENDENCIES);

    fn examine(files: &[(&str, &str)], plugged: bool) -> (&'static str, String) {
        let finding = Host::with_files(&[&[KERNEL], files].concat(), |host| check(host, plugged));
        (finding.code, finding.fix.unwrap_or_default())
    }

    #[test]
    fn a_module_for_the_last_kernel_does_not_count() {
        let build = "sudo dkms install rpbridge/0.1.0 && sudo modprobe rpbridge";
        assert_eq!(
            examine(&[SOURCES, BUILT_BEFORE, HEADERS], true),
            ("module-not-built", build.into())
        );
        assert_eq!(
            examine(&[SOURCES, BUILT_BEFORE], true).1,
            format!("sudo apt install linux-headers-6.12.5-arm64 && {build}")
        );
        assert_eq!(examine(&[BUILT_BEFORE], true).0, "module-not-installed");
    }

    #[test]
    fn a_built_module_should_be_loaded_only_while_a_bridge_is_plugged_in() {
        assert_eq!(examine(&[BUILT], false).0, "module");
        assert_eq!(
            examine(&[("/sys/module/rpbridge/refcnt", "0")], true).0,
            "module"
        );
        let lockdown = |modes| examine(&[BUILT, ("/sys/kernel/security/lockdown", modes)], true);
        assert_eq!(
            lockdown("[none] integrity confidentiality"),
            ("module-not-loaded", "sudo modprobe rpbridge".into())
        );
        assert!(
            lockdown("none [integrity] confidentiality")
                .1
                .contains("mokutil")
        );
    }
}
