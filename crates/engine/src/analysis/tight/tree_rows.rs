//! The linear program of a tree of FIFO queues.
//!
//! Time runs backwards from the departure of the bit of interest. The variables are the *age* of
//! each [cut](super::cuts) as it enters each node, and the bits that each bundle has between a cut
//! and the next of its chain. By FIFO, those are the same at all of the bundle's nodes.

use std::collections::BTreeMap;

use super::cuts::{Cut, NodeCuts};
use super::dual::{DualProgram, LinearProgram, Variable};
use super::tree::{Limit, QueueTree};

type Term = (Variable, f64);

/// The longest that a bit can take from the start of the `tree`'s run to the end of its root,
/// without propagation.
pub(super) fn longest_delay(
    tree: &QueueTree,
    chains: usize,
    solver: &dyn Fn(&DualProgram) -> Option<Vec<f64>>,
) -> f64 {
    // The solver's tolerances suit numbers near 1.
    let run = &tree.nodes[..=tree.start];
    let second = run.iter().map(|node| node.terms.delay).sum::<f64>() / run.len() as f64;
    let fastest = tree.nodes[0].terms.pieces.first();
    let bit = second * fastest.map_or(0.0, |piece| piece.slope);
    if !bit.is_normal() {
        return if second == 0.0 { 0.0 } else { f64::INFINITY };
    }
    let mut rows = TreeRows::new(tree, chains, second, bit);
    for node in 0..tree.nodes.len() {
        rows.add_order(node);
        rows.add_service(node);
    }
    for bundle in 0..tree.bundles.len() {
        rows.add_growth(bundle);
    }
    for limit in &tree.limits {
        rows.add_limit(limit);
    }
    let arrival = rows.ages[tree.start][&Cut::BIT];
    second * rows.program.proven_maximum(arrival, solver) + tree.lag
}

/// About how many rows the program of a `tree` has.
pub(super) fn row_count(tree: &QueueTree, chains: usize) -> usize {
    let cuts = NodeCuts::of_tree(tree, chains);
    let rows =
        |node: usize, from: usize| cuts[node].steps(from).len() + cuts[node].since(from).count();
    let of_nodes = (0..cuts.len()).map(|node| rows(node, 0) + cuts[node].since(0).count());
    let of_limits = tree
        .limits
        .iter()
        .map(|limit| rows(limit.node, least_depth(tree, limit)));
    of_nodes.chain(of_limits).sum()
}

/// The depth at which the last bundle of a `limit` leaves the tree.
fn least_depth(tree: &QueueTree, limit: &Limit) -> usize {
    let lasts = limit.bundles.iter().map(|&own| tree.bundles[own].last);
    let depths = lasts.map(|last| tree.nodes[last].depth);
    depths.fold(tree.nodes[limit.node].depth, usize::min)
}

struct TreeRows<'a> {
    tree: &'a QueueTree,
    cuts: Vec<NodeCuts>,
    program: LinearProgram,
    /// The units of time and of data.
    second: f64,
    bit: f64,
    /// For each node.
    ages: Vec<BTreeMap<Cut, Variable>>,
    /// For each bundle, its bits from a cut to the next younger one of that chain that it has.
    bits: Vec<BTreeMap<Cut, Variable>>,
}

impl<'a> TreeRows<'a> {
    fn new(tree: &'a QueueTree, chains: usize, second: f64, bit: f64) -> Self {
        let cuts = NodeCuts::of_tree(tree, chains);
        let mut program = LinearProgram::default();

        // 1. Each cut has a variable for its age. No cut is older than the busy periods from its
        //    node to the root.
        let mut oldest = Vec::<f64>::new();
        let mut ages = Vec::new();
        for (node, cuts) in tree.nodes.iter().zip(&cuts) {
            let ceiling = node.terms.reach + node.next.map_or(0.0, |next| oldest[next]);
            oldest.push(ceiling);
            let age = |cut| (cut, program.variable(ceiling / second));
            ages.push(cuts.since(0).map(age).collect());
        }

        // 2. In that time, a bundle brings at most what its token buckets allow.
        let mut most = vec![f64::INFINITY; tree.bundles.len()];
        for Limit {
            node,
            bundles,
            bucket,
        } in &tree.limits
        {
            // `max` turns a rate of 0 for ever into 0.
            let within = bucket.burst + (bucket.rate * oldest[*node]).max(0.0);
            for &bundle in bundles
                .iter()
                .filter(|&&own| tree.bundles[own].first == *node)
            {
                most[bundle] = most[bundle].min(within);
            }
        }

        // 3. That is the ceiling of its variables: the bits that it has sent since each cut.
        let mut bits = Vec::new();
        for (bundle, most) in tree.bundles.iter().zip(most) {
            let own = cuts[bundle.first]
                .since(tree.nodes[bundle.last].depth)
                .skip(1);
            bits.push(own.map(|cut| (cut, program.variable(most / bit))).collect());
        }

        Self {
            tree,
            cuts,
            program,
            second,
            bit,
            ages,
            bits,
        }
    }

    /// The age of a `cut` as it leaves a `node`, times a `factor`. At the root that is 0.
    fn leaving(&self, node: usize, cut: Cut, factor: f64) -> Option<Term> {
        let next = self.tree.nodes[node].next?;
        Some((self.ages[next][&cut], factor))
    }

    /// The bits of a `bundle` between two cuts; none if it lacks either.
    fn between(&self, bundle: usize, [younger, older]: [Cut; 2]) -> Vec<Term> {
        let bits = &self.bits[bundle];
        let has = |cut: Cut| cut == Cut::BIT || bits.contains_key(&cut);
        if !has(younger) || !has(older) {
            return Vec::new();
        }
        if younger != Cut::BIT && younger.start == older.start {
            return vec![(bits[&older], 1.0)];
        }
        let up_to = |cut: Cut, sign: f64| {
            let chain = bits.range(Cut { end: 0, ..cut }..=cut);
            chain.map(move |(_, &variable)| (variable, sign))
        };
        up_to(older, 1.0).chain(up_to(younger, -1.0)).collect()
    }

    /// Cuts keep their order, and each waits from 0 to the delay bound of the `node`.
    fn add_order(&mut self, node: usize) {
        let ages = &self.ages[node];
        for [younger, older] in self.cuts[node].steps(0) {
            self.program
                .at_most([(ages[&younger], 1.0), (ages[&older], -1.0)], 0.0);
        }
        let longest = self.tree.nodes[node].terms.delay / self.second;
        for (&cut, &age) in ages.iter().filter(|own| !self.cuts[node].is_new(*own.0)) {
            if let Some(leaving) = self.leaving(node, cut, 1.0) {
                self.program.at_most([leaving, (age, -1.0)], 0.0);
            }
            let wait = self
                .leaving(node, cut, -1.0)
                .into_iter()
                .chain([(age, 1.0)]);
            self.program.at_most(wait, longest);
        }
    }

    /// From each new cut of a `node` to the one that it was made from, the curve is served.
    fn add_service(&mut self, node: usize) {
        let bundles = (0..self.bits.len()).filter(|&bundle| self.tree.crosses(bundle, node));
        let bundles: Vec<_> = bundles.collect();
        let cuts = &self.cuts[node];
        for cut in cuts.since(0).filter(|&cut| cuts.is_new(cut)) {
            for piece in &self.tree.nodes[node].terms.pieces {
                let rate = piece.slope * self.second / self.bit;
                let mut terms = vec![(self.ages[node][&cut], rate)];
                terms.extend(self.leaving(node, cut.younger(), -rate));
                terms.extend(bundles.iter().map(|&own| (self.bits[own][&cut], -1.0)));
                self.program.at_most(terms, -piece.intercept / self.bit);
            }
        }
    }

    /// A `bundle` has no fewer bits up to an older cut. Within a chain that needs no row.
    fn add_growth(&mut self, bundle: usize) {
        let own = &self.tree.bundles[bundle];
        for step in self.cuts[own.first].steps(self.tree.nodes[own.last].depth) {
            let terms = self.between(bundle, step);
            if terms.iter().any(|term| term.1 < 0.0) {
                let negated = terms.into_iter().map(|(own, sign)| (own, -sign));
                self.program.at_most(negated, 0.0);
            }
        }
    }

    /// From older cuts to younger ones, the tokens that are used up follow the bits, and never pass
    /// the burst. That takes a row for each step, and not one for each pair of cuts.
    fn add_limit(&mut self, limit: &Limit) {
        let burst = limit.bucket.burst / self.bit;
        let rate = limit.bucket.rate * self.second / self.bit;
        let steps = self.cuts[limit.node].steps(least_depth(self.tree, limit));
        // Nothing is used at the oldest cut, and at the bit the burst stands for what is.
        let mut used = BTreeMap::new();
        for &[younger, _] in steps
            .iter()
            .filter(|step| burst > 0.0 && step[0] != Cut::BIT)
        {
            used.entry(younger).or_insert_with(|| {
                let variable = self.program.variable(burst);
                self.program.at_most([(variable, 1.0)], burst);
                variable
            });
        }
        let ages = &self.ages[limit.node];
        for [younger, older] in steps {
            let mut terms = vec![(ages[&older], -rate), (ages[&younger], rate)];
            for &bundle in &limit.bundles {
                terms.extend(self.between(bundle, [younger, older]));
            }
            terms.extend(used.get(&older).map(|&own| (own, 1.0)));
            terms.extend(used.get(&younger).map(|&own| (own, -1.0)));
            let room = if younger == Cut::BIT { burst } else { 0.0 };
            self.program.at_most(terms, room);
        }
    }
}
