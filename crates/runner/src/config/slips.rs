//! Slips in the names of nodes. Where the routes make the links, a mistyped node makes a cable of
//! its own, and flows that share a link would be bounded as if they did not.

use std::collections::{HashMap, HashSet};

use unicode_normalization::UnicodeNormalization;

use super::field::Field;
use crate::error::{Remark, Result};

/// A node is compared with so many of those beside it.
const COMPARED: usize = 200;
/// More warnings would only bury the first.
const WARNINGS: usize = 5;

/// The nodes of all routes, in the order in which they first appear.
#[derive(Default)]
pub(super) struct RouteNodes<'a> {
    nodes: Vec<RouteNode<'a>>,
    index: HashMap<&'a str, usize>,
    hops: HashSet<[usize; 2]>,
}

struct RouteNode<'a> {
    name: &'a str,
    first_place: Field<'a>,
    /// The flow that names it, while there is only one.
    only_flow: Option<usize>,
    before: Vec<usize>,
    after: Vec<usize>,
}

/// A name without what a reader does not see in it: its letter case, its way to write an accent,
/// and invisible characters.
fn as_seen(name: &str) -> String {
    let is_visible = |c: &char| {
        !matches!(
            c,
            '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}'
        )
    };
    let hyphens = |c: char| {
        if ('\u{2010}'..='\u{2015}').contains(&c) {
            '-'
        } else {
            c
        }
    };
    let letters: String = name.nfkc().filter(is_visible).map(hyphens).collect();
    Vec::from_iter(letters.to_lowercase().split_whitespace()).join(" ")
}

impl<'a> RouteNodes<'a> {
    /// Adds a hop of the `flow` with this number, and tells whether it is new.
    pub(super) fn add_hop(
        &mut self,
        flow: usize,
        names: [&'a str; 2],
        places: &[Field<'a>],
    ) -> bool {
        let [from, to] = [0, 1].map(|end| self.add_node(flow, names[end], &places[end]));
        let is_new = self.hops.insert([from, to]);
        if is_new {
            self.nodes[from].after.push(to);
            self.nodes[to].before.push(from);
        }
        is_new
    }

    fn add_node(&mut self, flow: usize, name: &'a str, place: &Field<'a>) -> usize {
        let node = *self.index.entry(name).or_insert_with(|| {
            self.nodes.push(RouteNode {
                name,
                first_place: place.clone(),
                only_flow: Some(flow),
                before: Vec::new(),
                after: Vec::new(),
            });
            self.nodes.len() - 1
        });
        self.nodes[node].only_flow.take_if(|only| *only != flow);
        node
    }

    /// Refuses the slips that are all but certain, and warns of the likely ones.
    pub(super) fn check(&self) -> Result<Vec<Remark>> {
        self.ensure_spelt_alike()?;
        self.ensure_parted_alike()?;

        let lone = self.nodes.iter().filter(|node| node.only_flow.is_some());
        let slips = lone.filter_map(|node| Some((node, self.likely_meant(node)?)));
        let mut warnings = Vec::new();
        for (node, meant) in slips.take(WARNINGS) {
            let warning = node.first_place.error(format!(
                "only this flow passes through {:?}, and so shares no link there. Did you mean \
                 {meant:?}? If not, list the links, with `from` and `to`",
                node.name
            ));
            warnings.push(Remark::Warning(warning.to_string()));
        }
        Ok(warnings)
    }

    fn ensure_spelt_alike(&self) -> Result<()> {
        let mut spellings = HashMap::new();
        for node in &self.nodes {
            let Some(other) = spellings.insert(as_seen(node.name), node.name) else {
                continue;
            };
            let how = if other.to_lowercase() == node.name.to_lowercase() {
                "in letter case".to_owned()
            } else {
                let [own, other] = [node.name, other].map(str::escape_default);
                format!("in how their characters are stored, {own} and {other}")
            };
            return Err(node.first_place.error(format!(
                "the nodes {:?} and {other:?} differ only {how}; spell them alike. If they are \
                 two nodes, list the links, with `from` and `to`",
                node.name
            )));
        }
        Ok(())
    }

    /// A space may be inside a name in one route, and between two names in another.
    fn ensure_parted_alike(&self) -> Result<()> {
        for node in self.nodes.iter().filter(|node| node.name.contains(' ')) {
            let words = node.name.split_whitespace();
            let parts: Option<Vec<_>> = words.map(|word| self.index.get(word).copied()).collect();
            let is_route = |parts: Vec<usize>| {
                let mut pairs = parts.windows(2);
                pairs.all(|pair| self.hops.contains(&[pair[0], pair[1]]))
            };
            if parts.is_some_and(is_route) {
                return Err(node.first_place.error(format!(
                    "{:?} is one node here, and several in another route; put -> between the \
                     nodes of every route",
                    node.name
                )));
            }
        }
        Ok(())
    }

    /// A node with a near name that a flow through `node` would have shared a link at.
    fn likely_meant(&self, node: &RouteNode) -> Option<&'a str> {
        let before = &self.nodes[*node.before.first()?];
        let after = &self.nodes[*node.after.first()?];
        let beside = before.after.iter().take(COMPARED);
        let mut beside = beside.chain(after.before.iter().take(COMPARED));
        let letters = |name: &str| as_seen(name).replace(|c: char| !c.is_alphanumeric(), "");
        let own = letters(node.name);

        let meant = beside.find(|&&index| {
            let other = &self.nodes[index];
            if other.name == node.name || other.name.len().abs_diff(node.name.len()) > 4 {
                return false;
            }
            // SW1 and SW2 are mostly two switches, unless one would do the other's whole job.
            let theirs = letters(other.name);
            let stem = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "#");
            let is_numbered = own != theirs && stem(&own) == stem(&theirs);
            let is_parallel = || before.after.contains(&index) && after.before.contains(&index);
            strsim::osa_distance(&own, &theirs) <= 1
                && own.chars().count() > 1
                && (!is_numbered || is_parallel())
        });
        meant.map(|&index| self.nodes[index].name)
    }
}
