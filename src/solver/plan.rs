//! What is settled before a step makes any cells: its threads, its memory, and the kind of cells.

use super::input::checked::CheckedInput;
use super::tables::options::Key;
use crate::error::Result;
use crate::geometry::Purpose;
use crate::platform::memory::free_memory;
use crate::platform::workers::Workers;
use crate::ranks::Ranks;
use crate::scheme::{Workload, meshless, monotone};
use crate::step::choice::{self, Kind};
use crate::step::{Cache, Recipe, Stored};

/// Below this many particles × angle sets × groups × dimension², waking the threads takes longer than they save.
const LEAST_THREADED_WORK: usize = 2500;

pub fn is_worth_threads<const D: usize>(input: &CheckedInput<D>, ranks: &Ranks) -> bool {
    let sets = input.settings.ordinates.set_count() * input.settings.groups.count();
    input.particles / ranks.count() * sets * D * D >= LEAST_THREADED_WORK
}

pub struct Plan {
    /// `None` leaves it to [`choice`].
    pub scheme: Option<Kind>,
    pub work: Workload,
    pub purpose: Purpose,
}

impl Plan {
    /// Fails if there is no hope that the step fits in memory.
    pub fn new<const D: usize>(
        input: &CheckedInput<D>,
        recipe: &Recipe<D>,
        stored: Option<&Stored<D>>,
        cache: Option<&Cache<D>>,
        workers: &Workers,
    ) -> Result<Self> {
        let (ranks, work) = (&workers.ranks, workload(input, stored, cache, workers));
        // A run that has needed the monotone scheme keeps it, so that it does not flicker between the two.
        let continues = input.rate > 0.0 && matches!(stored, Some(Stored::Monotone(_)));
        let needed = input.spectral.needed_scheme();
        let scheme = input.settings.options.scheme()?.or(needed).or(continues.then_some(Kind::Monotone));
        let is_costly = choice::is_costly(input.particles, input.settings.ordinates.count(), &work);
        let outlook = choice::Outlook::new(&recipe.h, &input.matter, &work, is_costly, ranks);
        let share = input.particles / ranks.count();
        let each = if scheme.map_or(outlook.may_be_hard, |scheme| scheme == Kind::Monotone) {
            let estimate = monotone::MemoryEstimate::new(&work);
            estimate.fit(share, 0)?;
            estimate.per_site()
        } else {
            let estimate = meshless::MemoryEstimate::new(work, recipe.discretization);
            estimate.check(share, estimate.least_overlap())?;
            estimate.least_per_site()
        };
        let orthogonal = scheme == Some(Kind::Monotone);
        let sparse = scheme.map_or(outlook.is_likely_hard, |scheme| scheme == Kind::Monotone);
        let purpose = Purpose { orthogonal, sparse, most_sites: work.most_sites(each, ranks) };
        Ok(Self { scheme, work, purpose })
    }
}

fn workload<const D: usize>(
    input: &CheckedInput<D>,
    stored: Option<&Stored<D>>,
    cache: Option<&Cache<D>>,
    workers: &Workers,
) -> Workload {
    let (CheckedInput { settings, matter, spectral, .. }, ranks) = (input, &workers.ranks);
    let scatters = ranks.any(matter.scattering.iter().flatten().any(|&scattering| scattering > 0.0));
    Workload {
        dimension: D,
        sets: settings.ordinates.set_count(),
        groups: if spectral.is_spectral() { settings.groups.count() } else { 0 },
        moments: 0,
        threads: workers.count(),
        stored: stored.map_or(0, Stored::points),
        returned: if ranks.is_alone() { 0 } else { input.rows.live.len() },
        thermal: matter.temperature.is_some(),
        has_stars: !input.stars.is_empty(),
        coupled: scatters || matter.temperature.is_some() || input.mirrors.any() || spectral.is_spectral(),
        limit: match settings.options.get(Key::MemoryLimit) {
            0.0 => free_memory(workers.count(), settings.sharers) + cache.map_or(0.0, Cache::held),
            given => given,
        },
    }
}
