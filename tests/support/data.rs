//! Reads the published tables and the SPH snapshots, which are kept outside the repository.
//!
//! They are looked for in `VORAY_DATA`, or else in `../shared/data`.

use std::io::Write;
use std::path::PathBuf;

use super::Cloud;

pub const SNAPSHOTS: [&str; 4] =
    ["phantom_disc", "phantom_sphere_in_box", "amuse_molecular_cloud", "pysph_sedov_2d"];

pub struct Table {
    names: Vec<String>,
    rows: Vec<Vec<f64>>,
}

impl Table {
    /// `None`, with a notice, if the file is absent. Where `CI` is set, that is a failure.
    pub fn read(file: &str) -> Option<Self> {
        let beside = || PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../shared/data");
        let path = std::env::var_os("VORAY_DATA").map_or_else(beside, PathBuf::from).join(file);
        let Ok(text) = std::fs::read_to_string(&path) else {
            assert!(std::env::var_os("CI").is_none(), "{} is missing", path.display());
            // Straight to the terminal, as the test runner hides what a passing test prints.
            std::io::stderr()
                .write_all(format!("skipped: {} is absent\n", path.display()).as_bytes())
                .unwrap();
            return None;
        };
        let mut lines = text.lines().map(|line| line.split(','));
        let names = lines.next()?.map(str::to_owned).collect();
        let rows = lines.map(|cells| cells.map(|cell| cell.parse().unwrap_or(f64::NAN)).collect()).collect();
        Some(Self { names, rows })
    }

    /// Some columns, packed row by row.
    pub fn columns(&self, names: &[&str]) -> Vec<f64> {
        let place = |name: &&str| self.names.iter().position(|known| known == name).expect(name);
        let places: Vec<usize> = names.iter().map(place).collect();
        self.rows.iter().flat_map(|row| places.iter().map(|&place| row[place])).collect()
    }

    pub fn column(&self, name: &str) -> Vec<f64> {
        self.columns(&[name])
    }
}

pub struct Snapshot {
    pub name: &'static str,
    pub cloud: Cloud,
    pub density: Vec<f64>,
    pub volume: Vec<f64>,
}

impl Snapshot {
    pub fn read(name: &'static str) -> Option<Self> {
        let table = Table::read(&format!("snapshots/{name}.csv"))?;
        let dimension = if table.names.iter().any(|name| name == "z") { 3 } else { 2 };
        let positions = table.columns(&["x", "y", "z"][..dimension]);
        let density = table.column("rho");
        let volume =
            table.column("mass").iter().zip(&density).map(|(mass, density)| mass / density).collect();
        Some(Self {
            name,
            cloud: Cloud { dimension, positions, h: table.column("h"), corners: None },
            density,
            volume,
        })
    }

    pub fn all() -> impl Iterator<Item = Self> {
        SNAPSHOTS.into_iter().filter_map(Self::read)
    }

    /// An opacity in proportion to density, whose median makes the cloud's half width `depth` free paths.
    pub fn opacity(&self, depth: f64) -> Vec<f64> {
        let mut sorted = self.density.clone();
        sorted.sort_by(f64::total_cmp);
        let along = || self.cloud.points().map(|x| x[0]);
        let half_width = (along().fold(f64::MIN, f64::max) - along().fold(f64::MAX, f64::min)) / 2.0;
        self.density.iter().map(|density| density / sorted[sorted.len() / 2] * depth / half_width).collect()
    }
}
