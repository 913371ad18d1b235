//! The wall time of each phase of a step.

use std::time::Instant;

#[derive(Clone, Copy, Debug)]
pub enum Phase {
    Input,
    Cells,
    Basis,
    Stars,
    Sources,
    Assembly,
    Factorization,
    Solve,
    Output,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Seconds([f64; Phase::Output as usize + 1]);

impl Seconds {
    pub fn of(&self, phase: Phase) -> f64 {
        self.0[phase as usize]
    }

    pub fn total(&self) -> f64 {
        self.0.iter().sum()
    }
}

pub struct Stopwatch {
    last: Instant,
    pub seconds: Seconds,
}

impl Stopwatch {
    pub fn start() -> Self {
        Self { last: Instant::now(), seconds: Seconds::default() }
    }

    /// Charges the time since the last lap to `phase`.
    pub fn lap(&mut self, phase: Phase) {
        let start = std::mem::replace(&mut self.last, Instant::now());
        self.seconds.0[phase as usize] += (self.last - start).as_secs_f64();
    }
}
