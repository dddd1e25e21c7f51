//! A network that its caller moves through time, and may clone.

use super::audience::Audience;
use super::run::Run;
use super::server::{NetworkServer, Stopped};
use super::station::AnyLink;
use crate::{Breakpoint, FlowStats, Link, Observer};

/// A network in the middle of an unchecked run. A clone goes on by itself, which is what splitting needs.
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
    state: State<'a>,
    now: f64,
}

#[derive(Clone)]
enum State<'a> {
    /// One link with no delay needs no inboxes or journeys.
    Alone(AnyLink),
    Network(Run<'a>),
}

impl<'a> Stepper<'a> {
    /// At time 0, with empty queues.
    pub fn new(server: &'a NetworkServer) -> Self {
        let state = match server.network().links() {
            [link] if link.delay == 0.0 => State::Alone(server.link(0, false)),
            _ => State::Network(Run::new(server, false)),
        };
        Self { state, now: 0.0 }
    }

    /// Runs on to `time`, and gives each flow's measurements from end to end. The observer gets all that it lacks.
    ///
    /// `inputs` are all new breakpoints before the [cutoff](crate::tolerance::cutoff) of `time`, in order of time.
    /// Each has its number among the links' capacities and then the flows' arrivals.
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
        match &mut self.state {
            State::Alone(AnyLink::Fluid(link)) => Ok(feed(link, time, inputs, observer)),
            State::Alone(AnyLink::Packet(link)) => Ok(feed(&mut **link, time, inputs, observer)),
            State::Network(run) => {
                let mut inputs = inputs.iter().copied().peekable();
                let mut next = |before: f64| {
                    let next = inputs.next_if(|input| input.1.time < before);
                    next.ok_or_else(|| inputs.peek().map_or(f64::INFINITY, |input| input.1.time))
                };
                Ok(run.run_until(span, 64, &mut next, &mut Audience::new(None, Some(observer)), &|| false)?.0)
            }
        }
    }
}

fn feed(link: &mut impl Link, time: f64, inputs: &[(u32, Breakpoint)], observer: &mut dyn Observer) -> Vec<FlowStats> {
    let mut audience = Audience::new(None, Some(observer));
    for (input, point) in inputs {
        match input.checked_sub(1) {
            None => link.supply(point, &mut audience.ends),
            Some(flow) => link.arrive(flow as usize, point, &mut audience.ends),
        }
    }
    link.advance(time, &mut audience.ends);
    link.stats(&mut audience.ends)
}
