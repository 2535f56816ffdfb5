//! A line of the table that `make bench` prints.

use std::fmt;

/// The table's head, in Markdown.
pub const HEAD: &str =
    "| Case | Measured | Baseline | Ratio | Target | |\n|---|--:|---|--:|---|---|";

/// What a row should show.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    /// At least this many times the baseline.
    AtLeast(f64),
    /// At most this many times the baseline.
    AtMost(f64),
    /// No more than this, in the row's unit.
    Limit(f64),
}

/// A measurement, with its baseline and its target if it has them.
#[derive(Clone, Debug)]
pub struct Row {
    case: String,
    value: f64,
    unit: &'static str,
    baseline: Option<(f64, String)>,
    target: Option<Target>,
    required: bool,
}

impl Row {
    /// A measurement.
    pub fn new(case: impl Into<String>, value: f64, unit: &'static str) -> Self {
        Self {
            case: case.into(),
            value,
            unit,
            baseline: None,
            target: None,
            required: false,
        }
    }

    /// Adds a baseline in the same unit.
    #[must_use]
    pub fn with_baseline(self, value: f64, name: impl Into<String>) -> Self {
        let baseline = Some((value, name.into()));
        Self { baseline, ..self }
    }

    /// Adds a target that depends on the machine's speed. A miss is only printed.
    #[must_use]
    pub fn with_target(self, target: Target) -> Self {
        let target = Some(target);
        Self { target, ..self }
    }

    /// Adds a target that holds on any machine. A miss fails the run.
    #[must_use]
    pub fn with_required_target(self, target: Target) -> Self {
        let required = true;
        Self { required, ..self }.with_target(target)
    }

    /// Drops a target that depends on speed, for a run that is too short to judge it.
    #[must_use]
    pub fn without_speed_target(self) -> Self {
        let target = if self.required { self.target } else { None };
        Self { target, ..self }
    }

    /// Whether it fails the run.
    pub fn fails(&self) -> bool {
        self.required && self.is_met() == Some(false)
    }

    fn ratio(&self) -> Option<f64> {
        let ratio = self.value / self.baseline.as_ref()?.0;
        ratio.is_finite().then_some(ratio)
    }

    fn is_met(&self) -> Option<bool> {
        Some(match self.target? {
            Target::AtLeast(least) => self.ratio().is_some_and(|ratio| ratio >= least),
            Target::AtMost(most) => self.ratio().is_some_and(|ratio| ratio <= most),
            Target::Limit(most) => self.value <= most,
        })
    }
}

/// Three significant digits, or all those before the point, in groups of three.
fn number(value: f64) -> String {
    if value.fract() != 0.0 && value.abs() < 100.0 {
        let decimals = (2.0 - value.abs().log10().floor()) as usize;
        return format!("{value:.decimals$}");
    }
    let mut digits = format!("{value:.0}");
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    digits
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unit = self.unit;
        let baseline = (self.baseline.as_ref()).map(|(v, name)| format!("{}: {name}", number(*v)));
        let target = self.target.map(|target| match target {
            Target::AtLeast(least) => format!("≥ {least} ×"),
            Target::AtMost(most) => format!("≤ {most} ×"),
            Target::Limit(most) => format!("≤ {most} {unit}"),
        });
        let verdict = self.is_met().map(|met| if met { "met" } else { "MISSED" });
        write!(
            f,
            "| {} | {} {unit} | {} | {} | {} | {} |",
            self.case,
            number(self.value),
            baseline.unwrap_or_default(),
            self.ratio().map(number).unwrap_or_default(),
            target.unwrap_or_default(),
            verdict.unwrap_or_default(),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_shows_its_ratio_and_its_verdict() {
        let row = Row::new("Write", 1_000_000.4, "B/s").with_baseline(1_216_000.0, "the ceiling");
        assert_eq!(
            row.with_target(Target::AtLeast(0.9)).to_string(),
            "| Write | 1,000,000 B/s | 1,216,000: the ceiling | 0.822 | ≥ 0.9 × | MISSED |"
        );
    }

    #[test]
    fn only_a_required_target_fails_the_run() {
        let row = || Row::new("Memory", 9.0, "MiB");
        assert!(!row().with_target(Target::Limit(8.0)).fails());
        assert!(!row().with_required_target(Target::Limit(9.0)).fails());
        assert!(
            row()
                .with_required_target(Target::Limit(8.0))
                .without_speed_target()
                .fails()
        );
        assert!(
            row().with_required_target(Target::AtMost(10.0)).fails(),
            "no baseline"
        );
    }
}
