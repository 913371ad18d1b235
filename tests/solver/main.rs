//! Tests through the public interface. Every step taken by a `Run` also checks the energy equation.

#[path = "../support/mod.rs"]
mod support;

mod accuracy;
mod awkward;
mod calls;
mod checkpoints;
mod choice;
mod crowds;
mod direct_light;
mod directions;
mod groups;
mod header;
mod inputs;
mod layout;
mod materials;
mod meshless_groups;
mod monotone;
mod observer;
mod positivity;
mod schemes;
mod snapshots;
mod stars;
mod stepping;
mod thermal;
