//! `rpbridge bench`.

use rpbridge_sim::{Options, Wire};
use serde_json::Value;

use crate::support::{SERIAL, Sandbox, Served};

#[test]
fn its_figures_are_what_the_device_saw_and_it_touches_no_bus() {
    let served = Served::new(Options {
        wire: Wire::FullSpeed,
        ..Options::default()
    });
    let before = served.sim.handle.counters();
    let lines = served.run("--json bench --seconds 0.2").ok();
    let cases = lines.lines().map(|line| line.parse::<Value>().unwrap());
    let mut commands = 0;
    let names: Vec<_> = std::iter::zip(cases, [47.0, 47.0, 2045.0])
        .map(|(case, wire_bytes)| {
            let figure = |key: &str| case[key].as_f64().unwrap();
            let each = figure("wire_bytes_per_second") / figure("commands_per_second");
            assert_eq!(each.round(), wire_bytes);
            assert!(figure("share_of_full_speed") <= 1.0, "{case}");
            assert!(0.0 < figure("median_us") && figure("median_us") <= figure("p99_us"));
            commands += case["commands"].as_u64().unwrap();
            case["case"].clone()
        })
        .collect();
    assert_eq!(names, ["single", "pipelined", "bulk"]);
    let after = served.sim.handle.counters();
    assert_eq!(after.ran(0x00, 0x01) - before.ran(0x00, 0x01), commands);
    assert_eq!(after.commands - before.commands, commands);
}

#[test]
fn it_prints_a_table_and_refuses_a_bad_duration() {
    let sandbox = Sandbox::new();
    let table = sandbox.run("-d sim bench --seconds 0.01").ok();
    let firsts = table.lines().map(|line| line.split(' ').next().unwrap());
    assert!(firsts.eq([SERIAL, "case", "single", "pipelined", "bulk"]));
    for span in ["0", "NaN", "1e30", "soon"] {
        let ended = sandbox.run(&format!("-d sim bench --seconds {span}"));
        ended.fails(2, "from 0.01 to 600");
    }
}
