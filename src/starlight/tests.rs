//! Light in groups against gray light, traced once for each, and against its formula.

use std::array::from_fn;
use std::f64::consts::PI;

use super::*;
use crate::geometry::domain::Wall::{self, Open, Periodic, Reflecting};
use crate::geometry::tests::lattice;
use crate::geometry::{Purpose, Tessellation};
use crate::linalg::Vector;
use crate::linalg::machine::fastest;
use crate::ranks::Id;
use crate::ranks::tests::on_ranks;

/// Two bands, with a dark group and spare lanes.
const SPECTRUM: [f64; 11] = [0.2, 0.1, 0.0, 0.05, 0.15, 1e-9, 0.1, 0.1, 0.05, 0.05, 0.2];

struct Setup<'a, const D: usize> {
    mesh: VoronoiMesh<D>,
    stars: Stars<D>,
    by_face: bool,
    ordinates: Ordinates,
    workers: &'a Workers,
}

impl<'a, const D: usize> Setup<'a, D> {
    /// A lattice with these `walls` on its first axis. The stars lie in a cube of some `width` around its centre.
    fn new(
        side: usize,
        walls: [Wall; 2],
        count: usize,
        width: f64,
        by_face: bool,
        workers: &'a Workers,
    ) -> Self {
        let (mut layout, mut random, ranks) =
            (lattice::<D>(side, 0.3), fastrand::Rng::with_seed(3), &workers.ranks);
        layout.domain.as_mut().unwrap().walls[0] = walls;
        layout.particles = layout.particles.into_iter().skip(ranks.own()).step_by(ranks.count()).collect();
        let purpose = Purpose { orthogonal: false, sparse: false, most_sites: usize::MAX };
        let star = |_| Star {
            position: Vector::from_fn(|a, _| {
                0.5 + if a == 0 && walls[0] != Open { 0.9 } else { width } * (random.f64() - 0.5)
            }),
            luminosity: 1.0 + random.f64(),
        };
        Self {
            mesh: VoronoiMesh::new(Tessellation::new(&layout, purpose, workers).unwrap()),
            stars: Stars { list: (0..count).map(star).collect(), tolerance: Some(0.3) },
            by_face,
            ordinates: if D == 1 { Ordinates::gauss_legendre(4) } else { Ordinates::ldfe(1, D) },
            workers,
        }
    }

    /// It falls ten thousandfold over the groups, with lumps that differ between them.
    fn dust(&self, cell: usize, group: usize) -> [f64; 2] {
        let site = self.mesh.graph.sites[cell];
        let extinction =
            100.0 * 0.4_f64.powi(group as i32) * (2.0 * (9.0 * site.sum() + group as f64).sin()).exp();
        [0.7 * extinction, if group == 3 { 0.0 } else { extinction * site[0] }]
    }

    fn in_groups(
        &self,
        groups: usize,
        spectra: &[f64],
        opacity: &(dyn Fn(usize, usize) -> [f64; 2] + Sync),
    ) -> Result<GroupCollisions<D>> {
        let (light, watch) =
            (GroupLight { stars: &self.stars, groups, spectra, opacity }, &mut Stopwatch::start(None));
        Starlight::collide_groups(&self.mesh, &light, self.by_face, &self.ordinates, self.workers, watch)
    }

    fn gray(&self, share: f64, opacity: impl Fn(usize) -> [f64; 2]) -> Collisions<D> {
        let [absorption, scattering] = [0, 1].map(|part| self.each(|cell| opacity(cell)[part]));
        let (matter, watch) =
            (CellMatter { absorption, scattering, ..CellMatter::default() }, &mut Stopwatch::start(None));
        let list = self.stars.list.iter().map(|&star| Star { luminosity: share * star.luminosity, ..star });
        let stars = Stars { list: list.collect(), ..self.stars };
        Starlight::collide(&self.mesh, &matter, &stars, self.by_face, &self.ordinates, self.workers, watch)
            .unwrap()
    }

    fn each(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        (0..self.mesh.cells()).map(value).collect()
    }

    fn places(&self) -> impl Iterator<Item = (Id, Vector<D>)> {
        let near = Id::new(self.workers.ranks.own(), 0);
        (0..if self.mesh.cells() > 0 { 5 } else { 0 })
            .map(move |k| (near, Vector::from_fn(|a, _| (0.13 + 0.37 * (k + 2 * a) as f64).fract())))
    }

    /// What holds for all groups together: the light and ψ at the sites, some samples, and the `pushes`.
    fn sums(&self, light: &Starlight<D>, pushes: Vec<Vector<D>>) -> [Vec<f64>; 5] {
        let sites = Vec::from_iter(0..self.mesh.cells() as u32);
        let mut intensities = light.angular_flux(&sites, &self.ordinates, self.workers);
        if self.stars.list.len() > 16 {
            // A crowd's light is shared among the ordinates band by band, so only its sum is each group's.
            let weights = &self.ordinates.weights;
            let sum = |row: &[f64]| row.iter().zip(weights).map(|(psi, weight)| psi * weight).sum();
            intensities = intensities.chunks(weights.len()).map(sum).collect();
        }
        [
            self.each(|cell| light.at_sites[cell].scalar_flux),
            self.each(|cell| light.at_sites[cell].flux.sum()),
            intensities,
            light.sample(self.places(), self.workers),
            self.each(|cell| pushes[cell].sum()),
        ]
    }

    /// A sum for each cell that tells its entries' faces apart.
    fn by_faces(&self, entries: &[Entry], power: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.mesh.cells()];
        for (k, Entry { face, cell, .. }) in entries.iter().enumerate() {
            sums[*cell as usize] += power(k) * (2.0 + ((face.index() + 77 * face.rank()) as f64).sin());
        }
        sums
    }

    #[track_caller]
    fn assert_close(&self, found: &[f64], expected: &[f64], tolerance: f64) {
        let largest =
            self.workers.ranks.largest(expected.iter().fold(0.0, |largest, value| value.abs().max(largest)));
        assert_eq!(found.len(), expected.len());
        for (found, expected) in found.iter().zip(expected) {
            assert!(
                (found - expected).abs() <= tolerance * largest,
                "{D}D: {found:e} for {expected:e}, of {largest:e}"
            );
        }
    }

    fn check_each_group(&self) {
        let groups =
            self.in_groups(SPECTRUM.len(), &SPECTRUM, &|cell, group| self.dust(cell, group)).unwrap();
        let light = groups.starlight.as_deref().unwrap();
        let (samples, mut sums) =
            (light.sample_groups(self.places(), self.workers), [const { Vec::new() }; 5]);
        for (group, &share) in SPECTRUM.iter().enumerate() {
            let (own, gray) = (groups.group(group), self.gray(share, |cell| self.dust(cell, group)));
            let parts =
                self.sums(gray.starlight.as_deref().unwrap(), gray.pushes(&self.mesh, &self.each(|_| 0.0)));
            let close = |found: &[f64], expected: &[f64]| self.assert_close(found, expected, 1e-9);
            close(
                &self.each(|cell| own.means[cell].scalar_flux),
                &self.each(|cell| gray.means[cell].scalar_flux),
            );
            // Around a star in an opaque cell the flux cancels to rounding, so the scalar flux sets its scale.
            let forward = |light: &Collisions<D>| {
                self.each(|cell| light.means[cell].scalar_flux + light.means[cell].flux[0])
            };
            self.assert_close(&forward(&own), &forward(&gray), 1e-7);
            close(&own.scattered, &gray.scattered);
            close(&[own.escaped, own.luminosity], &[gray.escaped, gray.luminosity]);
            close(&self.each(|cell| groups.at_site(cell, group)), &parts[0]);
            close(&Vec::from_iter(samples.chunks(SPECTRUM.len()).map(|row| row[group])), &parts[3]);
            close(
                &self.by_faces(groups.entries(), |entry| groups.entry_power(entry, group)),
                &self.by_faces(&gray.entries, |entry| gray.entries[entry].power),
            );
            let lost = |cell: usize| {
                self.dust(cell, group)[0] * self.mesh.volumes[cell] * own.means[cell].scalar_flux
                    + own.scattered[cell]
            };
            let lost = self.workers.ranks.sum(self.each(lost).iter().sum());
            self.assert_close(&[lost + own.escaped], &[own.luminosity], 1e-13);
            for (sum, part) in sums.iter_mut().zip(parts) {
                sum.resize(part.len(), 0.0);
                sum.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
            }
        }
        for (found, expected) in
            self.sums(light, groups.pushes(&self.mesh, &self.each(|_| 0.0))).iter().zip(&sums)
        {
            self.assert_close(found, expected, 1e-9);
        }
    }
}

#[test]
fn each_group_gets_the_light_that_it_would_alone() {
    let workers = &Workers::new(2).unwrap();
    for by_face in [false, true] {
        // Stars in the box, outside it, and in a crowd.
        for (count, width) in [(1, 0.5), (1, 9.0), (20, 1.2)] {
            for walls in [[Open; 2], [Reflecting, Open], [Periodic; 2]] {
                Setup::<1>::new(20, walls, count, width, by_face, workers).check_each_group();
            }
        }
    }
    for (walls, count, width, by_face) in
        [([Periodic; 2], 1, 0.5, true), ([Open; 2], 1, 9.0, false), ([Periodic; 2], 20, 0.9, false)]
    {
        Setup::<2>::new(6, walls, count, width, by_face, workers).check_each_group();
    }
    for (walls, count, by_face) in [([Open; 2], 1, true), ([Reflecting, Open], 20, true)] {
        Setup::<3>::new(4, walls, count, 0.9, by_face, workers).check_each_group();
    }
}

#[test]
fn so_it_does_on_ranks_and_in_their_wedges() {
    for (ranks, count, width, by_face) in [(8, 1, 0.5, true), (3, 1, 4.0, false), (2, 20, 1.2, true)] {
        on_ranks(ranks, |ranks| {
            Setup::<2>::new(8, [Open; 2], count, width, by_face, &Workers::default().among(&ranks))
                .check_each_group()
        });
    }
}

#[test]
fn stars_of_different_colours_sum_to_gray_light_in_gray_matter() {
    let (workers, mut random) = (&Workers::default(), fastrand::Rng::with_seed(1));
    for count in [2, 20] {
        let setup = Setup::<3>::new(5, [Open; 2], count, 1.2, true, workers);
        let mut spectra = vec![0.0; 12 * count];
        for spectrum in spectra.chunks_mut(12) {
            (0..8).for_each(|_| spectrum[random.usize(..12)] += 0.125);
        }
        let groups = setup.in_groups(12, &spectra, &|cell, _| setup.dust(cell, 4)).unwrap();
        let gray = setup.gray(1.0, |cell| setup.dust(cell, 4));
        let total = setup.each(|cell| (0..12).map(|group| groups.scalar_flux(cell, group)).sum());
        setup.assert_close(&total, &setup.each(|cell| gray.means[cell].scalar_flux), 1e-11);
        let [found, expected] =
            [groups.entries(), &gray.entries].map(|all| setup.by_faces(all, |entry| all[entry].power));
        setup.assert_close(&found, &expected, 1e-11);
        for group in 0..12 {
            let shining = setup
                .stars
                .list
                .iter()
                .zip(spectra.chunks(12))
                .map(|(star, spectrum)| star.luminosity * spectrum[group]);
            let lost = setup.each(|cell| {
                setup.dust(cell, 4).iter().sum::<f64>()
                    * setup.mesh.volumes[cell]
                    * groups.scalar_flux(cell, group)
            });
            setup.assert_close(
                &[lost.iter().sum::<f64>() + groups.group(group).escaped],
                &[shining.sum()],
                1e-13,
            );
        }
    }
}

#[test]
fn each_of_a_thousand_groups_falls_off_with_its_own_depth() {
    let workers = &Workers::default();
    let (setup, groups) = (Setup::<3>::new(4, [Open; 2], 1, 0.1, true, workers), 1030);
    let (star, opacity) = (setup.stars.list[0], |group: usize| 1e-3 * 1.01_f64.powi(group as i32));
    let spectrum = Vec::from_iter((0..groups).map(|group| if group % 50 == 29 { 0.04 } else { 0.0 }));
    let light = setup.in_groups(groups, &spectrum, &|_, group| [opacity(group), 0.0]).unwrap();
    for (cell, site) in setup.mesh.graph.sites.iter().enumerate() {
        let r = (site - star.position).norm();
        for group in (0..groups).filter(|_| r > 0.2) {
            let expected =
                spectrum[group] * star.luminosity * (-opacity(group) * r).exp() / (4.0 * PI * r * r);
            setup.assert_close(&[light.at_site(cell, group)], &[expected], 1e-12);
        }
    }
}

/// A photon collides at the distance −ln(u)/σ, for an even u. The cells are from 0.02 to 200 free paths wide.
#[test]
fn thin_and_thick_cells_take_the_photons_that_end_in_them() {
    const PHOTONS: usize = 20_000;
    let (workers, opacities) = (&Workers::default(), [0.1, 1.0, 10.0, 100.0, 1000.0]);
    for count in [1, 20] {
        let mut setup = Setup::<3>::new(5, [Open; 2], count, 0.6, true, workers);
        setup.stars.tolerance = Some(0.1);
        let light = setup.in_groups(5, &[0.2; 5], &|_, group| [opacities[group], 0.0]).unwrap();
        let (sites, photons) = (&setup.mesh.graph.sites, PHOTONS / count);
        for (group, opacity) in opacities.into_iter().enumerate() {
            let mut expected = vec![0.0; sites.len()];
            for (star, k) in
                setup.stars.list.iter().flat_map(|star| (0..photons).map(move |k| (star, k as f64)))
            {
                let (cosine, angle) = (2.0 * (k * 0.754_877_666).fract() - 1.0, 2.0 * PI * k * 0.569_840_291);
                let sine = (1.0 - cosine * cosine).sqrt();
                // None is wasted beyond the box's diagonal.
                let within = 1.0 - (-opacity * 3_f64.sqrt()).exp();
                let distance = -(1.0 - within * (k + 0.5) / photons as f64).ln() / opacity;
                let end = star.position
                    + Vector::<3>::new(sine * angle.cos(), sine * angle.sin(), cosine) * distance;
                if end.iter().all(|x| (0.0..1.0).contains(x)) {
                    let gap = |cell: usize| (sites[cell] - end).norm_squared().to_bits();
                    expected[(0..sites.len()).min_by_key(|&cell| gap(cell)).unwrap()] +=
                        0.2 * star.luminosity * within / photons as f64;
                }
            }
            let taken = |cell: usize| opacity * setup.mesh.volumes[cell] * light.scalar_flux(cell, group);
            let misplaced: f64 = setup.each(|cell| (taken(cell) - expected[cell]).abs()).iter().sum();
            let error = misplaced / expected.iter().sum::<f64>();
            assert!(error < 0.1, "{count} stars, opacity {opacity}: {error}");
        }
    }
}

#[test]
fn a_closed_box_must_take_the_light_of_each_group_that_has_any() {
    let workers = &Workers::default();
    let setup = Setup::<1>::new(10, [Periodic; 2], 1, 0.5, true, workers);
    let clear_in =
        |clear: usize| setup.in_groups(11, &SPECTRUM, &|_, group| [f64::from(group != clear), 0.0]);
    assert!(clear_in(2).is_ok() && clear_in(9).is_err_and(|error| error.text().contains("in group 9")));
}

#[test]
#[ignore = "a benchmark, which `make bench` runs"]
fn cost_of_sixteen_groups() {
    let workers = &Workers::default();
    println!("| Stars | Points | Depth of the thickest group | Gray, s | 16 groups, s | Ratio |");
    for (count, width, side) in [(1, 0.1, 32), (1000, 1.0, 16)] {
        let mut setup = Setup::<3>::new(side, [Open; 2], count, width, true, workers);
        setup.stars.tolerance = None;
        for depth in [1.0, 100.0, 1e4] {
            let opacity: [_; 16] = from_fn(|group| [0.5 * depth * 1e-4_f64.powf(group as f64 / 15.0); 2]);
            let gray = |&opacity: &[f64; 2]| fastest(|| drop(setup.gray(1.0, |_| opacity)));
            let gray = opacity.iter().step_by(5).map(gray).sum::<f64>() / 4.0;
            let all = fastest(|| drop(setup.in_groups(16, &[1.0 / 16.0; 16], &|_, group| opacity[group])));
            println!("| {count} | {} | {depth} | {gray:.2} | {all:.2} | {:.1} |", side.pow(3), all / gray);
        }
    }
}
