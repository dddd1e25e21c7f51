//! A network that its caller moves through time, and may clone.

use crate::check::checker::Checker;
use crate::link::interface::CAPACITY;
use crate::link::interface::Outflow;
use crate::network::inbox::Inbox;
use crate::network::link::NetworkLink;
use crate::network::observers::RunObservers;
use crate::network::run::NetworkRun;
use crate::network::server::{NetworkServer, Stopped};
use crate::path::observer::Observer;
use crate::path::process::Breakpoint;
use crate::path::stats::FlowStats;
use crate::util::wide::Wide;

/// A network in the middle of an unchecked run. A clone goes on by itself, which is what splitting
/// needs.
///
/// ```
/// use fluidgps_engine::{Breakpoint, Hop, LinkSpec, Network, NetworkServer, Route, Share, Stepper};
///
/// let route = Route::new(vec![Hop::new(0, Share::of_link(1.0))], 1);
/// let server = NetworkServer::new(Network::new(vec![LinkSpec::default()], vec![route])?, 10.0, 0.0)?;
/// let mut run = Stepper::new(&server);
/// // Input 0 is the link's capacity, and input 1 the flow's arrivals.
/// let inputs = [(0, Breakpoint::rate(0.0, 2.0)), (1, Breakpoint::packet(0.0, 6.0))];
/// assert_eq!(run.advance(1.0, &inputs, &mut ()).unwrap()[0].backlog, 4.0);
/// assert_eq!(run.clone().advance(2.0, &[], &mut ()).unwrap()[0].backlog, 2.0);
/// # Ok::<(), fluidgps_engine::Invalid>(())
/// ```
#[derive(Clone)]
pub struct Stepper<'a> {
    state: StepperState<'a>,
    now: f64,
}

#[derive(Clone)]
enum StepperState<'a> {
    /// One link with no delay needs no order of links, and no view from end to end.
    Alone(Box<NetworkLink>, Inbox),
    Network(Box<NetworkRun<'a>>),
}

impl<'a> Stepper<'a> {
    /// At time 0, with empty queues.
    pub fn new(server: &'a NetworkServer) -> Self {
        let state = if server.network().is_single_link() {
            let (mut links, mut inboxes) = server.start(false, &[]);
            StepperState::Alone(Box::new(links.remove(0)), inboxes.remove(0))
        } else {
            StepperState::Network(Box::new(NetworkRun::new(server, false, &[])))
        };
        Self { state, now: 0.0 }
    }

    /// Runs on to `time`, and gives each flow's measurements from end to end. The observer gets all
    /// that it lacks.
    ///
    /// `inputs` are all new breakpoints before the [cutoff](crate::tolerance::cutoff) of `time`, in
    /// order of time. Each has its number among the links' capacities and then the flows' arrivals,
    /// without those of copies.
    ///
    /// # Errors
    /// If breakpoints multiply past a limit.
    ///
    /// # Panics
    /// If there is no such input, or a flow that crosses a packet link has a rate.
    pub fn advance(
        &mut self,
        time: f64,
        inputs: &[(u32, Breakpoint)],
        observer: &mut dyn Observer,
    ) -> Result<Vec<FlowStats>, Stopped> {
        let span = std::mem::replace(&mut self.now, time)..time;
        // With the type of a checked run, both share one compiled copy of the links.
        let observers = &mut RunObservers::<Checker>::new(&mut [], None, Some(observer));
        match &mut self.state {
            StepperState::Alone(link, inbox) => {
                for &(input, point) in inputs {
                    let flow = input.checked_sub(1).unwrap_or(CAPACITY) as usize;
                    inbox.push(
                        0,
                        Outflow {
                            flow,
                            point,
                            total: Wide::ZERO,
                        },
                    );
                }
                link.run(inbox, f64::INFINITY, time, observers.at(0));
                Ok(link.stats(observers.at(0)))
            }
            StepperState::Network(run) => {
                let numbered = |&(input, point): &(u32, Breakpoint)| (input as usize, point);
                let mut inputs = inputs.iter().map(numbered).peekable();
                let mut next = |before: f64| {
                    let next = inputs.next_if(|input| input.1.time < before);
                    next.ok_or_else(|| inputs.peek().map_or(f64::INFINITY, |input| input.1.time))
                };
                Ok(run.run_until(span, 64, &mut next, observers, &|_| false)?.0)
            }
        }
    }
}
