//! Any bytes as a trace of each format. What is accepted must be a sound process.

#![no_main]

use fluidgps_engine::Process;
use fluidgps_traffic::trace::{Capture, Column, Endpoint, Filter, Layout, Trace};
use fluidgps_traffic::{Decimal, StreamKey};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let plain = Layout::new(Decimal::ONE, Decimal::new(8, 0));
    let (mut named, mut filter) = (
        Layout::new(Decimal::new(1, -3), Decimal::ONE),
        Filter::default(),
    );
    (named.time_column, named.value_column) = (
        Some(Column::Name("time_ms".into())),
        Some(Column::Number(4)),
    );
    filter.require_port(Endpoint::Either, &[0, 80]);
    let traces = fluidgps_fuzz::with_file(bytes, |path| {
        let capture = |filter| Capture::read(path)?.select(filter);
        let tables = [
            Trace::packets(path, &plain),
            Trace::rates(path, &named),
            Trace::mahimahi(path),
        ];
        tables
            .into_iter()
            .chain([capture(&Filter::default()), capture(&filter)])
            .flatten()
            .collect::<Vec<_>>()
    });
    for trace in traces {
        let points: Vec<_> = trace
            .model
            .stream(StreamKey::link().of(0, 0))
            .until(f64::MAX)
            .take(1000)
            .collect();
        let values = points
            .iter()
            .flat_map(|point| [point.time, point.jump, point.rate]);
        assert!(
            values
                .chain([trace.period, trace.mean_rate])
                .all(|value| value.is_finite() && value >= 0.0)
        );
        assert!(points.is_sorted_by_key(|point| point.time));
    }
});
