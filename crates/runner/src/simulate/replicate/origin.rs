//! Where the paths of a replication come from: a simulation, or a measurement.

use fluidgps_engine::{NetworkChecker, Observer, Stopped};

use crate::analysis::Theory;
use crate::error::{Error, ErrorKind, Result};
use crate::simulate::judge::run::{Found, RunResult};
use crate::simulate::point::ready::{Draw, Point};
use crate::simulate::point::task::Simulator;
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
        match self.simulator {
            Simulator::Link => run_link(theory, draw, recorder),
            Simulator::Network => run_network(theory, draw, recorder),
        }
    }

    fn watch(&self, draw: Draw, close_ups: &mut CloseUps) -> Result<()> {
        match self.simulator {
            Simulator::Link => watch_link(self, None, draw, close_ups),
            Simulator::Network => {
                let open = close_ups.open.clone();
                match self.simulate_network_until(&|| open.get() == 0, draw, None, Some(close_ups))
                {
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

/// Runs a single link. If the quick checks cannot tell, it runs again under the exact ones.
fn run_link<'a>(
    theory: &'a Theory,
    draw: Draw,
    recorder: &mut Recorder<'a, '_>,
) -> Result<RunResult<'a>> {
    let point = recorder.point;
    let checks = theory.checks().map(|checks| checks.link(0));
    recorder.checker = checks.map(|checks| checks.quick());
    // The server is compiled for each observer, so what is off costs nothing.
    let (ends, lag) = match (recorder.is_idle(), &mut recorder.checker) {
        (true, None) => point.simulate_link(None, draw, &mut ()),
        (true, Some(checker)) => point.simulate_link(None, draw, checker),
        (false, _) => point.simulate_link(None, draw, recorder),
    }?;
    let mut findings = recorder
        .checker
        .take()
        .and_then(|quick| quick.finish(&ends));
    if let Some(mut exact) = checks
        .filter(|_| findings.is_none())
        .map(|checks| checks.exact())
    {
        let (outcome, _) = point.simulate_link(None, draw, &mut exact)?;
        findings = Some(exact.finish(&outcome).ok_or_else(no_answer)?);
    }
    let found = findings.map(|findings| Found {
        links: vec![findings],
        ends: Vec::new(),
    });
    Ok(RunResult::new(ends, Vec::new(), found, vec![lag]))
}

/// The same for a network.
fn run_network<'a>(
    theory: &Theory,
    draw: Draw,
    recorder: &mut Recorder<'a, '_>,
) -> Result<RunResult<'a>> {
    let point = recorder.point;
    let mut quick = theory.checks().map(|checks| checks.quick());
    let observer = if recorder.is_idle() {
        None
    } else {
        Some(recorder as &mut dyn Observer)
    };
    let outcome = point.simulate_network(draw, quick.as_mut(), observer)?;
    let mut findings = quick.and_then(|quick: NetworkChecker| quick.finish(&outcome));
    if let Some(mut exact) = theory
        .checks()
        .filter(|_| findings.is_none())
        .map(|checks| checks.exact())
    {
        let outcome = point.simulate_network(draw, Some(&mut exact), None)?;
        findings = Some(exact.finish(&outcome).ok_or_else(no_answer)?);
    }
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

fn no_answer() -> Error {
    Error::of_kind(
        ErrorKind::Internal,
        "the exact check gave no answer; report this",
    )
}
