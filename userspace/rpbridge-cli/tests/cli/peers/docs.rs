//! The examples in the protocols' pages.

use crate::support::{Sandbox, repository};

const PAGES: [&str; 4] = ["links", "chpp", "nrf-rpc", "sdl"];

fn blocks(page: &str, language: &str) -> Vec<String> {
    let text = std::fs::read_to_string(repository(&format!("docs/{page}.md"))).unwrap();
    let blocks = text
        .split("```")
        .filter_map(|part| part.strip_prefix(&format!("{language}\n")));
    blocks.map(str::to_owned).collect()
}

#[test]
fn the_scripts_run() {
    for page in PAGES {
        let scripts = blocks(page, "sh");
        assert!(!scripts.is_empty(), "{page}");
        for script in scripts {
            // A job that outlived a failure would hold the pipes open.
            let script = format!("trap 'kill $(jobs -p) || :' EXIT\n{script}");
            Sandbox::new().shell(&script).ok();
        }
    }
}

#[test]
fn the_dialogues_go_as_shown() {
    for page in &PAGES[1..] {
        let dialogue = blocks(page, "console").pop().unwrap();
        let mut lines = dialogue.lines();
        let sandbox = Sandbox::new();
        let mut talk = sandbox.spawn(lines.next().unwrap().strip_prefix("$ rpbridge ").unwrap());
        for line in lines {
            let printed = ["ok", "notification ", "command ", r#"{"type""#];
            if printed.iter().any(|start| line.starts_with(start)) {
                assert_eq!(talk.line(), line, "{page}");
            } else {
                talk = talk.feed(format!("{line}\n").as_bytes());
            }
        }
    }
}
