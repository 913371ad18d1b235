//! Checkpoints: the stored radiation, the directions and the time, as bytes. `docs/checkpoints.md` has the format.
//!
//! Every version ever written must stay readable. Version 2 is the record of version 1 and one byte more, and version 3
//! may also hold the monotone scheme's cells.

pub mod file;
mod record;
mod stream;

pub use record::{Record, StoredRadiation};

use crate::error::{Error, Result};
use crate::ranks::Ranks;

const MAGIC: [u8; 8] = *b"VORAYCKP";
const VERSION: u32 = 3;
/// The magic number, the version and the record's length.
const HEADER_BYTES: usize = 20;
const CHECKSUM_BYTES: usize = 4;

fn damaged(why: impl std::fmt::Display) -> Error {
    Error::Io(format!("the checkpoint is damaged: {why}"))
}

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

/// Checks that a checkpoint which begins with `start` can be read, and has `size` bytes in all.
fn check_header(start: &[u8], size: u64) -> Result<()> {
    if !MAGIC.starts_with(&start[..start.len().min(MAGIC.len())]) {
        return Err(Error::Io("this is not a voray checkpoint: its magic number is wrong".into()));
    }
    let Some(header) = start.first_chunk::<HEADER_BYTES>() else {
        return Err(damaged(format_args!("it is truncated to {size} bytes")));
    };
    let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte));
    let (version, expected) = (
        number(&header[8..12]),
        number(&header[12..]).saturating_add((HEADER_BYTES + CHECKSUM_BYTES) as u64),
    );
    if !(1..=VERSION.into()).contains(&version) {
        return Err(Error::Io(format!(
            "the checkpoint has format version {version}, and this release reads 1 to {VERSION}; a newer voray may read it"
        )));
    }
    if size != expected {
        let how = if size < expected { "truncated" } else { "too long" };
        return Err(damaged(format_args!("it is {how}, with {size} bytes where its header says {expected}")));
    }
    Ok(())
}
