//! Networks whose times, sizes and rates lie many powers of ten apart. Rounding must raise no false
//! alarm.

use rand::{RngExt, SeedableRng};

use crate::sandbox::Sandbox;

struct Dice(rand_xoshiro::Xoshiro256PlusPlus);

impl Dice {
    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.0.random_range(0..options.len())]
    }

    /// Near `scale`, or up to so many `decades` below it.
    fn number(&mut self, scale: f64, decades: i32) -> f64 {
        let lower = if self.0.random_bool(0.4) {
            self.0.random_range(0..=decades)
        } else {
            0
        };
        scale * self.0.random_range(1.0..9.0) / 10_f64.powi(lower)
    }

    /// Greedy flows on FIFO links in a row. Many have no burst, and so a bound of 0 or of the
    /// links' delays alone.
    fn config(&mut self) -> String {
        let second = 10_f64.powi(self.pick(&[-12, -9, -6, 0, 6]));
        let bit = 10_f64.powi(self.pick(&[-9, 0, 6, 9]));
        let rate = bit / second;
        let links = self.0.random_range(1..4);
        let mut text = format!("horizon = {:e}\n[output]\nreport = false\n", 40.0 * second);
        for link in 0..links {
            let capacity = self.number(20.0 * rate, 0) * self.pick(&[1.0, 1.0, 1e5]);
            let delay = self.number(second, 9) * self.pick(&[0.0, 1.0]);
            text += &format!(
                "[[link]]\nname = 'l{link}'\nscheduler = 'fifo'\ncapacity = {capacity:e}\ndelay \
                 = {delay:e}\n"
            );
        }
        for flow in 0..self.0.random_range(2..5) {
            let first = self.0.random_range(0..links);
            let path: Vec<String> = (first..=self.0.random_range(first..links))
                .map(|link| format!("l{link}"))
                .collect();
            let burst = self.number(bit, 6) * self.pick(&[0.0, 1.0]);
            let rate = self.number(rate, 9);
            let start = self.number(second, 9);
            text += &format!(
                "[[flow]]\nname = 'f{flow}'\npath = {path:?}\npriority = {}\n",
                self.pick(&[0, 0, 1])
            );
            text += &format!(
                "envelope = {{ burst = {burst:e}, rate = {rate:e} }}\nsource = {{ kind = \
                 'greedy', start = {start:e} }}\n"
            );
        }
        text
    }
}

/// `FLUIDGPS_CASES=100` runs a hundred times as many.
#[test]
fn fifo_networks_hold_at_extreme_scales() {
    let factor = std::env::var("FLUIDGPS_CASES").map_or(1, |factor| factor.parse().unwrap());
    for seed in 0..1000 * factor {
        let config = Dice(SeedableRng::seed_from_u64(seed)).config();
        let results = fluidgps::Study::from_toml(&config)
            .unwrap()
            .run(&fluidgps::Options::new().threads(1))
            .unwrap();
        if results.verdict != fluidgps::Verdict::Holds {
            panic!(
                "seed {seed}:\n{config}{}",
                Sandbox::new(&config).run("").stdout
            );
        }
    }
}
