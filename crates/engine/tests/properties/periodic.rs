//! Bounds that count frames, attacked with frames that are smaller, late or missing.

use fluidgps_engine::{
    BoundMethod, Breakpoint, Buffer, ClassSpec, Discipline, Envelope, FlowFindings, FramePromise,
    Guarantee, Hop, Leg, LinkSpec, Network, NetworkAnalysis, NetworkChecks, NetworkFindings,
    NetworkOutcome, NetworkServer, RateLatency, Route, ServiceCurve, Share, TokenBucket, Traffic,
};

use crate::scenario::{Dice, assert_close, for_seeds};

const HORIZON: f64 = 400.0;
/// Each flow sends so many frames, unless some are missing.
const FRAMES: usize = 5;

#[derive(Clone)]
struct Stream {
    links: Vec<usize>,
    priority: usize,
    count: usize,
    period: f64,
    jitter: f64,
    size: f64,
    /// If not, it promises only its token bucket.
    counts_frames: bool,
}

struct Switched {
    /// Each with its rate. All have three priorities.
    links: Vec<(LinkSpec, f64)>,
    streams: Vec<Stream>,
}

/// What one flow does with its promise.
#[derive(Clone)]
struct Sending {
    phase: f64,
    /// As shares of the jitter and of the size. A size of 0 is a missing frame.
    lateness: [f64; FRAMES],
    sizes: [f64; FRAMES],
}

fn pick<T: Copy>(dice: &mut Dice, options: &[T]) -> T {
    options[dice.below(options.len())]
}

fn port(discipline: Option<Discipline>, rate: f64, delay: f64) -> (LinkSpec, f64) {
    let band = |priority| ClassSpec::new(Share::of_link(1.0).with_priority(priority).with_fifo());
    let mut link = LinkSpec::default();
    link.classes = (0..3).map(band).collect();
    link.discipline = discipline;
    link.line_rate = Some(rate);
    link.delay = delay;
    (link, rate)
}

fn stream(links: &[usize], priority: usize, period: f64, size: f64) -> Stream {
    Stream {
        links: links.to_vec(),
        priority,
        count: 1,
        period,
        jitter: 0.0,
        size,
        counts_frames: true,
    }
}

impl Switched {
    /// Whole numbers and halves make many ties.
    fn random(dice: &mut Dice) -> Self {
        let is_mixed = dice.chance(0.3);
        let has_one_rate = dice.chance(0.5);
        let cyclic = dice.chance(0.3);
        let count = 1 + dice.below(4);
        let others = [
            None,
            Some(Discipline::Wfq),
            Some(Discipline::Wf2q),
            Some(Discipline::Drr),
        ];
        let link = |_| {
            let other = pick(dice, &others);
            let discipline = if is_mixed && dice.chance(0.6) {
                other
            } else {
                Some(Discipline::Fifo)
            };
            let rate = if has_one_rate {
                1.0
            } else {
                pick(dice, &[0.8, 1.0, 2.0, 4.0])
            };
            let delay = if discipline.is_none() {
                0.5
            } else {
                pick(dice, &[0.0, 0.0, 1.5])
            };
            let (mut link, rate) = port(discipline, rate, delay);
            link.line_rate.take_if(|_| dice.chance(0.1));
            (link, rate)
        };
        let links: Vec<_> = (0..count).map(link).collect();

        let mut streams = Vec::new();
        for _ in 0..2 + dice.below(6) {
            let first = dice.below(count);
            let later = first + 1..if cyclic { first + count } else { count };
            let later = later.filter(|_| dice.chance(0.8)).map(|link| link % count);
            let path = Vec::from_iter([first].into_iter().chain(later));
            let size = pick(dice, &[0.5, 1.0, 2.0, 3.0]);
            let period = size * pick(dice, &[5.0, 8.0, 12.0]) + pick(dice, &[0.0, 4.0, 16.0]);
            streams.push(Stream {
                count: pick(dice, &[1, 1, 1, 2]),
                jitter: period * pick(dice, &[0.0, 0.0, 0.5, 0.75, 1.25]),
                counts_frames: dice.chance(0.85),
                ..stream(&path, dice.below(3), period, size)
            });
        }
        Self { links, streams }
    }

    fn network(&self) -> Network {
        let route = |(index, stream): (usize, &Stream)| {
            // Where queues share a priority, every other stream has its own.
            let share = |link: usize| match self.links[link].0.discipline {
                Some(Discipline::Fifo) => Share::of_class(stream.priority, 1.0),
                _ if index % 2 == 0 => Share::of_class(stream.priority, 1.0),
                _ => Share::of_link(index as f64).with_priority(stream.priority as i64),
            };
            let hops = stream.links.iter().map(|&link| Hop::new(link, share(link)));
            Route::new(hops.collect(), stream.count)
        };
        let links = self.links.iter().map(|link| link.0.clone()).collect();
        Network::new(links, self.streams.iter().enumerate().map(route).collect()).unwrap()
    }

    fn analysis(&self) -> NetworkAnalysis {
        let curve = |link: &(LinkSpec, f64)| {
            ServiceCurve::new([RateLatency {
                rate: link.1,
                latency: 0.0,
            }])
            .unwrap()
        };
        let traffic = |own: &Stream| {
            let rate = own.size / own.period;
            let burst = own.size + rate * own.jitter;
            let mut traffic =
                Traffic::new(Envelope::new([TokenBucket { burst, rate }]).ok(), own.size);
            let promise = FramePromise::new(own.period, own.jitter, own.size).ok();
            traffic.frames = promise.filter(|_| own.counts_frames);
            traffic
        };
        let curves = self.links.iter().map(curve).collect();
        NetworkAnalysis::new(
            self.network(),
            curves,
            self.streams.iter().map(traffic).collect(),
        )
        .unwrap()
    }

    fn members(&self) -> impl Iterator<Item = &Stream> {
        self.streams
            .iter()
            .flat_map(|own| std::iter::repeat_n(own, own.count))
    }

    fn arrivals(&self, sendings: &[Sending]) -> Vec<Vec<Breakpoint>> {
        let frames = |(stream, sending): (&Stream, &Sending)| {
            let mut last = 0.0_f64;
            let frame = |k: usize| {
                last = last.max(
                    sending.phase + k as f64 * stream.period + sending.lateness[k] * stream.jitter,
                );
                Breakpoint::packet(last, sending.sizes[k] * stream.size)
            };
            (0..FRAMES)
                .map(frame)
                .filter(|frame| frame.jump > 0.0)
                .collect()
        };
        self.members().zip(sendings).map(frames).collect()
    }

    fn run(
        &self,
        checks: &NetworkChecks,
        arrivals: &[Vec<Breakpoint>],
    ) -> (NetworkOutcome, NetworkFindings) {
        let server = NetworkServer::new(self.network(), HORIZON, 0.0).unwrap();
        let rates = Vec::from_iter(
            self.links
                .iter()
                .map(|link| vec![Breakpoint::rate(0.0, link.1)]),
        );
        let [arrivals, rates] = [arrivals, &rates].map(|all| all.iter().map(|own| own.iter()));
        let mut checker = checks.exact();
        let outcome = server
            .run(arrivals, rates, Some(&mut checker), None, &|| false)
            .unwrap();
        let findings = checker.finish(&outcome).unwrap();
        (outcome, findings)
    }

    fn checks(&self) -> NetworkChecks {
        let server = NetworkServer::new(self.network(), HORIZON, 0.0).unwrap();
        NetworkChecks::new(&server, self.analysis(), &[])
    }
}

fn change(sending: &mut Sending, dice: &mut Dice) {
    let frame = dice.below(FRAMES);
    let step = pick(dice, &[0.5, 1.0, 2.0, 3.0, 8.0, 1.0 / 1024.0]) * pick(dice, &[-1.0, 1.0]);
    match dice.below(8) {
        0 => sending.lateness[frame] = pick(dice, &[0.0, 0.5, 1.0]),
        1 | 2 => sending.sizes[frame] = pick(dice, &[0.0, 1.0 / 1024.0, 0.5, 1.0, 1.0]),
        _ => sending.phase = (sending.phase + step).max(0.0),
    }
}

/// Climbs towards the longest delay of the `target`, with every check on, and tells that.
fn attack(net: &Switched, checks: &NetworkChecks, target: usize, dice: &mut Dice) -> f64 {
    let greedy = |stream: &Stream| Sending {
        phase: 64.0 - stream.jitter + 2.0 * stream.links[0] as f64,
        lateness: std::array::from_fn(|frame| f64::from(frame == 0)),
        sizes: [1.0; FRAMES],
    };
    let mut best: Vec<_> = net.members().map(greedy).collect();
    let mut longest = 0.0;
    let last = net.streams[..=target]
        .iter()
        .map(|own| own.count)
        .sum::<usize>()
        - 1;
    for _ in 0..400 {
        let mut next = best.clone();
        for _ in 0..=dice.below(2) {
            change(&mut next[dice.below(best.len())], dice);
        }
        let (outcome, findings) = net.run(checks, &net.arrivals(&next));
        let mut flows = findings
            .links
            .iter()
            .flat_map(|link| &link.flows)
            .chain(&findings.ends);
        assert!(
            flows.all(|own| *own == FlowFindings::default()),
            "{findings:?}"
        );

        // The queues' own bounds give the buffers, and no check follows those.
        for (route, stream) in net.streams.iter().enumerate() {
            for (place, &link) in stream.links.iter().enumerate() {
                let class = checks.analysis().network().routes()[route].hops[place]
                    .share
                    .parent();
                let held = class.map_or(0.0, |class| outcome.links[link].max_class_backlogs[class]);
                assert!(held <= checks.analysis().needed_buffer(route, place) * (1.0 + 1e-9));
            }
        }

        if outcome.ends.flows[last].max_delay >= longest {
            longest = outcome.ends.flows[last].max_delay;
            best = next;
        }
    }
    longest
}

#[test]
fn no_timing_and_no_smaller_or_missing_frame_passes_a_bound() {
    let nearly_attained = std::cell::Cell::new(0);
    for_seeds(150, |dice| {
        let net = Switched::random(dice);
        let checks = net.checks();
        let target = dice.below(net.streams.len());
        let longest = attack(&net, &checks, target, dice);
        let bound = checks.analysis().bounds(target, Guarantee::Leftover).delay;
        let is_counted = checks.analysis().bound_method(target) == Some(BoundMethod::BusyWindow);
        nearly_attained
            .set(nearly_attained.get() + usize::from(is_counted && longest > 0.97 * bound));
    });
    assert!(
        nearly_attained.get() >= 20,
        "the attack is too weak: {nearly_attained:?}"
    );
}

#[test]
fn the_terms_add_up_to_the_bound_and_counting_never_raises_it() {
    for_seeds(1000, |dice| {
        let mut net = Switched::random(dice);
        let counted = net.analysis();
        net.streams
            .iter_mut()
            .for_each(|own| own.counts_frames = false);
        let by_buckets = net.analysis();
        for route in 0..net.streams.len() {
            let [bounds, older] =
                [&counted, &by_buckets].map(|own| own.bounds(route, Guarantee::Leftover));
            assert!(bounds.delay <= older.delay && bounds.backlog <= older.backlog);
            for analysis in [&counted, &by_buckets] {
                let delays = |legs: Vec<Leg>| Vec::from_iter(legs.iter().map(|leg| leg.delay));
                assert_eq!(
                    analysis.delay_parts(route),
                    analysis.legs(route).map(delays)
                );
            }
            let terms = counted.explain(route);
            assert_eq!(terms.is_empty(), bounds.delay.is_infinite());
            if !terms.is_empty() {
                let sum: f64 = terms.iter().map(|term| term.time).sum();
                assert!(
                    (sum - bounds.delay).abs() <= 1e-8 * sum,
                    "{terms:?} against {bounds:?}"
                );
                assert!(counted.least_delay(route, net.streams[route].size) <= sum * (1.0 + 1e-9));
            }
        }
    });
}

fn fifo_links(count: usize) -> Vec<(LinkSpec, f64)> {
    vec![port(Some(Discipline::Fifo), 1.0, 0.0); count]
}

#[test]
fn a_higher_frame_that_comes_just_as_a_frame_would_start_goes_first() {
    // The frame waits 3 for a lower one and 1 for a higher one, whose next comes after a period.
    let delay = |period| {
        let streams = vec![
            stream(&[0], 1, 100.0, 2.0),
            stream(&[0], 0, 100.0, 3.0),
            stream(&[0], 2, period, 1.0),
        ];
        let net = Switched {
            links: fifo_links(1),
            streams,
        };
        net.analysis().bounds(0, Guarantee::Leftover).delay
    };
    assert_close(delay(4.001), 6.0, 1.0, "just too late");
    assert!(delay(4.0) > 6.3, "at a tie");
}

#[test]
fn a_higher_frame_is_paid_for_once_along_a_path() {
    // Link by link, both higher frames would count at each of the four links: 4 · (1 + 2).
    let path = [0, 1, 2, 3];
    let higher = Stream {
        count: 2,
        ..stream(&path, 2, 100.0, 1.0)
    };
    let net = Switched {
        links: fifo_links(4),
        streams: vec![stream(&path, 1, 100.0, 1.0), higher],
    };
    assert_close(
        net.analysis().bounds(0, Guarantee::Leftover).delay,
        6.0,
        1.0,
        "the bound",
    );
}

#[test]
fn counting_frames_proves_a_smaller_buffer_lossless() {
    // With half a period of jitter, a token bucket allows a frame and a half at once.
    let mut links = fifo_links(1);
    links[0].0.classes[1].share = links[0].0.classes[1].share.with_buffer(Buffer::Bits(4.0));
    let streams = vec![Stream {
        count: 2,
        jitter: 10.0,
        ..stream(&[0], 1, 20.0, 2.0)
    }];
    let mut net = Switched { links, streams };
    assert_eq!(net.analysis().needed_buffer(0, 0), 4.0);
    assert_eq!(net.analysis().first_lossy_place(0), None);
    net.streams[0].counts_frames = false;
    assert_eq!(net.analysis().first_lossy_place(0), Some(0));
}

#[test]
fn frames_that_keep_the_bucket_and_not_the_period_break_an_assumption() {
    for discipline in [Some(Discipline::Fifo), Some(Discipline::Wfq), None] {
        let links = vec![port(discipline, 1.0, 0.0)];
        let streams = vec![Stream {
            jitter: 3.0,
            ..stream(&[0], 1, 10.0, 2.0)
        }];
        let net = Switched { links, streams };
        let breach = |second| {
            let frames = vec![
                Breakpoint::packet(5.0, 1.0),
                Breakpoint::packet(second, 1.0),
            ];
            let findings = net.run(&net.checks(), &[frames]).1;
            assert_eq!(
                findings.assumptions_hold(),
                findings.links[0].flows[0].envelope.is_none()
            );
            findings.links[0].flows[0]
                .envelope
                .map(|own| [own.start, own.end])
        };
        assert_eq!([breach(12.0), breach(11.9)], [None, Some([5.0, 11.9])]);
    }
}
