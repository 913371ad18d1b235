//! Checkpoints: the stored radiation, the directions and the time, as bytes. `docs/checkpoints.md` has the format.
//!
//! Every version ever written must stay readable. Version 2 is the record of version 1 and one byte more.

pub mod file;
mod version1;

pub use version1::{Record, StoredRadiation};

use crate::error::{Error, Result};

const MAGIC: [u8; 8] = *b"VORAYCKP";
const VERSION: u32 = 2;
/// The magic number, the version and the record's length.
pub const HEADER_BYTES: usize = 20;
const CHECKSUM_BYTES: usize = 4;

fn damaged(why: impl std::fmt::Display) -> Error {
    Error::Io(format!("the checkpoint is damaged: {why}"))
}

pub fn encode(record: &Record) -> Result<Vec<u8>> {
    let failed = |cause| Error::Internal(format!("a checkpoint could not be encoded: {cause}"));
    let record = &(record, record.radiation.as_ref().is_some_and(|radiation| radiation.clipped));
    let length =
        postcard::serialize_with_flavor(record, postcard::ser_flavors::Size::default()).map_err(failed)?;
    let mut bytes = reserve(HEADER_BYTES + length + CHECKSUM_BYTES)?;
    bytes.extend(MAGIC.into_iter().chain(VERSION.to_le_bytes()).chain((length as u64).to_le_bytes()));
    let mut bytes = postcard::to_extend(record, bytes).map_err(failed)?;
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    Ok(bytes)
}

fn reserve(length: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    bytes
        .try_reserve_exact(length)
        .map_err(|_| Error::TooLarge(format!("no memory for a checkpoint of {length} bytes")))?;
    Ok(bytes)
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

/// Lists grow only as their items are read, so a false length runs out of bytes before it takes much memory.
pub fn decode(bytes: &[u8]) -> Result<Record> {
    check_header(bytes, bytes.len() as u64)?;
    let (content, checksum) = bytes.split_at(bytes.len() - CHECKSUM_BYTES);
    if crc32fast::hash(content).to_le_bytes() != checksum {
        return Err(damaged("its checksum does not match"));
    }
    let (mut record, rest): (Record, _) =
        postcard::take_from_bytes(&content[HEADER_BYTES..]).map_err(damaged)?;
    let clipped = match (content[MAGIC.len()], rest) {
        (1, []) | (2, [0]) => false,
        (2, [1]) => true,
        _ => return Err(damaged("its record does not end as it should")),
    };
    record.radiation.iter_mut().for_each(|radiation| radiation.clipped = clipped);
    Ok(record)
}
