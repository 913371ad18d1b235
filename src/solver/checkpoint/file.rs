//! Checkpoints on disk. A file is replaced whole or not at all, so a run that dies while saving keeps the last one.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Write};
use std::path::Path;

use super::{HEADER_BYTES, check_header, reserve};
use crate::error::{Error, Result};

/// Renaming over a device or reading from a pipe would do harm, or hang.
fn check_regular(path: &Path) -> io::Result<()> {
    match fs::metadata(path) {
        Ok(metadata) if !metadata.is_file() => Err(io::Error::other("it is not a regular file")),
        _ => Ok(()),
    }
}

pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    // A link keeps pointing at the checkpoint.
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let partial = target
        .with_file_name(format!(".voray-{:016x}.partial", RandomState::new().hash_one(std::process::id())));
    let attempt = || {
        check_regular(&target)?;
        let mut file = File::create_new(&partial)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&partial, &target)
    };
    attempt().map_err(|cause| {
        // There may be nothing to remove, and the first failure is the one to report.
        let _ = fs::remove_file(&partial);
        Error::Io(format!("cannot write the checkpoint {}: {cause}", path.display()))
    })
}

/// Reads the header first, so that a large file of another kind is never loaded.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    let failed =
        |cause: io::Error| Error::Io(format!("cannot read the checkpoint {}: {cause}", path.display()));
    let mut file = check_regular(path).and_then(|()| File::open(path)).map_err(failed)?;
    let (size, mut header) = (file.metadata().map_err(failed)?.len(), Vec::new());
    (&mut file).take(HEADER_BYTES as u64).read_to_end(&mut header).map_err(failed)?;
    check_header(&header, size)?;
    let mut bytes = reserve(usize::try_from(size).unwrap_or(usize::MAX))?;
    header.chain(file).take(size).read_to_end(&mut bytes).map_err(failed)?;
    Ok(bytes)
}
