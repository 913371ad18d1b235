//! The force, the flux, and the power through the open faces, by the gray scheme's formulas.
//!
//! They are linear in ψ. So each face first sums its groups, and only then the directions.

use super::faces::resistance::site_at;
use super::setting::Setting;
use crate::angle::AngleSet;
use crate::geometry::domain::Side;
use crate::geometry::mesh::cell_graph::{Facet, Link};
use crate::linalg::Vector;
use crate::linalg::bands::Banded;
use crate::linalg::pack::{Pack, QUAD, Quad, pack_by_pack, vectorized};
use crate::scheme::multigroup::Medium;

/// A cell's sums over its groups, and over the weights' sum.
#[derive(Clone, Copy)]
pub struct Sums<const D: usize> {
    pub momentum: Vector<D>,
    /// Times the volume.
    pub flux: Vector<D>,
    pub entered: f64,
    pub left: f64,
}

pub struct Moments<'a, const D: usize> {
    pub setting: &'a Setting<'a, D>,
    pub medium: Medium<'a, D>,
    /// Each group's ψ, and the u of the faces. Both have the ghosts.
    pub fields: &'a [Vec<Pack>],
    pub u: &'a Banded,
}

/// Working space for a cell.
#[derive(Default)]
struct Scratch {
    /// Its ψ − u for each angle set and group.
    own: Vec<Pack>,
    /// For each band at a face: the weights of the light that enters and that leaves in its momentum and in its flux, and t inward and outward.
    weights: Vec<[Quad; 6]>,
}

impl<const D: usize> Moments<'_, D> {
    pub fn of_cells(&self) -> Vec<Sums<D>> {
        let gray = &self.setting.equation.gray;
        let sets = gray.ordinates.angle_sets::<D>();
        gray.workers.map_rows(self.setting.mesh.cells(), Scratch::default, |scratch, cell| {
            vectorized(
                #[inline(always)]
                || self.of_cell(cell, &sets, scratch),
            )
        })
    }

    #[inline(always)]
    fn of_cell(&self, cell: usize, sets: &[AngleSet<D>], scratch: &mut Scratch) -> Sums<D> {
        let (&Self { setting, medium: Medium { gas, direct }, fields, u }, size) = (self, self.u.rows());
        let (mesh, total_weight) = (setting.mesh, setting.equation.gray.ordinates.total_weight());
        let mut sums = Sums { momentum: Vector::zeros(), flux: Vector::zeros(), entered: 0.0, left: 0.0 };
        let extinction = |group: usize| setting.resistance.extinctions.at(cell, group);
        scratch.own.clear();
        for (index, set) in sets.iter().enumerate() {
            let mut colliding = Pack::ZERO;
            for (group, field) in fields.iter().enumerate() {
                pack_by_pack();
                let delta = field[index * size + cell] - u.at(cell, group);
                colliding = colliding.plus_scaled(extinction(group), delta);
                scratch.own.push(delta);
            }
            sums.momentum += Vector::from_fn(|a, _| (set.omega[a] * set.share * colliding).sum());
        }
        for group in 0..fields.len() {
            // A beam meets all the absorption, even where `extinction` is less.
            let met = extinction(group) + (-gas.cells.scattering.at(cell, group)).max(0.0);
            sums.momentum += setting.connectivity.mean_direction * (extinction(group) * u.at(cell, group))
                + direct.flux(cell, group) * (met / total_weight);
        }
        sums.momentum *= mesh.volumes[cell];
        for facet in mesh.graph.facets(cell) {
            self.add_face(cell, &facet, sets, scratch, &mut sums);
        }
        sums
    }

    #[inline(always)]
    fn add_face(
        &self,
        cell: usize,
        facet: &Facet<D>,
        sets: &[AngleSet<D>],
        Scratch { own, weights }: &mut Scratch,
        sums: &mut Sums<D>,
    ) {
        let (&Self { setting, fields, u, .. }, size, one) = (self, self.u.rows(), Quad::splat(1.0));
        let (graph, place, sources) =
            (&setting.mesh.graph, setting.mesh.graph.across.as_flattened()[facet.index], &setting.sources);
        let (slot, site) = (setting.list.slot(graph, cell, facet.index), site_at(setting.mesh, cell, place));
        let between = setting.resistance.between(setting.mesh, cell, facet.index, facet.height);
        let open = (site == size).then(|| place as usize - size);
        let (mut skewed, mut stepped) = (Quad::ZERO, Quad::ZERO);
        weights.clear();
        for band in 0..u.bands {
            let ([near, far], tables) =
                (setting.resistance.halves(&between, band), setting.transmission.shares());
            let (inward, outward) = (tables[0].quad(slot, band), tables[1].quad(slot, band));
            // The two cells share the face's momentum as they do its resistance.
            let (share, turned) =
                (near / (near + far).max(Quad::splat(f64::MIN_POSITIVE)), one - inward.max(outward));
            let (beyond, matched) = match open {
                Some(face) => (sources.of_inflow(band, |part| sources.inflow_sums[part].1[face]), one),
                None => (u.quad(site, band), share.min(one - share)),
            };
            let (step, carried) = (beyond - u.quad(cell, band), turned * (share * 2.0).min(one));
            (skewed, stepped) = (skewed + turned * matched * step, stepped + share * (one - outward) * step);
            weights.push([
                share * (one - inward),
                share * (one - outward),
                carried * inward,
                carried * outward,
                inward,
                outward,
            ]);
        }
        let (mut net, mut momentum) = (Pack::ZERO, [Pack::ZERO; D]);
        for ((index, set), own) in sets.iter().enumerate().zip(own.chunks(fields.len())) {
            let flow = set.cosines(&facet.normal) * set.share;
            let (leaves, mut mixed) = (flow.positive_part(), [Pack::ZERO; 4]);
            let enters = leaves - flow;
            for (group, (field, &own)) in fields.iter().zip(own).enumerate() {
                pack_by_pack();
                let (weights, lane) = (&weights[group / QUAD], group % QUAD);
                let other = match facet.link {
                    Link::Cell(next, _) => field[index * size + next as usize],
                    Link::Wall(side) => self.at_wall((cell, side, open), (index, group)),
                };
                if open.is_some() {
                    let (leaving, entering) =
                        ((leaves * field[index * size + cell]).sum(), (enters * other).sum());
                    sums.entered += facet.area * entering;
                    sums.left +=
                        facet.area * (weights[5].0[lane] * leaving + (1.0 - weights[4].0[lane]) * entering);
                }
                let other = other - u.at(cell, group);
                for kind in 0..4 {
                    mixed[kind] = mixed[kind]
                        .plus_scaled(weights[kind].0[lane], if kind % 2 == 0 { other } else { own });
                }
            }
            net += leaves * mixed[3] - enters * mixed[2];
            let turned = enters * mixed[0] + leaves * (mixed[1] - stepped.sum());
            for a in 0..D {
                momentum[a] = momentum[a].plus_product(set.omega[a], turned);
            }
        }
        let (net, momentum) = std::hint::black_box((net, momentum));
        sums.momentum += (Vector::from_fn(|a, _| momentum[a].sum())
            - setting.connectivity.eddington * facet.skew * skewed.sum())
            * facet.area;
        sums.flux += (facet.normal + facet.skew) * (facet.area * facet.height * net.sum());
    }

    /// The ψ of an angle `set` and a `group` that comes to a cell from a face of the box, which may be `open`.
    #[inline(never)]
    fn at_wall(
        &self,
        (cell, side, open): (usize, Side, Option<usize>),
        (set, group): (usize, usize),
    ) -> Pack {
        let Setting { connectivity, equation, sources, .. } = self.setting;
        match open.and_then(|face| connectivity.open.binary_search(&face).ok()) {
            Some(number) => sources.inflow.0.iter().fold(Pack::ZERO, |sum, (inflow, shares)| {
                sum + inflow.intensities[set][number] * shares[group]
            }),
            None => equation
                .gray
                .mirrors
                .reflected(side, set, |set| self.fields[group][set * self.u.rows() + cell]),
        }
    }
}
