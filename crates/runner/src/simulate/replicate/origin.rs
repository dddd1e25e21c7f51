//! Where the paths of a replication come from: a simulation, or a measurement.

use fluidgps_engine::{NetworkChecks, Observer, Stopped};

use crate::analysis::Theory;
use crate::error::{Error, ErrorKind, Result};
use crate::scenario::Topology;
use crate::simulate::judge::run::{Found, RunResult};
use crate::simulate::point::ready::{Draw, Point};
use crate::simulate::record::close_up::{CloseUp, CloseUps};
use crate::simulate::record::recorder::{Recorder, watch_link};

pub(in crate::simulate) trait PathOrigin {
    /// Shows the paths to the `recorder`, and holds them to the `theory`.
    fn run<'a>(
        &self,
        theory: &'a Theory,
        draw: Draw,
        recorder: &mut Recorder<'a, '_>,
    ) -> Result<RunResult<'a>>;

    /// Shows the same paths again, unchecked.
    fn watch(&self, draw: Draw, close_ups: &mut CloseUps) -> Result<()>;

    /// Shows what a `link` has offered to send.
    fn follow_link(&self, link: usize, draw: Draw, close_up: &mut CloseUp);
}

/// A point simulates its own paths.
impl PathOrigin for Point {
    fn run<'a>(
        &self,
        theory: &'a Theory,
        draw: Draw,
        recorder: &mut Recorder<'a, '_>,
    ) -> Result<RunResult<'a>> {
        let checks = theory.checks();
        let mut result = run_once(checks, Pass::Recorded, draw, recorder)?;

        // The quick checks cannot always tell. The same paths then run again under the exact ones.
        if checks.is_some() && result.found.is_none() {
            let again = run_once(checks, Pass::Exact, draw, recorder)?;
            result.found = Some(again.found.ok_or_else(no_answer)?);
        }
        Ok(result)
    }

    fn watch(&self, draw: Draw, close_ups: &mut CloseUps) -> Result<()> {
        let open = close_ups.open.clone();
        let has_enough = || open.get() == 0;
        match self.topology {
            Topology::SingleLink => watch_link(self, None, draw, close_ups, &has_enough),
            Topology::Network => {
                match self.simulate_network_until(&has_enough, draw, None, Some(close_ups)) {
                    Err(Stopped::Cancelled) => self.task.cancel.check(),
                    Err(stopped) => Err(self.stopped(stopped, draw.replication)),
                    Ok(_) => Ok(()),
                }
            }
        }
    }

    fn follow_link(&self, link: usize, draw: Draw, close_up: &mut CloseUp) {
        close_up.follow(self.streams(draw).swap_remove(link), self.scenario.horizon);
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    /// Under the quick checks, and shown to the recorder.
    Recorded,
    /// Under the exact checks alone.
    Exact,
}

impl Pass {
    /// Whether the `recorder` is to hear more than the checks do.
    fn records(self, recorder: &Recorder) -> bool {
        self == Self::Recorded && !recorder.is_idle()
    }
}

/// Runs the paths of a `draw`. The result has no findings if the `checks` cannot tell.
fn run_once<'a>(
    checks: Option<&'a NetworkChecks>,
    pass: Pass,
    draw: Draw,
    recorder: &mut Recorder<'a, '_>,
) -> Result<RunResult<'a>> {
    let point = recorder.point;
    if point.topology == Topology::SingleLink {
        return run_without_network(checks, pass, draw, recorder);
    }

    let mut checker = checks.map(|checks| match pass {
        Pass::Recorded => checks.quick(),
        Pass::Exact => checks.exact(),
    });
    let records = pass.records(recorder);
    let observer = records.then_some(recorder as &mut dyn Observer);
    let outcome = point.simulate_network(draw, checker.as_mut(), observer)?;
    let findings = checker.and_then(|checker| checker.finish(&outcome));
    let found = findings.map(|findings| Found {
        links: findings.links,
        ends: findings.ends,
    });
    Ok(RunResult::new(
        outcome.ends,
        outcome.links,
        found,
        outcome.lags,
    ))
}

/// The fast path of a single link, whose server is compiled together with its observer. So what is
/// off costs nothing. `scripts/bench.py networks` shows the gain.
fn run_without_network<'a>(
    checks: Option<&'a NetworkChecks>,
    pass: Pass,
    draw: Draw,
    recorder: &mut Recorder<'a, '_>,
) -> Result<RunResult<'a>> {
    let point = recorder.point;
    recorder.checker = checks.map(|checks| match pass {
        Pass::Recorded => checks.link(0).quick(),
        Pass::Exact => checks.link(0).exact(),
    });
    let records = pass.records(recorder);
    let (ends, lag) = match &mut recorder.checker {
        _ if records => point.simulate_link(draw, recorder),
        Some(checker) => point.simulate_link(draw, checker),
        None => point.simulate_link(draw, &mut ()),
    }?;

    let findings = recorder.checker.take().and_then(|own| own.finish(&ends));
    let found = findings.map(|findings| Found {
        links: vec![findings],
        ends: Vec::new(),
    });
    Ok(RunResult::new(ends, Vec::new(), found, vec![lag]))
}

fn no_answer() -> Error {
    Error::of_kind(
        ErrorKind::Internal,
        "the exact check gave no answer; report this",
    )
}
