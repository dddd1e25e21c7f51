//! iperf3's JSON: whole reports (`-J`), the events of `--json-stream`, or either within a script's
//! own JSON.

use std::io::Read;

use serde::Deserialize;
use serde_json::Value as Json;

use super::test::{Direction, Report, SUM, Test};
use crate::trace::error::TraceError;
use crate::trace::input::{Input, decode};
use crate::trace::table::{TraceRemarks, quoted};

#[derive(Default)]
struct JsonReader {
    tests: Vec<Test>,
    /// The `start` of the last test, if that came as events.
    streamed_start: Option<Json>,
    errors: Vec<String>,
}

fn damaged(error: serde_json::Error) -> TraceError {
    TraceError::new(format!(
        "is not whole JSON from iperf3: {error}; measure again"
    ))
}

pub(super) fn read(input: &Input, remarks: &mut TraceRemarks) -> Result<Vec<Test>, TraceError> {
    let mut bytes = Vec::new();
    input.bytes()?.read_to_end(&mut bytes)?;
    let text = decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into_owned());
    let mut reader = JsonReader::default();
    for value in serde_json::Deserializer::from_str(&text).into_iter() {
        reader.search(&value.map_err(damaged)?)?;
    }
    reader.tests.retain(Test::has_reports);
    reader.errors.dedup();
    let errors = reader
        .errors
        .iter()
        .map(|error| format!("iperf3 ended with the error {}", quoted(error)));
    if let Some(error) = errors.clone().next().filter(|_| reader.tests.is_empty()) {
        return Err(TraceError::new(format!("{error}; measure again")));
    }
    remarks.warnings.extend(errors);
    Ok(reader.tests)
}

impl JsonReader {
    fn search(&mut self, value: &Json) -> Result<(), TraceError> {
        match value {
            Json::Object(keys) if keys.contains_key("intervals") => self.take_report(value),
            Json::Object(keys) if keys.contains_key("event") && keys.contains_key("data") => {
                self.take_event(value)
            }
            Json::Object(keys) => keys.values().try_for_each(|inner| self.search(inner)),
            Json::Array(items) => items.iter().try_for_each(|inner| self.search(inner)),
            _ => Ok(()),
        }
    }

    fn take_report(&mut self, report: &Json) -> Result<(), TraceError> {
        self.errors
            .extend(report["error"].as_str().map(str::to_owned));
        // With --json-stream-full-output, the events are followed by the same test as a whole.
        if self
            .streamed_start
            .take()
            .is_some_and(|start| start["timestamp"] == report["start"]["timestamp"])
        {
            return Ok(());
        }
        self.begin(&report["start"]);
        report["intervals"]
            .as_array()
            .into_iter()
            .flatten()
            .try_for_each(|interval| self.take_interval(interval))
    }

    fn take_event(&mut self, event: &Json) -> Result<(), TraceError> {
        let data = &event["data"];
        match event["event"].as_str() {
            Some("start") => {
                self.begin(data);
                self.streamed_start = Some(data.clone());
            }
            Some("interval") => self.take_interval(data)?,
            Some("error") => self.errors.extend(data.as_str().map(str::to_owned)),
            _ => {}
        }
        Ok(())
    }

    /// The test's own clock starts after its warm-up.
    fn begin(&mut self, start: &Json) {
        let warm_up = start["test_start"]["omit"].as_f64().unwrap_or(0.0);
        self.tests.push(Test::new(
            start["timestamp"]["timesecs"]
                .as_f64()
                .map(|time| time + warm_up),
            0,
        ));
    }

    fn take_interval(&mut self, interval: &Json) -> Result<(), TraceError> {
        if self.tests.is_empty() {
            self.tests.push(Test::default());
        }
        let is_sender = interval["sum"]["sender"].as_bool().unwrap_or(true);
        let forward = if is_sender {
            Direction::Sent
        } else {
            Direction::Received
        };
        let reverse = interval
            .get("sum_bidir_reverse")
            .map(|sum| (forward.reversed(), sum));
        let last = self.tests.len() - 1;
        self.tests[last].from_client = reverse.map(|_| forward);
        for (direction, sum) in [(forward, &interval["sum"])].into_iter().chain(reverse) {
            let refused =
                self.tests[last].take(direction, SUM, Report::deserialize(sum).map_err(damaged)?);
            refused.map_err(|_| {
                TraceError::new("has intervals that go back in time; keep the events of one test")
            })?;
        }
        Ok(())
    }
}
