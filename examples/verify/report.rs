//! Collects one problem's figures, and puts them in the docs.

use std::path::PathBuf;

use indicatif::ProgressBar;

#[derive(Clone, Copy)]
pub enum Goal {
    AtMost(f64),
    AtLeast(f64),
    Between(f64, f64),
    /// At least this is wanted, but cannot be had, for a reason that the docs give. It is shown, and fails nothing.
    Known(f64),
    /// The same for an upper bound.
    KnownAtMost(f64),
    /// Shown, and not judged.
    Reported,
}

pub struct Report {
    /// Whether to run at full size and write files.
    pub full: bool,
    bar: ProgressBar,
    rows: Vec<(String, Goal, Vec<f64>)>,
    tables: String,
    /// The rows of [`Self::refine`], and whether each met its goal.
    refinements: Vec<(String, bool)>,
}

/// How the monotone scheme's error must fall with the spacing.
#[derive(Clone, Copy, PartialEq)]
pub enum Answer {
    /// At first order.
    Smooth,
    /// At each refinement.
    Rough,
}

pub fn figure(value: f64) -> String {
    match value.abs() {
        size if size == 0.0 || value.fract() == 0.0 && size < 1e7 => value.to_string(),
        size if (0.1..100.0).contains(&size) => format!("{value:.2}"),
        _ => format!("{value:.1e}"),
    }
}

impl Goal {
    fn is_met(self, value: f64) -> bool {
        match self {
            Self::AtMost(most) | Self::KnownAtMost(most) => value <= most,
            Self::AtLeast(least) | Self::Known(least) => value >= least,
            Self::Between(least, most) => (least..=most).contains(&value),
            Self::Reported => true,
        }
    }

    fn text(self) -> String {
        match self {
            Self::AtMost(most) | Self::KnownAtMost(most) => format!("≤ {}", figure(most)),
            Self::AtLeast(least) | Self::Known(least) => format!("≥ {}", figure(least)),
            Self::Between(least, most) => format!("{least} to {most}"),
            Self::Reported => String::new(),
        }
    }
}

impl Report {
    pub fn new(full: bool, bar: ProgressBar) -> Self {
        Self { full, bar, rows: Vec::new(), tables: String::new(), refinements: Vec::new() }
    }

    /// The `full` value in a full run, and the `small` one in a test.
    pub fn size<T>(&self, full: T, small: T) -> T {
        if self.full { full } else { small }
    }

    pub fn doing(&self, what: String) {
        self.bar.set_message(what);
    }

    /// The first value is the default scheme's, which the goal binds. A second is the paper's scheme's.
    pub fn check(&mut self, quantity: impl Into<String>, goal: Goal, values: &[f64]) {
        self.rows.push((quantity.into(), goal, values.to_vec()));
    }

    /// Sets the monotone scheme's `error` at some rising sizes beside the meshless scheme's at the last. A test takes only the first two.
    pub fn refine(
        &mut self,
        name: &str,
        answer: Answer,
        sizes: &[usize],
        error: impl Fn(&Self, &str, usize) -> f64,
    ) {
        let sizes = &sizes[..self.size(sizes.len(), 2)];
        let error = |scheme: &str, size: usize| {
            self.doing(format!("{name}, {scheme} at {size}"));
            error(self, scheme, size)
        };
        let errors = Vec::from_iter(sizes.iter().map(|&size| (1.0 / size as f64, error("monotone", size))));
        let least = if answer == Answer::Rough { 0.0 } else { self.size(0.8, 0.6) };
        let falls = errors.windows(2).all(|pair| pair[1].1 < pair[0].1);
        let is_met = falls && order(&errors) >= least;
        let row = [
            name.into(),
            Vec::from_iter(sizes.iter().map(usize::to_string)).join(", "),
            Vec::from_iter(errors.iter().map(|error| figure(error.1))).join(", "),
            figure(order(&errors)) + if is_met { "" } else { " **missed**" },
            if self.full { figure(error("meshless", sizes[sizes.len() - 1])) } else { String::new() },
        ];
        self.refinements.push((format!("| {} |\n", row.join(" | ")), is_met));
    }

    pub fn table(&mut self, header: &[String], rows: &[Vec<String>]) {
        self.tables += &format!("\n| {} |\n|{}\n", header.join(" | "), "---|".repeat(header.len()));
        rows.iter().for_each(|row| self.tables += &format!("| {} |\n", row.join(" | ")));
    }

    pub fn misses(&self) -> usize {
        self.rows
            .iter()
            .filter(|(_, goal, values)| {
                !goal.is_met(values[0]) && !matches!(goal, Goal::Known(_) | Goal::KnownAtMost(_))
            })
            .count()
            + self.refinements.iter().filter(|row| !row.1).count()
    }

    pub fn markdown(&self) -> String {
        let both = self.rows.iter().any(|row| row.2.len() > 1);
        let mut text = String::from(match both {
            true => "| Quantity | Expected | `default` | `bassett-owen` |\n|---|---|---|---|\n",
            false => "| Quantity | Expected | Measured |\n|---|---|---|\n",
        });
        for (quantity, goal, values) in &self.rows {
            let mark = if goal.is_met(values[0]) { "" } else { " **missed**" };
            let paper = if both {
                format!(" {} |", values.get(1).map_or_else(String::new, |&value| figure(value)))
            } else {
                String::new()
            };
            text += &format!("| {quantity} | {} | {}{mark} |{paper}\n", goal.text(), figure(values[0]));
        }
        if !self.refinements.is_empty() {
            text += "\n| Error of | Sizes | `monotone` | Its order | `meshless`, at the last |\n|---|---|---|---|---|\n";
            self.refinements.iter().for_each(|row| text += &row.0);
        }
        text + &self.tables
    }

    /// Where a plot goes, if plots are wanted.
    pub fn figure_path(&self, file: &str) -> Option<PathBuf> {
        self.full.then(|| docs().join("figures").join(file))
    }

    /// Replaces what stands between the problem's two markers in the page.
    pub fn publish(&self, name: &str) {
        let (path, marker) = (docs().join("verification.md"), format!("<!-- {name} -->\n"));
        let page = std::fs::read_to_string(&path).unwrap();
        let parts: Vec<&str> = page.split(&marker).collect();
        if let ([before, _, after], false) = (&parts[..], self.rows.is_empty()) {
            std::fs::write(path, [before, self.markdown().as_str(), after].join(&marker)).unwrap();
        }
    }
}

fn docs() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("docs")
}

/// The slope of a least-squares line through log(error) against log(step).
pub fn order(points: &[(f64, f64)]) -> f64 {
    let mean = |value: &dyn Fn(f64, f64) -> f64| {
        points.iter().map(|p| value(p.0.ln(), p.1.ln())).sum::<f64>() / points.len() as f64
    };
    (mean(&|x, y| x * y) - mean(&|x, _| x) * mean(&|_, y| y))
        / (mean(&|x, _| x * x) - mean(&|x, _| x).powi(2))
}
