//! The most iterations that any Newton step of a problem takes.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::report::{Goal, Report};
use crate::support::*;

#[derive(Default)]
pub struct Effort(Arc<AtomicUsize>);

impl Effort {
    /// A run whose solves count, if it names the monotone `scheme` or leaves the choice.
    pub fn run(&self, cloud: &Cloud, scheme: &str) -> Run {
        let (mut run, most) = (Run::new(cloud), Arc::clone(&self.0));
        run.text("scheme", scheme);
        if cloud.dimension == 1 {
            run.set("threads", 1.0);
        }
        if scheme != "meshless" {
            run.solver.set_progress(move |progress| {
                most.fetch_max(if progress.phase == "solve" { progress.iteration } else { 0 }, Relaxed);
                ControlFlow::Continue(())
            });
        }
        run
    }

    pub fn check(&self, report: &mut Report) {
        let most = self.0.load(Relaxed) as f64;
        report.check("Most iterations in a Newton step", Goal::Between(1.0, 40.0), &[most]);
    }
}
