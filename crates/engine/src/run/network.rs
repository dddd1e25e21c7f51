//! A run of a network from start to end, with its checks.

use crate::check::checker::Checker;
use crate::check::network::NetworkChecker;
use crate::link::merge::Merge;
use crate::network::observers::RunObservers;
use crate::network::run::{NetworkRun, SentSources, Sources};
use crate::network::server::{NetworkOutcome, NetworkServer, Stopped};
use crate::path::observer::Observer;
use crate::path::process::{Breakpoint, Process};

impl NetworkServer {
    /// Serves one process of `arrivals` for each flow, with one of `capacities` for each link. The
    /// flows of a route that is a [copy](crate::Route::copy_of) have none of their own.
    ///
    /// The `observer` sees each flow from end to end: its arrivals, stretches and departures, and
    /// the end of the warm-up. `is_cancelled` is asked every few thousand breakpoints.
    ///
    /// # Errors
    /// If the run was cancelled, or passed a limit.
    ///
    /// # Panics
    /// If the numbers of processes are wrong, or a flow that crosses a packet link has a rate.
    pub fn run<P: Process>(
        &self,
        arrivals: impl IntoIterator<Item = P>,
        capacities: impl IntoIterator<Item = P>,
        checker: Option<&mut NetworkChecker>,
        observer: Option<&mut dyn Observer>,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<NetworkOutcome, Stopped> {
        self.run_watched(arrivals, capacities, checker, observer, &|_| is_cancelled())
    }

    /// The same, but `stops_at` also hears the time that the run has reached.
    ///
    /// # Errors
    /// As for [`Self::run`], which also says when it panics.
    pub fn run_watched<P: Process>(
        &self,
        arrivals: impl IntoIterator<Item = P>,
        capacities: impl IntoIterator<Item = P>,
        checker: Option<&mut NetworkChecker>,
        observer: Option<&mut dyn Observer>,
        stops_at: &dyn Fn(f64) -> bool,
    ) -> Result<NetworkOutcome, Stopped> {
        let mut sources = self.merged(arrivals, capacities);
        let rates = sources.constant_rates(self.network().links().len());
        let next = &mut |before| next_before(&mut sources, before);
        self.run_sources(next, &rates, checker, observer, stops_at)
    }

    /// The same on two threads, if the network has only packet links and no cycle. The results are
    /// the same to the bit.
    ///
    /// # Errors
    /// As for [`Self::run`], which also says when it panics.
    pub fn run_on_two_threads<P: Process + Send>(
        &self,
        arrivals: impl IntoIterator<Item = P>,
        capacities: impl IntoIterator<Item = P>,
        checker: Option<&mut NetworkChecker>,
        observer: Option<&mut dyn Observer>,
        stops_at: &dyn Fn(f64) -> bool,
    ) -> Result<NetworkOutcome, Stopped> {
        let mut sources = self.merged(arrivals, capacities);
        let rates = sources.constant_rates(self.network().links().len());
        let next = &mut |before| next_before(&mut sources, before);
        self.run_in_stages(next, &rates, checker, observer, stops_at)
    }

    fn merged<P: Process>(
        &self,
        arrivals: impl IntoIterator<Item = P>,
        capacities: impl IntoIterator<Item = P>,
    ) -> Merge<P> {
        let sources = Merge::new(capacities.into_iter().chain(arrivals));
        let routes = self.network().routes().iter();
        let senders = routes.filter(|route| route.copy_of.is_none());
        assert_eq!(
            sources.len(),
            self.network().links().len() + senders.map(|route| route.count).sum::<usize>(),
            "each link and each flow needs one process"
        );
        sources
    }

    /// As [`Self::run_watched`] without checks, for `arrivals` that come in one order of time, each with the number
    /// of its process. This serves the `fluidgps` crate, and is no promise to others.
    #[doc(hidden)]
    pub fn run_merged<P: Process>(
        &self,
        arrivals: &mut dyn Iterator<Item = (usize, Breakpoint)>,
        capacities: impl IntoIterator<Item = P>,
        observer: &mut dyn Observer,
        stops_at: &dyn Fn(f64) -> bool,
    ) -> Result<NetworkOutcome, Stopped> {
        let mut capacities = Merge::new(capacities.into_iter());
        let links = capacities.len();
        let rates = capacities.constant_rates(links);
        let mut arrivals = arrivals.peekable();
        let mut next = |before: f64| {
            let arrival = arrivals.peek().map_or(f64::INFINITY, |next| next.1.time);
            let time = arrival.min(capacities.next_time());
            if time >= before {
                return Err(time);
            }
            if let Some((source, point)) = arrivals.next_if(|_| arrival < capacities.next_time()) {
                return Ok((links + source, point));
            }
            next_before(&mut capacities, before)
        };
        self.run_sources(&mut next, &rates, None, Some(observer), stops_at)
    }

    /// All but the drawing, which is not generic, and so is compiled only once.
    fn run_sources(
        &self,
        sources: &mut Sources,
        rates: &[Option<f64>],
        checker: Option<&mut NetworkChecker>,
        observer: Option<&mut dyn Observer>,
        stops_at: &dyn Fn(f64) -> bool,
    ) -> Result<NetworkOutcome, Stopped> {
        let (run, mut observers) = self.begin(rates, checker, observer);
        run.finish(sources, &mut observers, stops_at)
    }

    fn run_in_stages(
        &self,
        sources: &mut SentSources,
        rates: &[Option<f64>],
        checker: Option<&mut NetworkChecker>,
        observer: Option<&mut dyn Observer>,
        stops_at: &dyn Fn(f64) -> bool,
    ) -> Result<NetworkOutcome, Stopped> {
        let (run, mut observers) = self.begin(rates, checker, observer);
        run.finish_in_stages(sources, &mut observers, stops_at)
    }

    /// A run at time 0, and those who watch it.
    fn begin<'a, 'b, 'c>(
        &self,
        rates: &[Option<f64>],
        checker: Option<&'a mut NetworkChecker<'c>>,
        observer: Option<&'b mut dyn Observer>,
    ) -> (NetworkRun<'_>, RunObservers<'a, 'b, Checker<'c>>) {
        let run = NetworkRun::new(self, checker.is_some(), rates);
        let (checkers, claims) = checker.map(NetworkChecker::parts).unwrap_or_default();
        (run, RunObservers::new(checkers, claims, observer))
    }
}

/// As [`Sources`].
#[inline(always)]
fn next_before(sources: &mut Merge<impl Process>, before: f64) -> Result<(usize, Breakpoint), f64> {
    if sources.next_time() >= before {
        return Err(sources.next_time());
    }
    let (source, point) = sources.first();
    sources.drop_first(false);
    Ok((source as usize, point))
}
