//! A solver on several ranks against the same on one. The ranks are threads, so these tests need no MPI.

#[path = "../../tests/support/mod.rs"]
mod support;

use support::ranks::{DISTRIBUTIONS, Distribution, Host, PROBLEMS, Record, SCHEMES, Team};
use support::*;

use crate::ranks::tests::on_ranks;
use crate::solver::Solver;

/// A hundred times the default tolerance.
const AGREEMENT: f64 = 1e-6;

fn on_team<R: Send>(count: usize, work: impl Fn(Team) -> R + Sync) -> Vec<R> {
    on_ranks(count, |ranks| {
        let solver = &|dimension| Solver::among(dimension, &ranks).unwrap();
        work(Team { rank: ranks.own(), count, solver, add: &|values| ranks.add(values), scheme: "default" })
    })
}

#[track_caller]
fn check(name: &str, counts: &[usize], problem: impl Fn(Team, Distribution) -> Option<Record> + Sync) {
    SCHEMES.into_iter().for_each(|scheme| check_scheme(name, scheme, AGREEMENT, counts, &problem));
}

#[track_caller]
fn check_scheme(
    name: &str,
    scheme: &'static str,
    agreement: f64,
    counts: &[usize],
    problem: impl Fn(Team, Distribution) -> Option<Record> + Sync,
) {
    let Some(expected) = problem(Team { scheme, ..Team::SERIAL }, Distribution::Slabs) else { return };
    for &count in counts {
        for found in on_team(count, |team| problem(Team { scheme, ..team }, DISTRIBUTIONS[count % 4])) {
            let (difference, result) = found.unwrap().difference(&expected);
            assert!(
                difference < agreement,
                "{name}, {scheme}, on {count} ranks: `{result}` differs by {difference:e}"
            );
        }
    }
}

#[test]
fn ranks_give_the_serial_results() {
    for (number, (name, problem)) in PROBLEMS.into_iter().enumerate() {
        check(name, &[2 + number], |team, distribution| problem(team, distribution, false));
    }
}

#[test]
fn one_sweep_carries_light_across_all_the_seams() {
    for (dimension, side, count) in [(1, 60, 7), (2, 24, 16), (3, 9, 8)] {
        let problem = |team: Team, scattering: f64| {
            let team = Team { scheme: "monotone", ..team };
            let mut host = Host::new(team, Distribution::Slabs, &Cloud::lattice(dimension, side, 0.3));
            host.run
                .set("background_intensity", 1.0)
                .uniform("scattering", scattering)
                .uniform("absorption", 0.0);
            host.run.step(STEADY).get("iterations")
        };
        let serial = problem(Team::SERIAL, 0.01);
        for [void, thin] in on_team(count, |team| [0.0, 0.01].map(|scattering| problem(team, scattering))) {
            assert!(void == 0.0 && thin <= serial + 1.0, "{dimension}D: {void}, and {thin} for {serial}");
        }
    }
}

#[test]
fn there_may_be_more_ranks_than_particles() {
    for (dimension, side) in [(1, 1), (1, 3), (2, 1), (2, 2), (3, 1)] {
        check("A few particles", &[5], |team, distribution| {
            let cloud = Cloud::lattice(dimension, side, 0.2);
            let mut host = Host::new(team, distribution, &cloud);
            host.run.set("background_intensity", 1.0).uniform("scattering", 2.0).uniform("absorption", 1.0);
            host.run.solver.set_point_sources(&[0.2; 3][..dimension], &[1.0]).unwrap();
            host.step(0.5, &["deposition"]);
            host.place(&cloud.filtered(|_| false)).uniform("scattering", 0.0).uniform("absorption", 0.0);
            host.step(0.5, &[]);
            Some(host.record)
        });
    }
}

#[test]
fn awkward_clouds_get_the_serial_geometry() {
    let mut tripled = Cloud::lattice(2, 9, 0.0);
    for (x, shift) in Cloud::lattice(2, 9, 0.0).points().flat_map(|x| [(x, 4e-4), (x, -4e-4)]) {
        tripled.push(&[x[0] + shift, x[1] - shift], tripled.h[0]);
    }
    let mut overgrown = Cloud::lattice(2, 14, 0.0);
    overgrown.h.iter_mut().for_each(|h| *h *= 10.0);
    let bodies = Cloud::lattice(2, 30, 0.0).filtered(|x| radius(&[x[0].abs() - 0.6, x[1]]) < 0.3);
    let sheet = Cloud::lattice(3, 7, 0.0).filtered(|x| x[2].abs() < 0.1);
    for cloud in [tripled, overgrown, bodies, sheet, Cloud::random(1, 300, 2), Cloud::random(3, 7, 2)] {
        check("An awkward cloud", &[3], |team, distribution| {
            let mut host = Host::new(team, distribution, &cloud);
            host.run
                .set("h_per_spacing", 1.2)
                .uniform("absorption", 1.0)
                .uniform("scattering", 3.0)
                .uniform("source", 1.0);
            host.step(STEADY, &["deposition"]);
            Some(host.record)
        });
    }
}

#[test]
fn every_scheme_and_solver_works_across_ranks() {
    for (scheme, solver, order) in [("bassett-owen", "nested", 1.0), ("default", "fixed-point", 2.0)] {
        check_scheme(solver, scheme, AGREEMENT, &[2], |team, distribution| {
            let mut host = Host::new(team, distribution, &Cloud::lattice(2, 12, 0.2));
            host.run.text("solver", solver).set("rk_order", order).set("kernel_radius", 1.0 + order);
            host.run.uniform("absorption", 1.0).uniform("scattering", 0.5).walls(1, "reflecting");
            host.run.angular("angular_source", |x, direction| (x[0] + direction[1]).powi(2));
            host.step(STEADY, &["angular_flux"]);
            Some(host.record)
        });
    }
}

/// The beam's shadow needs the fix-up, the star is outside the box, and the box shrinks and moves through the light.
#[test]
fn an_automatic_box_follows_a_flying_opaque_ball() {
    for dimension in [1, 2] {
        check("A flying ball", &[2, 3, 4], |team, distribution| {
            let mut cloud = Cloud::ball(dimension, 16, 0.2);
            let mut host = Host::new(team, distribution, &cloud);
            host.run
                .fill("initial_scalar_flux", |x| 2.0 + x[0])
                .inflow(|_, direction, _| f64::from(direction[0] > 0.7));
            host.run.solver.set_point_sources(&[3.0, 0.4][..dimension], &[5.0]).unwrap();
            for _ in 0..3 {
                host.place(&cloud).uniform("absorption", 300.0).uniform("scattering", 100.0);
                host.values("velocity", &vec![0.5; cloud.positions.len()]).step(0.4, &["deposition"]);
                cloud.positions.iter_mut().for_each(|x| *x = 0.95 * *x + 0.2);
            }
            Some(host.record)
        });
    }
}

/// The rule must choose alike on all ranks, and each skin must be the same from both sides of a seam.
/// The skins come from the first Newton steps, whose solves start at a tolerance of 1e-4.
#[test]
fn a_star_heats_the_skin_of_an_opaque_ball() {
    for (dimension, side) in [(2, 16), (3, 8)] {
        check_scheme("A lit ball", "default", 1e-4, &[2, 5], |team, distribution| {
            let cloud = Cloud::ball(dimension, side, 0.2);
            let (mut host, mut temperature) =
                (Host::new(team, distribution, &cloud), cloud.map(|x| 0.3 + 0.1 * x[1]));
            host.run
                .uniform("absorption", 1e4)
                .uniform("heat_capacity", 10.0)
                .uniform("volume", (2.0 / side as f64).powi(dimension as i32));
            host.run.solver.set_point_sources(&[3.0, 0.4, 0.2][..dimension], &[50.0]).unwrap();
            for _ in 0..3 {
                host.values("temperature", &temperature).step(5.0, &["new_temperature", "force", "flux"]);
                temperature = host.field("new_temperature");
            }
            assert_eq!(host.run.get("monotone"), 1.0);
            Some(host.record)
        });
    }
}

/// Equal groups share a system and a fix-up. The hot spot needs that, and its swirl shifts light between the groups.
#[test]
fn meshless_groups_follow_moving_gas_across_ranks() {
    for (opacities, capacity) in [([1.0; 3], true), ([0.2, 1.0, 5.0], true), ([0.2, 1.0, 5.0], false)] {
        check_scheme("Groups", "meshless", 1e-5, &[3], |team, distribution| {
            let mut cloud = Cloud::lattice(2, 8, 0.2);
            let mut host = Host::new(team, distribution, &cloud);
            host.run.groups(&[2.0, 6.0]).spectrum("absorption", &opacities);
            for _ in 0..2 {
                let moved = swirl(&cloud, 0.1);
                let velocity =
                    moved.positions.iter().zip(&cloud.positions).map(|(new, old)| (new - old) / 0.05);
                host.place(&moved).uniform("absorption", 2.0);
                host.run.fill("temperature", |x| 0.3 + f64::from(radius(x) < 0.3));
                if capacity {
                    host.run.uniform("heat_capacity", 1.0);
                }
                host.values("velocity", &Vec::from_iter(velocity))
                    .step(0.05, &["group_flux", "deposition", "force"]);
                cloud = moved;
            }
            Some(host.record)
        });
    }
}

/// The first cells are made for the monotone scheme. Those for the meshless one share the particles out differently.
#[test]
fn the_input_follows_the_cells_of_the_scheme_that_is_picked() {
    check_scheme("A large ball", "default", AGREEMENT, &[3], |team, distribution| {
        let mut host = Host::new(team, distribution, &Cloud::ball(2, 74, 0.2));
        host.run.fill("scattering", |x| 300.0 + 50.0 * x[1]).fill("source", |x| f64::from(radius(x) < 0.3));
        host.step(0.1, &[]);
        assert_eq!(host.run.get("monotone"), 0.0);
        Some(host.record)
    });
}

/// From eight ranks on, each traces a wedge of the bright star. The faint ones, in the box and outside, form a crowd.
#[test]
fn wedges_and_crowds_give_the_serial_light() {
    for (dimension, side, walls) in [(3, 7, "reflecting"), (2, 16, "periodic")] {
        check_scheme("A cluster", SCHEMES[dimension - 2], AGREEMENT, &[9], |team, distribution| {
            let mut host = Host::new(team, distribution, &Cloud::lattice(dimension, side, 0.2));
            host.run.fill("absorption", |x| if x[0] > 0.3 { 4.0 } else { 0.5 }).uniform("scattering", 0.2);
            let (mut stars, mut luminosities) = (Cloud::random(dimension, 5, 3).positions, [1.0; 20]);
            luminosities[0] = 10.0;
            if dimension == 3 {
                stars.iter_mut().skip(3 * 15 + 1).step_by(3).for_each(|y| *y += 2.0);
                host.run.text("boundary_x_min", walls);
            } else {
                host.run.walls(1, walls);
            }
            host.run
                .set("star_tolerance", 0.03)
                .solver
                .set_point_sources(&stars[..20 * dimension], &luminosities)
                .unwrap();
            host.step(STEADY, &["deposition", "force", "angular_flux"]);
            Some(host.record)
        });
    }
}

#[test]
fn a_bad_material_or_group_on_one_rank_is_refused_on_all() {
    let messages = on_team(3, |team| {
        let mut host = Host::new(team, Distribution::Random, &Cloud::lattice(1, 12, 0.2));
        host.run.uniform("temperature", 1.0).groups(&[1.0 + f64::from(team.rank == 2)]);
        let unequal = host.run.solver.step(0.1);
        host.run.groups(&[1.0]);
        host.absorption(|row, _, group| if (row, group) == (5, 1) { f64::NAN } else { 1.0 });
        [unequal, host.run.solver.step(0.1)].map(|result| result.unwrap_err().to_string())
    });
    for [unequal, spoilt] in messages {
        assert!(unequal.contains("groups") && spoilt.contains("NaN in group 1"), "{unequal}; {spoilt}");
    }
}

#[test]
fn a_checkpoint_loads_on_any_number_of_ranks() {
    for schemes in SCHEMES.into_iter().flat_map(|first| SCHEMES.map(|second| [first, second])) {
        restart(schemes, &[]);
    }
    restart(["monotone", "meshless"], &[3.0]);
}

/// With one scheme before the checkpoint, and one after it.
fn restart(schemes: [&'static str; 2], edges: &[f64]) {
    let cloud = Cloud::ball(2, 14, 0.2);
    let go_on = |team: Team, checkpoint: Option<&[u8]>| {
        let team = Team { scheme: schemes[usize::from(checkpoint.is_some())], ..team };
        let mut host = Host::new(team, Distribution::Random, &swirl(&cloud, f64::from(checkpoint.is_some())));
        checkpoint.iter().for_each(|bytes| {
            host.run.solver.load_from_bytes(if team.rank == 0 { bytes } else { &[] }).unwrap()
        });
        host.run.uniform("scattering", 3.0).fill("source", |x| x[0].abs());
        host.run.groups(edges).black_body("source", if checkpoint.is_some() { 1.0 } else { 2.0 });
        host.step(0.3, &["group_flux"]);
        (host.run.solver.save_to_bytes().unwrap(), host.record)
    };
    let serial = go_on(Team::SERIAL, None).0;
    let expected = go_on(Team::SERIAL, Some(&serial)).1;
    let shared = on_team(3, |team| go_on(team, None).0);
    assert_eq!(shared.iter().map(Vec::len).collect::<Vec<_>>(), [serial.len(), 0, 0]);
    for (bytes, count) in [(&serial, 4), (&shared[0], 1), (&shared[0], 2)] {
        let found = on_team(count, |team| go_on(team, Some(bytes)).1);
        assert!(found[0].difference(&expected).0 < AGREEMENT);
    }
}
