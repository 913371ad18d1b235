//! The right-hand side of all groups, without the gas's emission.

use super::transport::Transport;
use crate::linalg::pack::Pack;
use crate::linalg::ragged::Ragged;
use crate::linalg::vectors::zeros;
use crate::matter::grouped::GroupGas;
use crate::scheme::interface::Equation;
use crate::scheme::meshless::basis::Basis;
use crate::scheme::meshless::remap::carried;
use crate::scheme::meshless::remap::projection::Carried;
use crate::scheme::meshless::weak_form::source_terms::CellSources;
use crate::scheme::multigroup::{GroupEquation, GroupInflow, GroupStart, Medium};
use crate::scheme::radiation::{AngularField, Support};
use crate::scheme::remap::doppler;
use crate::scheme::remap::open_faces::RemapBudget;

/// The light that a step is given. Its terms depend on the opacities.
pub struct Given<'a, const D: usize, Other> {
    pub equation: GroupEquation<'a, D>,
    pub start: GroupStart<'a, Basis<D>, Other>,
    pub inflow: GroupInflow<'a>,
}

#[derive(Default)]
pub struct Sources {
    /// A group after another, with zero in the ghosts.
    pub rhs: Vec<Pack>,
    pub remapped: RemapBudget,
    pub power: f64,
    pub content_before: f64,
    /// Whether any of it is negative, on any rank.
    pub is_signed: bool,
}

impl<const D: usize, Other: Support<D>> Given<'_, D, Other> {
    /// Also returns a first guess at the fields.
    pub fn gather(
        &self,
        transport: &Transport<D>,
        Medium { gas, direct }: Medium<D>,
    ) -> (Sources, Vec<Pack>) {
        let (&Transport { mesh, ref sets, .. }, equation) = (transport, &self.equation);
        let Equation { ordinates, angular_source, workers, .. } = equation.gray;
        let (mut sources, guess) = self.carry(transport, gas);
        let (powers, mut is_signed) = (gas.sources(), false);
        for (group, rhs) in sources.rhs.chunks_mut(transport.len()).enumerate() {
            let (medium, inflow, mut matter) =
                (transport.medium(group), self.inflow.of_group(group), gas.gray(Some(group)));
            if let Some(powers) = &powers {
                matter.source =
                    (0..mesh.cells()).map(|cell| powers.at(cell, group) / gas.mesh.volumes[cell]).collect();
            }
            let share = equation.angular_shares[group];
            let angular = angular_source.map(|field| move |particle, m| field(particle, m) * share);
            let angular = angular.as_ref().map(|field| field as &AngularField);
            let mut own = CellSources::of_matter(mesh, &matter, ordinates, angular, workers);
            is_signed |= own.is_signed() || inflow.is_signed();
            sources.power += ordinates.total_weight() * own.power(mesh, sets);
            own.include(&direct.group(group).scattered, mesh, ordinates, workers);
            own.add_to(rhs, mesh, medium, sets, true, workers);
            inflow.add_to(rhs, mesh, &medium.terms, sets, workers);
        }
        mesh.halo().add(&mut sources.rhs);
        sources.is_signed |= workers.ranks.any(is_signed);
        (sources, guess)
    }

    /// The old light's terms, which are partial, and the guess.
    fn carry(&self, transport: &Transport<D>, gas: &GroupGas<D>) -> (Sources, Vec<Pack>) {
        let (mesh, Equation { rate, workers, .. }) = (transport.mesh, transport.equation);
        let [rhs, mut guess] = [(); 2].map(|()| zeros(transport.groups * transport.len(), workers));
        let (mut sources, mut heating) = (Sources { rhs, ..Sources::default() }, Vec::new());
        for group in 0..transport.groups {
            let equation = Equation { matter: &gas.gray(Some(group)), ..transport.equation };
            let (medium, inflow) = (transport.medium(group), self.inflow.of_group(group));
            let (own, content, is_signed) =
                self.start.with(group, |start| carried(start, mesh, medium, &equation, &inflow));
            sources.rhs[transport.range(group)].copy_from_slice(&own.rhs);
            guess[transport.range(group)].copy_from_slice(&own.guess);
            sources.remapped += own.remapped;
            sources.content_before += content;
            sources.is_signed |= is_signed;
            heating.push(own.heating);
        }
        if rate == 0.0 || matches!(self.start, GroupStart::Dark) {
            return (sources, guess);
        }
        if transport.is_shared() {
            self.match_whole(transport, &mut sources);
        }
        let energies = transport.table(|cell, group| heating[group][cell][0].max(0.0));
        let before = self.start.domain::<D>().unwrap_or(&mesh.basis.domain);
        if let Some(shifts) = doppler::shifts(gas, &energies, before, &transport.equation) {
            shift(transport, &shifts, (&guess, &heating), &mut sources.rhs);
        }
        (sources, guess)
    }

    /// Light that meets one opacity in all its groups is gray, however it is divided. Clipping and the remap are not linear, so the
    /// groups' terms are made to sum to those of the whole.
    fn match_whole(&self, transport: &Transport<D>, sources: &mut Sources) {
        let (mesh, equation) = (transport.mesh, &transport.equation);
        let (Carried { rhs: mut whole, remapped, .. }, content, is_signed) =
            self.start.with_whole(transport.groups, equation.workers, |start| {
                carried(start, mesh, transport.medium(0), equation, &self.inflow.whole())
            });
        (sources.remapped, sources.content_before, sources.is_signed) = (remapped, content, is_signed);
        mesh.halo().add(&mut whole);
        mesh.halo().add(&mut sources.rhs);
        let mut sizes = vec![Pack::ZERO; whole.len()];
        let size = |term: Pack| term.abs().max(Pack::splat(f64::MIN_POSITIVE));
        for rhs in sources.rhs.chunks(whole.len()) {
            for ((left, sum), &term) in whole.iter_mut().zip(&mut sizes).zip(rhs) {
                (*left, *sum) = (*left - term, *sum + size(term));
            }
        }
        equation.workers.each(sources.rhs.chunks_mut(whole.len()), |rhs| {
            for ((term, &left), &sum) in rhs.iter_mut().zip(&whole).zip(&sizes) {
                *term += left * (size(*term) / sum);
            }
        });
    }
}

/// Adds the light that changes group, as sources that are constant in each cell. Its cell `means` lack the `heating` of [`Carried`].
fn shift<const D: usize>(
    transport: &Transport<D>,
    shifts: &Ragged<(u32, u32, f64)>,
    (means, heating): (&[Pack], &[Vec<[f64; 2]>]),
    rhs: &mut [Pack],
) {
    let (&Transport { mesh, ref sets, .. }, Equation { rate, workers, .. }) = (transport, transport.equation);
    let (mut moved, length) = (zeros(rhs.len(), workers), transport.len());
    for (cell, moves) in shifts.iter().enumerate() {
        for &(from, to, share) in moves {
            let [whole, added] = heating[from as usize][cell];
            let factor = rate * share * if whole == added { 1.0 } else { whole / (whole - added) };
            for place in (cell..length).step_by(mesh.size()) {
                let light = means[from as usize * length + place] * factor;
                moved[from as usize * length + place] += -light;
                moved[to as usize * length + place] += light;
            }
        }
    }
    for (group, (rhs, moved)) in rhs.chunks_mut(length).zip(moved.chunks(length)).enumerate() {
        let medium = transport.medium(group);
        CellSources(moved.to_vec()).add_to(rhs, mesh, medium, sets, medium.exchange.is_some(), workers);
    }
}
