//! The faces by which the direct light came to the cells where it collides, for a scheme whose faces turn part of it back.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hash, Hasher};
use std::ops::AddAssign;

use crate::geometry::domain::Wall;
use crate::geometry::mesh::cell_graph::{Link, Ray};
use crate::ranks::Id;
use crate::starlight::view::{Course, View};

/// The face by which a ray entered opaque matter, and its optical distance from the site before that face.
#[derive(Clone, Copy, Default)]
pub struct Entrance {
    pub face: Id,
    pub depth: f64,
}

impl Entrance {
    /// For a ray that has just entered its cell. One that has only clipped the corner of the cell `before` is still at
    /// that cell's surface, and must not count as deep inside.
    #[inline(always)]
    pub fn of<const D: usize>(
        ray: &Ray<D>,
        course: Course,
        before: Option<Self>,
        view: &View<D>,
    ) -> Option<Self> {
        let ((index, height, link), inside) = (view.entrance(ray, course)?, view.cells[ray.cell].extinction);
        let outside = match link {
            Link::Cell(next, _) => view.cells[next as usize].extinction,
            Link::Wall(side) if view.optics.graph.domain.wall(side) == Wall::Open => 0.0,
            Link::Wall(_) => inside,
        };
        let own = Self { face: Id::new(view.halo.id(ray.cell).rank(), index), depth: outside * height };
        before.filter(|before| before.is_nearer(outside, inside, height)).or(Some(own))
    }

    /// Whether it still counts past a face of this `height`, between these extinctions.
    #[inline(always)]
    pub fn is_nearer(&self, outside: f64, inside: f64, height: f64) -> bool {
        self.depth < outside.min(inside) * height
    }
}

/// The power that came by a face of any rank, and collided in an own cell.
#[derive(Clone, Copy)]
pub struct Entry {
    pub face: Id,
    pub cell: u32,
    pub power: f64,
}

/// Hashes a few small numbers, several times as fast as the standard one.
#[derive(Default)]
struct Multiplying(u64);

impl Hasher for Multiplying {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u32(byte.into()));
    }

    #[inline(always)]
    fn write_u32(&mut self, number: u32) {
        self.0 = (self.0 ^ u64::from(number)).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(26);
    }

    #[inline(always)]
    fn finish(&self) -> u64 {
        self.0
    }
}

/// One sum for each key, in the order in which they were first met.
#[derive(Default)]
pub struct Sums<K, V> {
    places: HashMap<K, u32, BuildHasherDefault<Multiplying>>,
    pub list: Vec<(K, V)>,
}

impl<K: Copy + Eq + Hash, V: AddAssign> Sums<K, V> {
    #[inline]
    pub fn add(&mut self, key: K, value: V) {
        let place = *self.places.entry(key).or_insert(self.list.len() as u32);
        match self.list.get_mut(place as usize) {
            Some(known) => known.1 += value,
            None => self.list.push((key, value)),
        }
    }
}

/// The power by face and cell.
pub type Entries = Sums<(Id, u32), f64>;

impl Entries {
    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.list.iter().map(|&((face, cell), power)| Entry { face, cell, power })
    }
}
