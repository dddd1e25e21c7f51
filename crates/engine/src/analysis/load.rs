//! Which flows a link can carry in the long run (the paper's "The backlog process").

use crate::curve::fairness::{Request, allocate, feasible_partition};
use crate::link::bands::BandNumbers;
use crate::link::share;
use crate::link::share::Share;
use crate::util::error::Invalid;
use crate::util::tolerance;
use crate::util::wide::Wide;

/// How a flow's mean rate compares with what GPS leaves for it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Load {
    /// Below it: the backlog settles.
    Underloaded,
    /// Equal to it: the backlog does not grow in proportion to time, but need not settle.
    Critical,
    /// Above it: the backlog grows.
    Overloaded {
        /// How fast, for each flow, in bits per second.
        growth: f64,
    },
}

/// `count` flows with one share and one mean rate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Offer {
    /// Where each sits.
    pub share: Share,
    /// How many there are.
    pub count: usize,
    /// The mean rate of each; infinite for a saturated flow.
    pub rate: f64,
}

/// The load of each offer on a link of the mean rate `capacity`, from max-min fairness among the
/// mean rates, class by class and from the highest priority down. A FIFO queue serves its flows by
/// their rates.
///
/// # Errors
/// If a weight is not positive, or a parent is not an earlier class.
pub fn classify_load(
    capacity: f64,
    classes: &[Share],
    offers: &[Offer],
) -> Result<Vec<Load>, Invalid> {
    share::validate(classes, offers.iter().map(|offer| offer.share))?;
    let layout = BandNumbers::new(
        classes,
        offers
            .iter()
            .filter(|offer| offer.count > 0)
            .map(|offer| offer.share),
    );

    // 1. Each offer asks its node for its rate. Members are indices into the offers, followed by
    //    the classes.
    let mut members = vec![Vec::new(); layout.nodes()];
    let mut requests = vec![
        Request {
            amount: 0.0,
            weight: 1.0
        };
        offers.len() + classes.len()
    ];
    for (index, offer) in offers
        .iter()
        .enumerate()
        .filter(|(_, offer)| offer.count > 0)
    {
        let count = offer.count as f64;
        let in_fifo = offer.share.parent.is_some_and(|class| classes[class].fifo);
        let weight = if in_fifo {
            offer.rate.clamp(1e-100, 1e100)
        } else {
            offer.share.weight
        };
        requests[index] = Request {
            amount: count * offer.rate,
            weight: count * weight,
        };
        members[layout.node(offer.share)].push(index);
    }

    // 2. From the leaves up, a class asks for the sum of what its members do.
    for (class, share) in classes.iter().enumerate().rev() {
        let bands = layout.bands(class + 1);
        let amounts = || {
            bands
                .iter()
                .flat_map(|&node| &members[node])
                .map(|&member| requests[member].amount)
        };
        let amount = if amounts().all(f64::is_finite) {
            amounts().sum::<Wide>().value()
        } else {
            f64::INFINITY
        };
        requests[offers.len() + class] = Request {
            amount,
            weight: share.weight,
        };
        members[layout.node(*share)].push(offers.len() + class);
    }

    // 3. From the link down, each band shares what it is granted by max-min fairness. Its feasible
    //    partition tells who is critical, and who is overloaded.
    let mut loads = vec![Load::Underloaded; requests.len()];
    let mut granted = vec![0.0; requests.len()];
    for scheduler in 0..=classes.len() {
        let mut resource = match scheduler.checked_sub(1).map(|class| offers.len() + class) {
            None => capacity,
            Some(class) if loads[class] == Load::Underloaded => continue,
            Some(class) => granted[class],
        };
        let whole = resource;
        for members in layout
            .bands(scheduler)
            .into_iter()
            .map(|node| &members[node])
        {
            let asked: Vec<Request> = members.iter().map(|&member| requests[member]).collect();
            for (&member, amount) in members.iter().zip(allocate(&asked, resource)) {
                granted[member] = amount;
            }
            let partition = feasible_partition(&asked, resource);
            for &k in &partition.critical {
                loads[members[k]] = Load::Critical;
            }
            for member in partition.unsatisfied.iter().map(|&k| members[k]) {
                let count = offers.get(member).map_or(1.0, |offer| offer.count as f64);
                loads[member] = Load::Overloaded {
                    growth: (requests[member].amount - granted[member]) / count,
                };
            }

            // 4. The next band gets the rest, unless that is only rounding.
            let rest = resource
                - members
                    .iter()
                    .map(|&member| granted[member])
                    .sum::<Wide>()
                    .value();
            resource = if rest > tolerance::RATE * whole {
                rest
            } else {
                0.0
            };
        }
    }

    loads.truncate(offers.len());
    Ok(loads)
}
