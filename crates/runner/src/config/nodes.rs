//! Links by their nodes, spelt out as plain links: their names, the reverse of a duplex link, and
//! the links that routes imply.

use std::collections::HashMap;

use super::document::{ConfigNode, Value};
use super::field::Field;
use super::names;
use super::slips::RouteNodes;
use super::traces::Traces;
use crate::error::Result;
use crate::limits;

/// The name of a node. Some tools number theirs.
pub(super) fn name<'a>(field: &Field<'a>) -> Result<&'a str> {
    if matches!(field.node.value, Value::Integer(_)) {
        return Err(field.error("a node's name is text; put the number in quotes"));
    }
    names::name(field)
}

/// The nodes of a `link`, if it names them.
pub(super) fn ends<'a>(link: &Field<'a>) -> Result<Option<[&'a str; 2]>> {
    if link.get("from").or(link.get("to")).is_none() {
        return match link.get("duplex") {
            Some(duplex) => Err(duplex.error("needs the link's nodes; add `from` and `to`")),
            None => Ok(None),
        };
    }
    let from = name(&link.require("from")?)?;
    let to = link.require("to")?;
    if name(&to)? == from {
        return Err(to.error(format!(
            "the link leads from {from:?} to itself; name another node"
        )));
    }
    Ok(Some([from, name(&to)?]))
}

/// The nodes of a route.
pub(super) fn route<'a>(list: &Field<'a>) -> Result<Vec<Field<'a>>> {
    let items = list.items(limits::PATH_LINKS + 1)?;
    if items.len() < 2 {
        return Err(list.error("needs at least two nodes, as in [\"ES1\", \"SW1\", \"ES2\"]"));
    }
    Ok(items)
}

/// Whether a `list` in a `flow`'s `multicast` is of nodes. Then it starts where the flow does.
pub(super) fn is_route(flow: &Field, list: &Field) -> bool {
    fn first(node: &ConfigNode) -> Option<&str> {
        node.items().first()?.as_text()
    }
    let start = flow
        .node
        .get("route")
        .or(flow.node.get("from"))
        .and_then(first);
    start.is_some() && start == first(list.node)
}

/// Whether the links of a config are known only once they are spelt out.
pub(super) fn are_used(root: &ConfigNode) -> bool {
    let any_has = |section, key| {
        root.entries_of(section)
            .iter()
            .any(|entry| entry.get(key).is_some())
    };
    any_has("link", "from") || any_has("link", "to") || any_has("flow", "route")
}

/// All links of a config that [uses nodes](are_used).
pub(super) fn spell_out(root: &Field, traces: &Traces) -> Result<Vec<ConfigNode>> {
    let mut written = root
        .optional("link", |list| list.items(limits::LINKS))?
        .unwrap_or_default();
    written.retain(|link| !matches!(&link.node.value, Value::Table(keys) if keys.is_empty()));
    if !written
        .iter()
        .any(|link| link.get("from").or(link.get("to")).is_some())
    {
        return implied(root, &written, traces);
    }
    let duplex_by_default = root
        .get("link_defaults")
        .and_then(|defaults| defaults.get("duplex"));
    let mut links = Vec::new();
    for link in &written {
        let mut forward = link.node.clone();
        let Some([from, to]) = ends(link)? else {
            links.push(forward);
            continue;
        };
        forward.remove("duplex");
        let mut backward = forward.clone();
        if forward.get("name").is_none() {
            forward.insert_text("name", &format!("{from}-{to}"));
        }
        links.push(forward);
        let duplex = link.get("duplex").or(duplex_by_default.clone());
        if duplex.map_or(Ok(false), |duplex| duplex.flag())? {
            set_ends(&mut backward, [to, from]);
            links.push(backward);
        }
    }
    Ok(links)
}

fn set_ends(link: &mut ConfigNode, [from, to]: [&str; 2]) {
    link.insert_text("name", &format!("{from}-{to}"));
    link.insert_text("from", from);
    link.insert_text("to", to);
}

/// The `written` links, and then one for each further hop of the routes. A written link that has a
/// hop's name is that hop.
fn implied(root: &Field, written: &[Field], traces: &Traces) -> Result<Vec<ConfigNode>> {
    if let Some(link) = written.iter().find(|link| link.get("name").is_none()) {
        return Err(link.error(
            "the flows' routes make their own links; write [link_defaults] to set what all of \
             them have, or name this link after its hop, as in \"ES1-SW1\"",
        ));
    }
    let mut links: Vec<_> = written.iter().map(|link| link.node.clone()).collect();
    let named = written
        .iter()
        .map(|link| link.node.get("name").and_then(ConfigNode::as_text));
    let index: HashMap<_, _> = named.zip(0..).collect();
    let mut nodes = RouteNodes::default();
    let flows = root.require("flow")?.items(limits::FLOWS)?;
    for (number, mut flow) in flows.into_iter().enumerate() {
        if let Some(name) = flow.node.get("name").and_then(ConfigNode::as_text) {
            flow.path = format!("flow.{name}");
        }
        let mut routes = Vec::from_iter(flow.get("route"));
        if let Some(table) = flow.get("multicast") {
            let lists = table.entries()?.map(|entry| entry.1);
            routes.extend(lists.filter(|list| is_route(&flow, list)));
        }
        for list in &routes {
            for pair in route(list)?.windows(2) {
                let hop = [name(&pair[0])?, name(&pair[1])?];
                if hop[0] == hop[1] {
                    return Err(
                        pair[1].error(format!("the node {:?} follows itself; remove one", hop[0]))
                    );
                }
                if !nodes.add_hop(number, hop, pair) {
                    continue;
                }
                if links.len() > limits::LINKS {
                    return Err(pair[1].error(format!(
                        "the routes make more links than the limit of {}; use fewer",
                        limits::LINKS
                    )));
                }
                let own = index.get(&Some(hop.join("-").as_str())).copied();
                let own = own.filter(|&own: &usize| links[own].get("from").is_none());
                let place = own.unwrap_or(links.len());
                if own.is_none() {
                    links.push(ConfigNode::new(
                        Value::Table(Vec::new()),
                        pair[1].node.place,
                    ));
                }
                set_ends(&mut links[place], hop);
            }
        }
    }
    for warning in nodes.check()? {
        traces.remark(warning);
    }
    Ok(links)
}
