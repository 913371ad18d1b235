//! Checkpoints: the stored radiation, the directions, the groups and the time, as bytes. `docs/checkpoints.md` has the format.
//!
//! Every version ever written must stay readable. Version 2 is the record of version 1 and one byte more, and version 3
//! may also hold the monotone scheme's cells. Version 4 goes on with the groups and their radiation.

pub mod file;
mod header;
mod record;
mod replacement;
mod stream;

use header::damaged;
pub use record::{Record, StoredRadiation};

use crate::error::{Error, Result};
use crate::ranks::Ranks;

/// The root gets the bytes.
pub fn to_bytes(record: &Record, ranks: &Ranks) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    stream::write(record, ranks, |piece, whole| {
        bytes
            .try_reserve_exact(whole - bytes.len())
            .map_err(|_| Error::TooLarge(format!("no memory for a checkpoint of {whole} bytes")))?;
        bytes.extend_from_slice(piece);
        Ok(())
    })?;
    Ok(bytes)
}

/// From the root's `bytes`.
pub fn from_bytes(bytes: &[u8], ranks: &Ranks) -> Result<Record> {
    stream::read(ranks.is_root().then_some(std::io::Cursor::new(bytes)), &damaged, ranks)
}
