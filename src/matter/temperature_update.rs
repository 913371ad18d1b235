//! The implicit temperature update: how one particle answers to the scalar flux J that it feels.
//!
//! With its cross section K, and its heat capacity over the step's length C, it gains the power
//!
//! ```text
//! D(J) = K (J − a c T⁴) = C (T − T₀).
//! ```

/// Newton's method from above gains all its digits in this many steps.
const MOST_STEPS: usize = 12;

#[derive(Clone, Copy)]
pub struct HeatBalance {
    pub cross_section: f64,
    /// Infinite where the temperature is fixed, and 0 in a steady step.
    pub capacity: f64,
    /// T₀.
    pub start: f64,
    /// a c.
    pub brightness: f64,
}

/// A point on the curve D(J).
#[derive(Clone, Copy, Default)]
pub struct State {
    pub flux: f64,
    pub gain: f64,
    /// dD/dJ.
    pub slope: f64,
    pub temperature: f64,
}

impl State {
    /// The gain along the tangent.
    pub fn gain_at(&self, flux: f64) -> f64 {
        self.gain + self.slope * (flux - self.flux)
    }
}

/// The T ≥ 0 at which linear·T + quartic·T⁴ = total.
fn root(linear: f64, quartic: f64, total: f64) -> f64 {
    if total <= 0.0 {
        return 0.0;
    }
    let mut temperature = (total / linear).min(total.sqrt().sqrt() / quartic.sqrt().sqrt());
    for _ in 0..MOST_STEPS {
        let cubic = quartic * temperature.powi(3);
        let next = (total + 3.0 * cubic * temperature) / (linear + 4.0 * cubic);
        if next < temperature { temperature = next } else { break }
    }
    temperature
}

impl HeatBalance {
    pub fn black_body(&self, temperature: f64) -> f64 {
        self.brightness * temperature.powi(4)
    }

    fn is_passive(&self) -> bool {
        self.capacity.is_infinite() || self.cross_section == 0.0
    }

    /// K·4acT³, the rise of the emitted power with T.
    fn stiffness(&self, temperature: f64) -> f64 {
        4.0 * self.cross_section * self.brightness * temperature.powi(3)
    }

    /// dD/dJ at a temperature: the cross section times the share of what it absorbs that the gas keeps.
    pub fn slope(&self, temperature: f64) -> f64 {
        match self.capacity {
            0.0 => 0.0,
            capacity => self.cross_section / (1.0 + self.stiffness(temperature) / capacity),
        }
    }

    /// The state at a `flux` of 0 or more.
    pub fn at(&self, flux: f64) -> State {
        let Self { cross_section, capacity, start, brightness } = *self;
        let temperature = match self.is_passive() {
            true => start,
            false => root(capacity, cross_section * brightness, capacity * start + cross_section * flux),
        };
        // Of the two forms, the one that cancels less.
        let gain = match capacity > self.stiffness(temperature) {
            true => cross_section * (flux - self.black_body(temperature)),
            false => capacity * (temperature - start),
        };
        State { flux, gain, slope: self.slope(temperature), temperature }
    }

    /// The state at another `flux`, were the tangent the curve.
    pub fn along(&self, state: &State, flux: f64) -> State {
        let temperature = state.temperature + state.slope * (flux - state.flux) / self.capacity;
        State { flux, gain: state.gain_at(flux), slope: state.slope, temperature }
    }

    /// Where the curve meets the line D + conductance·J = total, on which the radiation would answer.
    ///
    /// An undershoot, J < 0, cools the gas no more than the `brightest` flux would heat it, in proportion.
    /// The tangent at J = 0 could draw far more from a cold particle than all its neighbors hold.
    pub fn on_line(&self, conductance: f64, total: f64, brightest: f64) -> State {
        let Self { cross_section, capacity, start, brightness } = *self;
        if self.is_passive() {
            let dark = self.at(0.0);
            let flux =
                if cross_section > 0.0 { (total - dark.gain) / (cross_section + conductance) } else { 0.0 };
            return State { flux, gain: dark.gain_at(flux), ..dark };
        }
        // No gas gains in the dark.
        if let Some(dark) = (total < 0.0).then(|| self.at(0.0)).filter(|dark| total < dark.gain) {
            let secant = (self.at(brightest).gain - dark.gain) / brightest;
            let slope = if secant > 0.0 { secant.min(dark.slope) } else { dark.slope };
            let flux = (total - dark.gain) / (slope + conductance);
            let temperature = dark.temperature + if capacity > 0.0 { slope * flux / capacity } else { 0.0 };
            return State { flux, gain: dark.gain + slope * flux, slope, temperature };
        }
        let share = cross_section / (cross_section + conductance);
        let temperature = root(capacity, share * conductance * brightness, capacity * start + share * total);
        let emitted = self.black_body(temperature);
        let gain = match capacity > self.stiffness(temperature) * (1.0 - share) {
            true => share * (total - conductance * emitted),
            false => capacity * (temperature - start),
        };
        State { flux: emitted + gain / cross_section, gain, slope: self.slope(temperature), temperature }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_state_on_a_line_lies_on_the_line_and_on_the_curve() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut any = || 10.0_f64.powf(12.0 * random.f64() - 6.0);
        for _ in 0..2000 {
            let balance =
                HeatBalance { cross_section: any(), capacity: any(), start: any().sqrt(), brightness: any() };
            let (conductance, total) = (any(), any());
            let State { flux, gain, temperature, .. } = balance.on_line(conductance, total, 1.0);
            let emitted = balance.black_body(temperature);
            assert!(
                (gain + conductance * flux - total).abs()
                    < 1e-12 * (total + gain.abs() + conductance * emitted)
            );
            assert!(
                (gain - balance.capacity * (temperature - balance.start)).abs()
                    <= 1e-12 * balance.capacity * (temperature + balance.start)
            );
        }
    }
}
