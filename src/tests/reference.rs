//! Writes `docs/reference.md` from the tables, and checks that the page is current.

use std::fmt::Write;

use crate::solver::tables::fields::{FIELDS, Role, Width};
use crate::solver::tables::options::{OPTIONS, Range};
use crate::solver::tables::statistics::STATISTICS;

const OPENING: &str = "# Options, fields and statistics

`make generate` writes this page from the tables in `src/solver/tables/`. [interface.md](interface.md) has the calls that take these names.
";

fn page() -> Result<String, std::fmt::Error> {
    let mut page = String::from(OPENING);
    writeln!(page, "\n## Options\n\n| Name | Default | Range | Meaning |\n|---|---|---|---|")?;
    for spec in OPTIONS {
        let default = match (spec.default, spec.range) {
            (None, _) => "none".to_owned(),
            (Some(place), Range::OneOf(choices)) => format!("`{}`", choices[place as usize]),
            (Some(value), Range::Fraction) => format!("{value:e}"),
            (Some(value), _) => value.to_string(),
        };
        writeln!(page, "| `{}` | {default} | {} | {} |", spec.name, spec.range, spec.help)?;
    }
    for (title, outputs) in [("Input fields", false), ("Output fields", true)] {
        writeln!(page, "\n## {title}\n\n| Name | Components | Meaning |\n|---|---|---|")?;
        for spec in FIELDS.iter().filter(|spec| (spec.role == Role::Output) == outputs) {
            let width = match spec.width {
                Width::Scalar => "1",
                Width::Vector => "dimension: `_x` `_y` `_z`",
                Width::Tensor => "1, 3 or 6: `_xx` `_xy` `_xz` `_yy` `_yz` `_zz`",
                Width::Angular => "directions",
                Width::Spectral => "1 or groups",
                Width::Groups => "groups",
            };
            let rule = match spec.role {
                Role::Positive => " Must be above 0.",
                Role::NonNegative => " Must not be negative.",
                _ => "",
            };
            writeln!(page, "| `{}` | {width} | {}{rule} |", spec.name, spec.help)?;
        }
    }
    writeln!(
        page,
        "\n## Statistics\n\nFrom `particles` on, they describe the last successful step, and are 0 before the first."
    )?;
    writeln!(page, "\n| Name | Meaning |\n|---|---|")?;
    STATISTICS.iter().try_for_each(|spec| writeln!(page, "| `{}` | {} |", spec.name, spec.help))?;
    Ok(page)
}

/// With `VORAY_GENERATE` set, this writes the page instead.
#[test]
fn the_reference_page_matches_the_tables() {
    let (path, page) = (concat!(env!("CARGO_MANIFEST_DIR"), "/docs/reference.md"), page().unwrap());
    if std::env::var_os("VORAY_GENERATE").is_some() {
        std::fs::write(path, &page).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == page,
        "docs/reference.md is stale; run `make generate`"
    );
}
