//! Queues with closed forms. Each tolerance is several standard errors of a run of this length.

use fluidgps_traffic::{Distribution, Model};

use crate::path::{assert_near, queue};

const HORIZON: f64 = 2e6;

fn mean_backlog(source: &Model, capacity: f64) -> f64 {
    queue(source, &Model::constant(capacity).unwrap(), HORIZON).backlog_area / HORIZON
}

fn exponential(mean: f64) -> Distribution {
    Distribution::exponential(mean).unwrap()
}

#[test]
fn the_exponential_on_off_fluid_queue_has_its_mean_backlog() {
    let peak = 4.0;
    let on = 1.0;
    let off = 3.0;
    let capacity = 2.0;
    let load = peak * on / (on + off) / capacity;
    let decay = 1.0 / (on * (peak - capacity)) - 1.0 / (off * capacity);
    let on_off = Model::on_off(peak, exponential(on), exponential(off));
    let markov = Model::markov(&[0.0, peak], &[vec![-9.0, 1.0 / off], vec![1.0 / on, 0.0]]);
    for source in [on_off, markov] {
        assert_near(
            mean_backlog(&source.unwrap(), capacity),
            load / decay,
            0.02 * load / decay,
        );
    }
}

#[test]
fn the_mean_work_of_m_m_1_and_m_d_1_is_pollaczek_and_khinchines() {
    let load = 0.6;
    for (size, second_moment) in [
        (exponential(1.0), 2.0),
        (Distribution::fixed(1.0).unwrap(), 1.0),
    ] {
        let exact = load * second_moment / (2.0 * (1.0 - load));
        assert_near(
            mean_backlog(&Model::renewal(exponential(1.0 / load), size).unwrap(), 1.0),
            exact,
            0.02 * exact,
        );
    }
}
