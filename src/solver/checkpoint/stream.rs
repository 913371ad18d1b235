//! A record as a stream of bytes on the root. The long lists pass through it a rank's part at a time, so it never holds them whole.
//!
//! The bytes do not show how many ranks wrote them.

use std::io::{self, Read, Seek, SeekFrom};

use crc32fast::Hasher;

use super::header::{CHECKSUM_BYTES, GRAY_VERSION, HEADER_BYTES, MAGIC, VERSION, check_header, damaged};
use super::record::{Intensities, Record, require};
use crate::angle::MAX_DIRECTIONS;
use crate::error::{Error, Result};
use crate::matter::MAX_GROUPS;
use crate::platform::memory::require_room;
use crate::ranks::{Plain, Ranks};

const REAL: usize = size_of::<f64>();
/// No record is longer than this up to its long lists.
const LONGEST_HEAD: usize = 2 * MAX_DIRECTIONS * 4 * REAL + 1024;
/// The longest that the length of a list can be.
const LONGEST_LENGTH: usize = 10;
const LONGEST_GROUPS: usize = LONGEST_LENGTH + MAX_GROUPS * 3 * REAL;
/// The bytes that are read or written together.
const PIECE: usize = 1 << 16;

fn encoded(value: &impl serde::Serialize) -> Result<Vec<u8>> {
    postcard::to_allocvec(value)
        .map_err(|cause| Error::Internal(format!("a checkpoint could not be encoded: {cause}")))
}

enum Piece<'a> {
    Bytes(Vec<u8>),
    /// A long list's length, and the runs of it that this rank has.
    List(usize, Vec<&'a [f64]>),
}

/// The record, in the order in which it is written.
fn pieces<'a>(record: &'a Record, ranks: &Ranks) -> Result<Vec<Piece<'a>>> {
    let mut pieces = vec![Piece::Bytes(encoded(record)?)];
    if let Some(radiation) = &record.radiation {
        let (own, directions) =
            (radiation.kernels.len() / record.kernel_width(), radiation.direction_count());
        let sites = ranks.total(own);
        let field = |field: &'a Intensities| {
            let runs = (0..directions).map(|m| &field.coefficients[m * own..][..own]).collect();
            [
                Piece::List(sites * directions, runs),
                Piece::List(directions, vec![if ranks.is_root() { &field.totals[..] } else { &[] }]),
                Piece::Bytes(vec![field.clipped.into()]),
            ]
        };
        pieces.push(Piece::List(sites * record.kernel_width(), vec![&radiation.kernels]));
        pieces.extend(field(&radiation.sum));
        if record.has_groups() {
            pieces.push(Piece::Bytes(encoded(&radiation.groups)?));
            pieces.extend(radiation.parts.iter().flat_map(field));
        }
    } else {
        pieces.push(Piece::Bytes(vec![0]));
    }
    if record.has_groups() {
        pieces.push(Piece::Bytes(encoded(&record.groups)?));
    }
    Ok(pieces)
}

/// On the root, `sink` gets each piece, and the length of the whole.
pub fn write(record: &Record, ranks: &Ranks, mut sink: impl FnMut(&[u8], usize) -> Result<()>) -> Result<()> {
    let (pieces, mut length) = (pieces(record, ranks)?, 0);
    for piece in &pieces {
        length += match piece {
            Piece::Bytes(bytes) => bytes.len(),
            Piece::List(count, _) => encoded(count)?.len() + count * REAL,
        };
    }
    let (mut checksum, whole) = (Hasher::new(), HEADER_BYTES + length + CHECKSUM_BYTES);
    let mut put = |bytes: &[u8]| {
        checksum.update(bytes);
        if ranks.is_root() { sink(bytes, whole) } else { Ok(()) }
    };
    let version = if record.has_groups() { VERSION } else { GRAY_VERSION };
    put(&[&MAGIC[..], &version.to_le_bytes(), &(length as u64).to_le_bytes()].concat())?;
    for piece in pieces {
        let runs = match piece {
            Piece::Bytes(bytes) => put(&bytes).map(|()| Vec::new())?,
            Piece::List(count, runs) => put(&encoded(&count)?).map(|()| runs)?,
        };
        for run in runs {
            ranks.collect(run, |reals| {
                let bytes = |reals: &[f64]| Vec::from_iter(reals.iter().map(|real| real.to_le_bytes()));
                reals.chunks(PIECE / REAL).try_for_each(|reals| put(bytes(reals).as_flattened()))
            })?;
        }
    }
    if ranks.is_root() { sink(&checksum.finalize().to_le_bytes(), whole) } else { Ok(()) }
}

/// The record of a checkpoint whose header and checksum are sound.
struct Reader<'a, R> {
    source: R,
    failed: &'a dyn Fn(io::Error) -> Error,
    version: u8,
    /// Where the next byte is, and where the record ends.
    at: usize,
    end: usize,
}

impl<'a, R: Read + Seek> Reader<'a, R> {
    /// Reads the header first, so that a large file of another kind is never read through.
    fn open(mut source: R, failed: &'a dyn Fn(io::Error) -> Error) -> Result<Self> {
        let size = source.seek(SeekFrom::End(0)).map_err(failed)?;
        let mut reader = Self { source, failed, version: 0, at: 0, end: size as usize };
        let header = reader.peek(HEADER_BYTES)?;
        check_header(&header, size)?;
        let (mut checksum, end) = (Hasher::new(), reader.end - CHECKSUM_BYTES);
        while reader.at < end {
            let piece = reader.peek(PIECE.min(end - reader.at))?;
            checksum.update(&piece);
            reader.at += piece.len();
        }
        if reader.peek(CHECKSUM_BYTES)? != checksum.finalize().to_le_bytes() {
            return Err(damaged("its checksum does not match"));
        }
        Ok(Self { version: header[MAGIC.len()], at: HEADER_BYTES, end, ..reader })
    }

    /// The next bytes, up to `most` of them.
    fn peek(&mut self, most: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; most.min(self.end - self.at)];
        self.source.seek(SeekFrom::Start(self.at as u64)).map_err(self.failed)?;
        self.source.read_exact(&mut bytes).map_err(self.failed)?;
        Ok(bytes)
    }

    /// A value of at most `longest` bytes.
    fn value<T: serde::de::DeserializeOwned>(&mut self, longest: usize) -> Result<T> {
        let bytes = self.peek(longest)?;
        let (value, rest) = postcard::take_from_bytes(&bytes).map_err(damaged)?;
        self.at += bytes.len() - rest.len();
        Ok(value)
    }

    /// The length of the next list. It is no more than the file has room for.
    fn length(&mut self) -> Result<usize> {
        let length: usize = self.value(LONGEST_LENGTH)?;
        require(length <= (self.end - self.at) / REAL, "counts")?;
        Ok(length)
    }

    fn reals(&mut self, count: usize) -> Result<Vec<f64>> {
        let mut reals = Vec::new();
        reals.try_reserve_exact(count).map_err(|_| Error::TooLarge("no memory for a checkpoint".into()))?;
        while reals.len() < count {
            let piece = self.peek(PIECE.min((count - reals.len()) * REAL))?;
            reals.extend(piece.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)));
            self.at += piece.len();
        }
        Ok(reals)
    }

    /// Whether the field just read is clipped, which is all that version 2 adds.
    fn clipped(&mut self) -> Result<bool> {
        if self.version == 1 { Ok(false) } else { self.value(1) }
    }

    /// A list of groups, which is empty before version 4.
    fn groups(&mut self) -> Result<Vec<[f64; 3]>> {
        if self.version < 4 { Ok(Vec::new()) } else { self.value(LONGEST_GROUPS) }
    }
}

/// The root's reader, as all ranks use it together.
struct Shared<'a, R> {
    reader: Option<Reader<'a, R>>,
    ranks: &'a Ranks,
}

impl<'a, R: Read + Seek> Shared<'a, R> {
    /// What the root reads, for all ranks.
    fn read<T: Plain>(&mut self, read: impl FnOnce(&mut Reader<'a, R>) -> Result<Vec<T>>) -> Result<Vec<T>> {
        Ok(self.ranks.broadcast(self.reader.as_mut().map(read).transpose()?.unwrap_or_default()))
    }

    fn one<T: Plain>(&mut self, read: impl FnOnce(&mut Reader<'a, R>) -> Result<T>) -> Result<T> {
        Ok(self.read(|reader| Ok(vec![read(reader)?]))?[0])
    }

    /// This rank's run of so many `sites`, each of `width` numbers.
    fn deal(&mut self, sites: usize, width: usize) -> Result<Vec<f64>> {
        let ranks = self.ranks;
        let share = |rank: usize| width * ((rank + 1) * sites / ranks.count() - rank * sites / ranks.count());
        ranks.deal(share, |count| self.reader.as_mut().map_or(Ok(Vec::new()), |reader| reader.reals(count)))
    }

    /// Of all the `sites`, this rank has its `own`.
    fn intensities(&mut self, [sites, own]: [usize; 2], directions: usize) -> Result<Intensities> {
        require(Some(self.one(Reader::length)?) == sites.checked_mul(directions), "counts")?;
        require_room(REAL * own * (directions + 3) + 4 * PIECE, "the checkpoint")?;
        let mut coefficients = Vec::with_capacity(own * directions);
        for _ in 0..directions {
            coefficients.extend(self.deal(sites, 1)?);
        }
        require(self.one(Reader::length)? == directions, "counts")?;
        let totals = self.read(|reader| reader.reals(directions))?;
        Ok(Intensities { coefficients, totals, clipped: self.one(Reader::clipped)? })
    }
}

/// From the root's `source`. Each rank gets an equal run of the sites.
pub fn read<R: Read + Seek>(
    source: Option<R>,
    failed: &dyn Fn(io::Error) -> Error,
    ranks: &Ranks,
) -> Result<Record> {
    let mut shared = Shared { reader: source.map(|source| Reader::open(source, failed)).transpose()?, ranks };
    let head = shared.read(|reader| encoded(&reader.value::<Record>(LONGEST_HEAD)?))?;
    let mut record: Record = postcard::from_bytes(&head).map_err(damaged)?;
    require(
        !record.is_in_cells() || shared.reader.as_ref().is_none_or(|reader| reader.version >= 3),
        "basis",
    )?;
    let width = record.kernel_width();
    if let Some(radiation) = &mut record.radiation {
        let (numbers, directions) = (shared.one(Reader::length)?, radiation.direction_count());
        let sites = numbers / width;
        require(sites > 0 && numbers == sites * width, "basis")?;
        require_room(2 * REAL * numbers / ranks.count() + 4 * PIECE, "the checkpoint")?;
        radiation.kernels = shared.deal(sites, width)?;
        let sites = [sites, radiation.kernels.len() / width];
        radiation.sum = shared.intensities(sites, directions)?;
        radiation.groups.0 = shared.read(Reader::groups)?;
        let parts = radiation.groups.0.iter().map(|_| shared.intensities(sites, directions));
        radiation.parts = parts.collect::<Result<_>>()?;
    } else {
        shared.one(Reader::clipped)?;
    }
    record.groups.0 = shared.read(Reader::groups)?;
    if shared.reader.is_some_and(|reader| reader.at != reader.end) {
        return Err(damaged("its record does not end as it should"));
    }
    ranks.agree();
    Ok(record)
}
