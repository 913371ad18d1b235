//! The names that a host uses: options, fields, spectra and statistics, each one line of a table.

pub mod fields;
pub mod names;
pub mod options;
pub mod spectra;
pub mod statistics;
