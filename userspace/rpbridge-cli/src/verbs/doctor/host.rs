//! Reads the files of the system that is being checked.

use std::fs;
use std::path::{Path, PathBuf};

use rpbridge::protocol::escape::Printable;

/// Where udev and systemd look for their files, in order of precedence.
const CONFIGURATION: [&str; 5] = ["/etc", "/run", "/usr/local/lib", "/usr/lib", "/lib"];

/// A file system tree. Every path that goes in or comes out is absolute within it.
pub struct Host {
    root: PathBuf,
}

impl Host {
    pub fn local() -> Self {
        Self { root: "/".into() }
    }

    fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        let path = path.as_ref();
        self.root.join(path.strip_prefix("/").unwrap_or(path))
    }

    pub fn has(&self, path: impl AsRef<Path>) -> bool {
        self.path(path).exists()
    }

    /// Returns a file's trimmed text, which is empty if the file cannot be read.
    pub fn read(&self, path: impl AsRef<Path>) -> String {
        let bytes = fs::read(self.path(path)).unwrap_or_default();
        String::from_utf8_lossy(bytes.trim_ascii()).into()
    }

    /// The names in a folder, sorted.
    pub fn names(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder))
            .into_iter()
            .flatten()
            .flatten();
        let mut names: Vec<_> = entries.flat_map(|e| e.file_name().into_string()).collect();
        names.sort();
        names
    }

    /// The file that udev or systemd would take for `name`. An empty one masks the others.
    pub fn configuration(&self, name: &str) -> Option<String> {
        let mut paths = CONFIGURATION.iter().map(|dir| format!("{dir}/{name}"));
        paths.find(|path| self.has(path))
    }

    /// Returns the id and name of each process that has `file` open, among those that this user may
    /// inspect.
    pub fn holders(&self, file: &Path) -> Vec<(u32, String)> {
        let holds = |pid: &u32| {
            let folder = format!("/proc/{pid}/fd");
            let is_file = |fd: &String| {
                fs::read_link(self.path(format!("{folder}/{fd}"))).is_ok_and(|to| to == file)
            };
            self.names(&folder).iter().any(is_file)
        };
        let name = |pid| Printable(self.read(format!("/proc/{pid}/comm")).as_bytes()).to_string();
        let pids = self
            .names("/proc")
            .into_iter()
            .flat_map(|name| name.parse());
        pids.filter(holds).map(|pid| (pid, name(pid))).collect()
    }
}

#[cfg(test)]
impl Host {
    /// Runs `check` on a tree of these files and their contents.
    pub fn with_files<T>(files: &[(&str, &str)], check: impl FnOnce(&Self) -> T) -> T {
        let root = tempfile::tempdir().unwrap();
        let host = Self {
            root: root.path().into(),
        };
        for (path, contents) in files {
            fs::create_dir_all(host.path(path).parent().unwrap()).unwrap();
            fs::write(host.path(path), contents).unwrap();
        }
        check(&host)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_holder_of_a_file_is_found() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let holders = || Host::local().holders(&file.path().canonicalize().unwrap());
        assert!(holders().iter().any(|(pid, _)| *pid == std::process::id()));
        assert_eq!(Host::local().holders(Path::new("/no/such/file")), []);
    }
}
