//! Checks that all ranks pose the same problem. Without that they would wait in different places, or solve nonsense.

use std::fmt::Display;

use super::settings::{Called, Settings};
use crate::error::{Result, refuse};
use crate::matter::Groups;
use crate::ranks::Ranks;
use crate::solver::tables::fields::Selection;
use crate::solver::tables::fields::{FIELDS, Field, Inputs, Width};
use crate::solver::tables::options::{Key, OPTIONS};

/// The options that are each rank's own affair. A built-in set of directions is compared by the directions.
const LOCAL: [Key; 4] = [Key::Threads, Key::MemoryLimit, Key::AngularLevel, Key::GaussOrder];

pub fn digest<'a>(values: impl IntoIterator<Item = &'a f64>) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    // Adding 0 makes the two zeros one.
    values.into_iter().for_each(|value| hasher.update(&(value + 0.0).to_le_bytes()));
    hasher.finalize()
}

pub fn digest_of_groups(groups: &Groups) -> u32 {
    digest(groups.lower.iter().chain(&groups.upper).chain(&groups.weights))
}

/// Refuses the first of some named numbers that is not as on rank 0.
pub fn check_same(items: &[(impl Display, u32)], ranks: &Ranks) -> Result<()> {
    let roots = ranks.broadcast(items.iter().map(|item| item.1).collect());
    match items.iter().zip(roots).find(|(own, root)| own.1 != *root) {
        Some(((name, _), _)) => refuse!("{name} is not as on rank 0; it must be the same on all ranks"),
        None => Ok(()),
    }
}

pub fn check_settings(settings: &Settings, called: Called, dt: f64, ranks: &Ranks) -> Result<()> {
    let Settings { options, ordinates, corners, point_sources, groups, spectra, .. } = settings;
    let shared = OPTIONS.iter().filter(|spec| !LOCAL.contains(&spec.key));
    let mut items =
        Vec::from_iter(shared.map(|spec| (format!("`{}`", spec.name), digest(&options.optional(spec.key)))));
    let others = [
        ("`dt`", digest([&dt])),
        ("the box", digest(corners.iter().flatten().flatten())),
        (
            "the set of directions",
            digest(ordinates.directions.as_flattened().iter().chain(&ordinates.weights)),
        ),
        ("the list of point sources", digest(point_sources.numbers())),
        ("whether there is an inflow callback", called.inflow.into()),
        ("whether there is a material callback", called.material.into()),
        ("the set of groups", digest_of_groups(groups)),
    ];
    items.extend(others.map(|(name, digest)| (name.to_owned(), digest)));
    items.extend(spectra.all().map(|(name, values)| (format!("the spectrum `{name}`"), digest(values))));
    check_same(&items, ranks)
}

/// The fields that count on the first rank that has rows, or else on the first that has any field.
pub struct Fields {
    rank: usize,
    /// Each one's components, or 0 if it does not count.
    widths: [u32; FIELDS.len()],
    /// What a rank without rows is taken to have set.
    pub empty: Option<Inputs>,
}

fn width(inputs: &Inputs, field: Field) -> u32 {
    if inputs.counts(field) { inputs.columns(field).len() as u32 } else { 0 }
}

impl Fields {
    pub fn new(
        Settings { inputs, ordinates, .. }: &Settings,
        dimension: usize,
        ranks: &Ranks,
    ) -> Result<Self> {
        let widths = std::array::from_fn(|field| width(inputs, FIELDS[field].key));
        let all = ranks.gather(vec![(inputs.has_rows(), widths)]);
        let rank =
            (0..all.len()).min_by_key(|&rank| (!all[rank].0, all[rank].1 == [0; FIELDS.len()])).unwrap_or(0);
        let mut fields = Self { rank, widths: all[rank].1, empty: None };
        if !ranks.is_alone() && !inputs.has_rows() {
            let empty = fields.empty.insert(Inputs::new());
            for spec in FIELDS.iter().filter(|spec| fields.widths[spec.key as usize] > 0) {
                let theirs = fields.widths[spec.key as usize] as usize;
                let width = if spec.width == Width::Angular { ordinates.count() } else { theirs };
                empty.set(Selection::parse(spec.name, dimension)?, 0, width, |_, _| 0.0)?;
            }
        }
        Ok(fields)
    }

    pub fn check(&self, inputs: &Inputs) -> Result<()> {
        let mut shared = FIELDS.iter().filter(|spec| ![Field::H, Field::HTensor].contains(&spec.key));
        let Some(spec) = shared.find(|spec| width(inputs, spec.key) != self.widths[spec.key as usize]) else {
            return Ok(());
        };
        if let (here @ 1.., there @ 1..) = (width(inputs, spec.key), self.widths[spec.key as usize]) {
            refuse!(
                "`{}` has {here} components, and on rank {} it has {there}; all ranks that have rows must give as many",
                spec.name,
                self.rank
            );
        }
        let [here, there] = if inputs.counts(spec.key) { ["set", "is not"] } else { ["not set", "is"] };
        refuse!(
            "`{}` is {here}, and on rank {} it {there}; all ranks that have rows must set the same fields",
            spec.name,
            self.rank
        )
    }
}
