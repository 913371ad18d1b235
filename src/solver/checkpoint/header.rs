//! The bytes that open a checkpoint, and their checks.

use crate::error::{Error, Result};

pub const MAGIC: [u8; 8] = *b"VORAYCKP";
pub const VERSION: u32 = 4;
/// The one that is written where there are no groups.
pub const GRAY_VERSION: u32 = 3;
/// The magic number, the version and the record's length.
pub const HEADER_BYTES: usize = 20;
pub const CHECKSUM_BYTES: usize = 4;

pub fn damaged(why: impl std::fmt::Display) -> Error {
    Error::Io(format!("the checkpoint is damaged: {why}"))
}

/// Checks that a checkpoint which begins with `start` can be read, and has `size` bytes in all.
pub fn check_header(start: &[u8], size: u64) -> Result<()> {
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
