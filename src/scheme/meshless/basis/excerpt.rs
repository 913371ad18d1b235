//! The kernels of any rank that reach some regions, as a basis that can be evaluated there.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Basis, INFLATIONS, Kernel};
use crate::geometry::atlas::{Atlas, Region};
use crate::geometry::domain::{Bounds, Domain};
use crate::geometry::tree::Tree;
use crate::linalg::pack::Pack;
use crate::ranks::{Halo, Id, Lookup, Ranks};
use crate::workers::Workers;

/// A search of the ranks' `own` kernels, as if they were `inflation` times as large.
pub fn atlas<const D: usize>(
    own: &[Kernel<D>],
    domain: &Domain<D>,
    inflation: f64,
    workers: &Workers,
) -> Atlas<D> {
    let extents = workers.tabulate(own.len(), |site| own[site].support.extent() * inflation);
    let tree = Tree::of_boxes(own.iter().map(|kernel| kernel.position), |site| extents[site], workers);
    Atlas::new(tree, extents, domain.periods(), workers)
}

/// A rank that would have no kernel gets some other's, so that no field is empty.
pub fn or_any<const D: usize>(found: Vec<Id>, own: usize, atlas: &Atlas<D>) -> Vec<Id> {
    if found.len() + own > 0 { found } else { vec![atlas.any()] }
}

impl<const D: usize> Basis<D> {
    /// What excerpts are made with. A lone rank needs none.
    pub fn atlas(&self, workers: &Workers) -> Option<Atlas<D>> {
        let (own, most) = (&self.kernels[..self.halo.own()], INFLATIONS[INFLATIONS.len() - 1]);
        (!workers.ranks.is_alone()).then(|| atlas(own, &self.domain, most, workers))
    }
}

pub struct Excerpt<const D: usize> {
    pub basis: Arc<Basis<D>>,
    /// Where its kernels are from, in order, unless it is the whole basis.
    sources: Option<(Vec<Id>, Lookup)>,
}

impl<const D: usize> Excerpt<D> {
    /// It has all that a sample in the `regions` may need, or at the nearest place in the box.
    pub fn new(
        whole: &Arc<Basis<D>>,
        atlas: &Option<Atlas<D>>,
        regions: impl FnOnce() -> Vec<Bounds<D>>,
        workers: &Workers,
    ) -> Self {
        let Some(atlas) = atlas else { return Self { basis: Arc::clone(whole), sources: None } };
        let (regions, domain) = (regions(), &whole.domain);
        let region = |row: usize| {
            let mut bounds = regions[row];
            for a in (0..D).filter(|&a| atlas.periods[a] == 0.0) {
                bounds.lower[a] = bounds.lower[a].min(domain.bounds.upper[a]);
                bounds.upper[a] = bounds.upper[a].max(domain.bounds.lower[a]);
            }
            Region { centre: domain.wrap(bounds.centre()), ..bounds.into() }
        };
        let ids = or_any(atlas.find(regions.len(), region, true, workers), 0, atlas);
        let lookup = Lookup::new(&workers.ranks, &ids);
        let (kernels, halo) =
            (lookup.get(|site| whole.kernels[site]), Halo::new(&Ranks::default(), ids.len()));
        let basis = Arc::new(Basis::of_all(*domain, whole.order, kernels, halo, workers));
        Self { basis, sources: Some((ids, lookup)) }
    }

    /// The number here of a kernel that it has.
    pub fn place(&self, id: Id) -> usize {
        self.sources.as_ref().map_or(id.index(), |(ids, _)| ids.partition_point(|&other| other < id))
    }

    pub fn id(&self, place: u32) -> Id {
        self.sources.as_ref().map_or(Id::new(0, place as usize), |(ids, _)| ids[place as usize])
    }

    /// Its part of a field of so many groups on the whole basis.
    pub fn field<'a>(&self, field: &'a [Pack], groups: usize) -> Cow<'a, [Pack]> {
        let Some((ids, lookup)) = &self.sources else { return Cow::Borrowed(field) };
        let mut part = Vec::with_capacity(groups * ids.len());
        field.chunks(field.len() / groups).for_each(|run| part.extend(lookup.get(|site| run[site])));
        Cow::Owned(part)
    }
}
