//! The links that a flow crosses: by its `path`, its `route`, or `from` and `to`, with `multicast`.

use std::collections::{HashMap, HashSet};

use super::field::Field;
use super::graph::{NodeGraph, ShortestRoutes};
use super::links::Links;
use super::{names, nodes};
use crate::error::Result;
use crate::limits;
use crate::text::suggestion;

/// The way to one destination.
pub(super) struct Destination<'a> {
    /// Empty for the first.
    pub(super) key: &'a str,
    pub(super) path: Vec<usize>,
    /// How many of its first links an earlier destination's path has too.
    pub(super) shared: usize,
}

pub(super) struct Router<'a> {
    links: &'a Links<'a>,
    graph: NodeGraph<'a>,
    /// By the node that they start at.
    shortest: HashMap<usize, ShortestRoutes>,
}

impl<'a> Router<'a> {
    pub(super) fn new(links: &'a Links<'a>) -> Self {
        let mut graph = NodeGraph::default();
        for (index, link) in links.links.iter().enumerate() {
            if let Some([from, to]) = &link.ends {
                graph.add_link(index, [from, to]);
            }
        }
        Self {
            links,
            graph,
            shortest: HashMap::new(),
        }
    }

    /// At least one.
    pub(super) fn destinations<'f>(&mut self, flow: &Field<'f>) -> Result<Vec<Destination<'f>>> {
        let ends = flow.optional("to", |list| list.items(limits::DESTINATIONS))?;
        let mut paths = match (flow.get("path"), flow.get("route"), &ends) {
            (Some(_), Some(route), _) => {
                return Err(route.error("the flow has a `path` too; keep one of the two"));
            }
            (Some(path), None, _) => vec![("", self.by_links(&path)?, path)],
            (None, Some(route), _) => vec![("", self.by_nodes(&route)?, route)],
            (None, None, Some(ends)) => self.by_ends(flow, ends)?,
            (None, None, None) => vec![("", self.only_link(flow)?, flow.clone())],
        };
        if let Some(table) = flow.get("multicast") {
            for (key, list) in table.entries()? {
                let path = if nodes::is_route(flow, &list) {
                    self.by_nodes(&list)?
                } else {
                    self.by_links(&list)?
                };
                paths.push((names::checked(key, &list)?, path, list));
            }
        }
        if flow.get("path").or(flow.get("route")).is_some() {
            self.ensure_ends_agree(flow, &paths)?;
        }
        self.join(paths)
    }

    fn only_link(&self, flow: &Field) -> Result<Vec<usize>> {
        if flow.get("from").is_some() {
            return Err(flow.error("has `from`, and the key `to` is missing; add its destination"));
        }
        if self.links.links.len() == 1 {
            return Ok(vec![0]);
        }
        let mend = match self.graph.names[..] {
            [from, to, ..] => {
                format!("add one, or a `route`, or ends such as from = {from:?} and to = {to:?}")
            }
            _ => format!("add one, such as {}", self.example()),
        };
        Err(flow.error(format!(
            "the key `path` is missing, and there are several links; {mend}"
        )))
    }

    fn example(&self) -> String {
        let links = self.links.links.iter().take(2);
        let names: Vec<_> = links.map(|link| format!("{:?}", link.name)).collect();
        format!("path = [{}]", names.join(", "))
    }

    fn by_links(&self, list: &Field) -> Result<Vec<usize>> {
        let items = list.items(limits::PATH_LINKS)?;
        if items.is_empty() {
            return Err(list.error(format!(
                "needs at least one link, such as {}",
                self.example()
            )));
        }
        let find = |item: &Field| self.links.find(item.text()?, item);
        let path: Vec<_> = items.iter().map(find).collect::<Result<_>>()?;
        self.ensure_distinct(&path, &items)?;
        Ok(path)
    }

    fn by_nodes(&self, list: &Field) -> Result<Vec<usize>> {
        let items = nodes::route(list)?;
        let mut path = Vec::new();
        for pair in items.windows(2) {
            let from = self.node(&pair[0])?;
            let to = self.node(&pair[1])?;
            let hop = || {
                format!(
                    "from {:?} to {:?}",
                    self.graph.names[from], self.graph.names[to]
                )
            };
            let mut links = self.graph.links_between(from, to);
            let Some(link) = links.next() else {
                let mend = match self.graph.links_between(to, from).next() {
                    Some(_) => "one leads the other way, so set duplex = true there, or add a link",
                    None => "add that link, or mend the route",
                };
                return Err(pair[1].error(format!("no link leads {}; {mend}", hop())));
            };
            if links.next().is_some() {
                let reason = format!(
                    "several links lead {}; name the flow's links in `path`",
                    hop()
                );
                return Err(pair[1].error(reason));
            }
            path.push(link);
        }
        self.ensure_distinct(&path, &items[1..])?;
        Ok(path)
    }

    fn by_ends<'f>(&mut self, flow: &Field<'f>, ends: &[Field<'f>]) -> Result<Vec<KeyedPath<'f>>> {
        let from = self.node(&flow.require("from")?)?;
        if ends.is_empty() {
            return Err(flow.require("to")?.error("is empty; name a destination"));
        }
        let mut paths = Vec::new();
        for end in ends {
            let to = self.node(end)?;
            let routes = self
                .shortest
                .entry(from)
                .or_insert_with(|| self.graph.shortest_from(from));
            let path = routes.to(to);
            let [start, goal] = [from, to].map(|node| self.graph.names[node]);
            if from == to {
                return Err(end.error(format!(
                    "{goal:?} is also the flow's `from`; name another node"
                )));
            }
            if path.is_empty() {
                return Err(end.error(format!(
                    "no route leads from {start:?} to {goal:?}; add a link, or set duplex = true \
                     where a cable is used both ways"
                )));
            }
            if path.len() > limits::PATH_LINKS {
                let limit = limits::PATH_LINKS;
                return Err(end.error(format!(
                    "the route to {goal:?} is over the limit of {limit} links; shorten it"
                )));
            }
            paths.push((nodes::name(end)?, path, end.clone()));
        }
        Ok(paths)
    }

    fn node(&self, field: &Field) -> Result<usize> {
        let name = nodes::name(field)?;
        self.graph.node(name).ok_or_else(|| {
            let mend = if self.graph.names.is_empty() {
                "give the links their `from` and `to`".to_owned()
            } else {
                suggestion(name, self.graph.names.iter().copied())
            };
            field.error(format!(
                "unknown node: no link leads from or to {name:?}; {mend}"
            ))
        })
    }

    /// Each link of the `path` is written at one of the `items`.
    fn ensure_distinct(&self, path: &[usize], items: &[Field]) -> Result<()> {
        let mut seen = HashSet::new();
        match path.iter().position(|link| !seen.insert(link)) {
            Some(place) => Err(items[place].error(format!(
                "the link {:?} is repeated, and a path crosses none twice; remove one",
                self.links.links[path[place]].name
            ))),
            None => Ok(()),
        }
    }

    /// Tables often give a flow's ends beside its route. They must then be its ends.
    fn ensure_ends_agree(&self, flow: &Field, paths: &[KeyedPath]) -> Result<()> {
        let end =
            |link: usize, side: usize| Some(self.links.links[link].ends.as_ref()?[side].as_str());
        for (side, key, verb) in [(0, "from", "starts"), (1, "to", "ends")] {
            for field in flow
                .optional(key, |list| list.items(limits::DESTINATIONS))?
                .unwrap_or_default()
            {
                let name = nodes::name(&field)?;
                let mut links = paths
                    .iter()
                    .map(|(_, path, _)| path[side * (path.len() - 1)]);
                if !links.any(|link| end(link, side) == Some(name)) {
                    return Err(field.error(format!(
                        "no route of this flow {verb} at {name:?}; mend the route, or remove it to get the shortest"
                    )));
                }
            }
        }
        Ok(())
    }

    /// Finds what the `paths` share, and makes sure that they are a tree.
    fn join<'f>(&self, paths: Vec<KeyedPath<'f>>) -> Result<Vec<Destination<'f>>> {
        let mut crossed = HashMap::new();
        let mut keys = HashSet::new();
        let mut destinations: Vec<Destination> = Vec::new();
        for (key, path, field) in paths {
            if !keys.insert(key) {
                return Err(field.error(format!("the destination {key:?} is repeated; remove one")));
            }
            let before = |place: usize| place.checked_sub(1).map(|place| path[place]);
            let is_shared = |&place: &usize| crossed.get(&path[place]) == Some(&before(place));
            let shared = (0..path.len()).take_while(is_shared).count();
            for (place, &link) in path.iter().enumerate().skip(shared) {
                if crossed.insert(link, before(place)).is_some() {
                    return Err(field.error(format!(
                        "this branch rejoins an earlier path of its flow at the link {:?}, and \
                         paths that have parted may not meet again. Give it the same links up to \
                         there, or make it a flow of its own",
                        self.links.links[link].name
                    )));
                }
            }
            let key = if destinations.is_empty() { "" } else { key };
            destinations.push(Destination { key, path, shared });
        }
        Ok(destinations)
    }
}

/// A destination's key, the links to it, and where those are written.
type KeyedPath<'a> = (&'a str, Vec<usize>, Field<'a>);
