//! The faces by which the direct light came to the cells where it collides, for a scheme whose faces turn part of it back.

use std::hash::Hash;
use std::ops::AddAssign;

use rustc_hash::FxHashMap;

use crate::ranks::Id;
use crate::starlight::band::{Band, Lanes};

/// In each group, the face by which a ray entered opaque matter, and its optical distance from the site before that face.
#[derive(Clone, Copy)]
pub struct Entrance<const N: usize> {
    /// Those that have one.
    pub groups: Lanes,
    /// The rank and the index in one number, so that all groups are compared at once.
    faces: [u64; N],
    pub depth: Band<N>,
}

impl<const N: usize> Entrance<N> {
    pub const NONE: Self = Self { groups: 0, faces: [0; N], depth: Band::ZERO };

    /// Takes the ray past a `face` of this `height`, between these extinctions, into a cell where that matters in some `groups`.
    /// One that has only clipped the corner of the cell before is still at that cell's surface, and must not count as deep inside.
    /// Returns the groups that so keep their face.
    #[inline(always)]
    pub fn pass(&mut self, face: Id, height: f64, outside: Band<N>, inside: Band<N>, groups: Lanes) -> Lanes {
        let kept = self.groups & groups & self.depth.below(outside.min(inside) * height);
        let face = (face.rank() as u64) << 32 | face.index() as u64;
        for lane in 0..N {
            self.faces[lane] = if u64::from(kept) & 1 << lane != 0 { self.faces[lane] } else { face };
        }
        (self.groups, self.depth) = (groups, self.depth.or(kept, outside * height));
        kept
    }

    /// Counts the `power` that some of its `groups` lose in a `cell` to their faces.
    #[inline(always)]
    pub fn count(&self, mut groups: Lanes, cell: usize, power: Band<N>, entries: &mut Entries<N>) {
        while groups != 0 {
            let (face, mut alike) = (self.faces[groups.trailing_zeros() as usize % N], 0);
            for lane in 0..N {
                alike |= Lanes::from(self.faces[lane] == face) << lane;
            }
            entries.add(
                (Id::new((face >> 32) as usize, face as u32 as usize), cell as u32),
                power.only(groups & alike),
            );
            groups &= Band::<N>::ALL & !alike;
        }
    }
}

/// The power that came by a face of any rank, and collided in an own cell.
#[derive(Clone, Copy)]
pub struct Entry<Power = f64> {
    pub face: Id,
    pub cell: u32,
    pub power: Power,
}

/// One sum for each key, in the order in which they were first met.
#[derive(Default)]
pub struct Sums<K, V> {
    places: FxHashMap<K, u32>,
    pub list: Vec<(K, V)>,
}

impl<K: Copy + Eq + Hash, V: AddAssign> Sums<K, V> {
    /// Returns the key's place in the list.
    #[inline]
    pub fn add(&mut self, key: K, value: V) -> usize {
        let place = *self.places.entry(key).or_insert(self.list.len() as u32);
        match self.list.get_mut(place as usize) {
            Some(known) => known.1 += value,
            None => self.list.push((key, value)),
        }
        place as usize
    }
}

/// The power by face and cell.
pub type Entries<const N: usize> = Sums<(Id, u32), Band<N>>;

impl<Power: Copy> Sums<(Id, u32), Power> {
    pub fn entries(&self) -> impl Iterator<Item = Entry<Power>> {
        self.list.iter().map(|&((face, cell), power)| Entry { face, cell, power })
    }
}
