//! The least link rate that meets all targets.

use fluidgps_engine::{Guarantee, RateLatency, ServiceCurve, SharedSort};

use super::problem::{LISTED, Problem, SizedValue, SizingOutcome, Solution, first_that};
use super::rate_search::{self, First, RATES, Rates, number_from, rate};
use crate::analysis::MET;
use crate::analysis::worst_case::set_curve;
use crate::config::write::rate_latencies;
use crate::error::Result;
use crate::units::Dimension::Rate;
use crate::units::{Towards, round_towards};

/// Among more flows, a search watches only some, and takes on so many more at a time.
const FEW_FLOWS: usize = 64;
const WATCHED: usize = 16;
/// A first guess is at most so many times the rate before, since a bound may be infinite there.
const GREATEST_STEP: f64 = 10.0;

/// A link's curve and line rate, as shares of the rate that is searched for.
struct Shape {
    link: usize,
    pieces: Vec<RateLatency>,
    line_rate: Option<f64>,
}

impl Shape {
    fn share(&self) -> f64 {
        self.pieces
            .iter()
            .map(|piece| piece.rate)
            .fold(0.0, f64::max)
    }
}

/// The links that are scaled together. The rate that is searched for is that of the fastest.
struct Scaling {
    problem: Problem,
    shapes: Vec<Shape>,
    /// The rate in the config; 0 if it has none.
    given_rate: f64,
    /// Whether a scaled link's line rate bounds what enters a link that does not gain as much.
    may_be_too_fast: bool,
}

/// The lowest rate that was found to meet the targets; infinite if there is none.
struct Least {
    rate: f64,
    first: First,
}

/// Scales the link `only`, or else all links together.
pub(crate) fn link_rate(problem: Problem, only: Option<usize>) -> Result<SizingOutcome> {
    if let Some(reason) = problem.obstacle() {
        return Ok(Err(reason));
    }
    let mut scaling = Scaling::new(problem, only);
    let least = scaling.least(Guarantee::Leftover)?;
    if least.rate.is_infinite() {
        return scaling.why_not(least.first.is_certain).map(Err);
    }
    let older = scaling.least(Guarantee::GuaranteedRate)?.rate;
    let warning = scaling.warn_if_too_fast(least.rate)?;
    scaling.set(Rates::both(rate(
        number_from(least.rate)?.saturating_sub(1),
    )))?;
    let decider = scaling.problem.tightest()?.0;
    scaling.set(Rates::both(least.rate))?;

    let value = |shape: &Shape| SizedValue {
        question: "link_rate_bps",
        flow: decider.clone(),
        link: Some(shape.link),
        found: shape.share() * least.rate,
        older: shape.share() * older,
    };
    let values = scaling.shapes.iter().map(value).collect();
    let lines = scaling.describe(&least, older, &decider);
    Ok(Ok(Solution {
        problem: scaling.problem,
        values,
        lines,
        warning,
    }))
}

/// A factor for all links' rates with which the targets are met. It is within about a hundredth of
/// the least, and takes far fewer trials. If a thousand is not enough, it tells why.
pub(crate) fn speed_up(problem: Problem) -> Result<std::result::Result<f64, String>> {
    let mut scaling = Scaling::new(problem, None);
    let given = scaling.given_rate;
    let factor = |step: u64| round_towards(1.005_f64.powi(step as i32), 3, Towards::Above);
    let mut is_met = |step| scaling.is_met(Rates::both(given * factor(step)), Guarantee::Leftover);

    // Most designs are near, and slow links take longest to analyse. So the steps double at first.
    let mut steps = 0..44;
    while !is_met(steps.end)? {
        if factor(steps.end) > 1000.0 {
            return Ok(Err(scaling.problem.cause()?));
        }
        steps = steps.end + 1..2 * steps.end;
    }
    Ok(Ok(factor(first_that(steps, is_met)?)))
}

impl Scaling {
    fn new(problem: Problem, only: Option<usize>) -> Self {
        let (shapes, given_rate) = shapes(&problem, only);
        let hands_on = |link: usize| {
            problem
                .worst
                .flows
                .iter()
                .any(|flow| flow.path[..flow.path.len() - 1].contains(&link))
        };
        // Where all links get faster, a latency stays. What arrives meanwhile grows with the rate.
        let worst = &problem.worst;
        let has_latency = |shape: &Shape| shape.pieces.iter().any(|piece| piece.latency > 0.0);
        let limits_backlog =
            worst.has_buffers || worst.flows.iter().any(|flow| flow.backlog_target.is_some());
        let lags_behind = only.is_some() || (limits_backlog && shapes.iter().any(has_latency));
        let is_limiting = |shape: &Shape| shape.line_rate.is_some() && hands_on(shape.link);
        let may_be_too_fast = lags_behind && shapes.iter().any(is_limiting);
        Self {
            problem,
            shapes,
            given_rate,
            may_be_too_fast,
        }
    }

    fn set(&mut self, rates: Rates) -> Result<()> {
        for shape in &self.shapes {
            let link = &mut self.problem.worst.links[shape.link];
            let scaled = shape.pieces.iter().map(|&piece| RateLatency {
                rate: piece.rate * rates.service,
                ..piece
            });
            set_curve(link, ServiceCurve::new(scaled)?);
            link.line_rate = shape.line_rate.map(|share| share * rates.line);
        }
        Ok(())
    }

    fn is_met(&mut self, rates: Rates, guarantee: Guarantee) -> Result<bool> {
        Ok(self.strain(rates, guarantee)? <= MET)
    }

    fn strain(&mut self, rates: Rates, guarantee: Guarantee) -> Result<f64> {
        self.set(rates)?;
        match self.problem.worst.shaper_fault() {
            Some(_) => Ok(f64::INFINITY),
            None => self.problem.greatest_strain(guarantee),
        }
    }

    /// The first rate from the number `from` on that meets the watched targets. It may be near the
    /// rate `start`.
    fn search(&mut self, from: u64, start: f64, guarantee: Guarantee) -> Result<First> {
        if self.may_be_too_fast {
            return rate_search::first(from, true, &mut |rates| self.is_met(rates, guarantee));
        }
        let mut strain = |rate| self.strain(Rates::both(rate), guarantee);
        Ok(First {
            number: rate_search::first_met(from, start, &mut strain)?,
            is_certain: true,
        })
    }

    /// The same for all targets. A few flows decide, and bounding all takes long. No rate below the
    /// first for some flows is good for all, so that one is the answer once all meet their targets.
    fn search_by_worst(&mut self, guarantee: Guarantee) -> Result<First> {
        let mut watched = Vec::new();
        let (mut from, mut is_certain) = (0, true);
        let mut strains = self.problem.strains(guarantee)?;
        let mut last_rate = self.given_rate;
        loop {
            // 1. The flows that stood worst at the last rate are watched from now on.
            let mut flows = Vec::from_iter(0..strains.len());
            flows.shared_sort_by(|&one, &other| strains[other].total_cmp(&strains[one]));
            let start = last_rate * strains[flows[0]].min(GREATEST_STEP);
            watched.extend(flows.into_iter().take(WATCHED));

            // 2. Their first rate. FIFO queues guarantee no rate, which one trial shows.
            self.problem.watched = Some(watched.clone());
            let is_hopeless = !self.may_be_too_fast
                && guarantee == Guarantee::GuaranteedRate
                && !self.is_met(Rates::both(rate(RATES - 1)), guarantee)?;
            let first = self.search(if is_hopeless { RATES } else { from }, start, guarantee)?;
            self.problem.watched = None;
            is_certain &= first.is_certain;
            let found = First {
                is_certain,
                ..first
            };
            if found.number == RATES {
                return Ok(found);
            }

            // 3. It is tried on all.
            last_rate = rate(found.number);
            self.set(Rates::both(last_rate))?;
            strains = self.problem.strains(guarantee)?;
            if strains.iter().all(|&strain| strain <= MET) {
                return Ok(found);
            }
            from = found.number + 1;
        }
    }

    fn least(&mut self, guarantee: Guarantee) -> Result<Least> {
        let mut first = match self.problem.worst.flows.len() {
            ..=FEW_FLOWS => self.search(0, self.given_rate, guarantee)?,
            _ => self.search_by_worst(guarantee)?,
        };
        let found = if first.number == RATES {
            f64::INFINITY
        } else {
            rate(first.number)
        };
        // Whatever the search has assumed, the answer is not above a config that meets its targets
        // as it stands.
        let given_number = number_from(self.given_rate)?;
        let is_lower = self.given_rate >= rate(0) && given_number < first.number;
        if is_lower && self.is_met(Rates::both(self.given_rate), guarantee)? {
            first.is_certain = false;
            return Ok(Least {
                rate: self.given_rate,
                first,
            });
        }
        Ok(Least { rate: found, first })
    }

    fn why_not(&mut self, is_certain: bool) -> Result<String> {
        self.set(Rates::both(rate(RATES)))?;
        let at_most = format!(
            "at {}, {}",
            Rate.show(rate(RATES)),
            self.problem.tightest()?.1
        );
        let subject = match self.shapes.len() {
            1 => "this link",
            _ => "the links",
        };
        let finding = match (self.may_be_too_fast, is_certain) {
            (false, _) => format!("even {at_most}"),
            (true, true) => format!("no rate of {subject} will do; even {at_most}"),
            (true, false) => {
                format!("the search found no rate of {subject} that will do; even {at_most}")
            }
        };
        let is_one_of_several = self.shapes.len() < self.problem.worst.links.len();
        let cause = self.problem.cause()?;
        let way_on = match is_one_of_several {
            true => " Without --link, the other links get faster too.",
            false => "",
        };
        Ok(format!("{finding}. {cause}{way_on}"))
    }

    fn warn_if_too_fast(&mut self, least: f64) -> Result<Option<String>> {
        if !self.may_be_too_fast {
            return Ok(None);
        }
        let above = number_from(least.next_up())?;
        let first = rate_search::first(above, false, &mut |rates| {
            self.is_met(rates, Guarantee::Leftover)
        })?;
        if first.number == RATES {
            return Ok(None);
        }
        self.set(Rates::both(rate(first.number)))?;
        let flow = self.problem.tightest()?.0;
        let (subject, sends) = match &self.shapes[..] {
            [shape] => {
                let link = &self.problem.worst.links[shape.link].name;
                (format!("a faster link {link}"), "it sends")
            }
            _ => ("faster links".to_owned(), "each sends"),
        };
        Ok(Some(format!(
            "{subject} would miss a target of {flow}, first at {}, since {sends} denser bursts \
             to the next link",
            Rate.show_to(rate(first.number), 8)
        )))
    }

    fn describe(&self, least: &Least, older: f64, decider: &str) -> Vec<String> {
        if least.first.number == 0 {
            let how = if self.may_be_too_fast {
                "the lowest"
            } else {
                "any"
            };
            return vec![format!(
                "The targets are met at {how} link rate; the least that is tried is written."
            )];
        }
        let worst = &self.problem.worst;
        let subject = match (&self.shapes[..], least.first.is_certain) {
            ([shape], true) => match worst.link_label(shape.link) {
                Some(name) => format!("Least rate of the link {name}"),
                None => "Least link rate".to_owned(),
            },
            ([shape], false) => format!("A good rate of the link {}", worst.links[shape.link].name),
            (_, true) => "With all links scaled together, the least rate of the fastest".to_owned(),
            (_, false) => "With all links scaled together, a good rate of the fastest".to_owned(),
        };
        let mut lines = vec![format!(
            "{subject}: {}, decided by {decider}.",
            Rate.show_to(least.rate, 8)
        )];
        if !least.first.is_certain {
            lines.push("The search could not rule out every lower rate.".to_owned());
        }
        if older.is_finite() {
            lines.push(format!(
                "If no flow could use what the others leave, it would take {}, {:.2} times as much.",
                Rate.show_to(older, 8),
                older / least.rate
            ));
        }
        lines.extend(self.rates_of_links(least.rate));
        lines
    }

    /// A line for each rate that the links get, if the fastest gets this `rate`.
    fn rates_of_links(&self, rate: f64) -> Vec<String> {
        let mut shapes = Vec::from_iter(self.shapes.iter().filter(|_| self.shapes.len() > 1));
        shapes.sort_by(|one, other| other.share().total_cmp(&one.share()));
        let line = |alike: &[&Shape]| {
            let own = Rate.show_to(alike[0].share() * rate, 8);
            let name = &self.problem.worst.links[alike[0].link].name;
            match alike.len() {
                1 => format!("  link {name}: {own}"),
                count if count == self.shapes.len() => format!("  all {count} links: {own}"),
                count => format!("  link {name} and {} more: {own}", count - 1),
            }
        };
        let groups = shapes.chunk_by(|one, other| one.share() == other.share());
        let mut lines = Vec::from_iter(groups.map(line));
        if lines.len() > LISTED {
            lines.truncate(LISTED);
            lines.push("  size.csv has the other links.".to_owned());
        }
        lines
    }
}

/// With the rate of the fastest.
fn shapes(problem: &Problem, only: Option<usize>) -> (Vec<Shape>, f64) {
    let links = problem
        .worst
        .links
        .iter()
        .enumerate()
        .filter(|(index, _)| only.is_none_or(|only| only == *index));
    let top = links
        .clone()
        .filter_map(|(_, link)| link.curve.given())
        .map(ServiceCurve::long_run_rate)
        .fold(0.0, f64::max);
    let shapes = links.map(
        |(index, link)| match link.curve.given().filter(|_| top > 0.0) {
            Some(curve) => Shape {
                link: index,
                pieces: rate_latencies(curve)
                    .map(|piece| RateLatency {
                        rate: piece.rate / top,
                        ..piece
                    })
                    .collect(),
                line_rate: link.line_rate.map(|rate| rate / top),
            },
            None => Shape {
                link: index,
                pieces: vec![RateLatency {
                    rate: 1.0,
                    latency: 0.0,
                }],
                line_rate: Some(1.0),
            },
        },
    );
    (shapes.collect(), top)
}
