//! `[[flow]]` and `[[class]]`.

use std::collections::{BTreeSet, HashMap, HashSet};

use fluidgps_engine::Envelope;
use fluidgps_engine::SharedSort;
use fluidgps_traffic::Model;

use super::field::Field;
use super::links::Links;
use super::names::{self, Names};
use super::process::{self, Context, ProcessKind, ProcessRole};
use super::{curves, schedulers};
use crate::error::Result;
use crate::limits;
use crate::scenario::{Class, Curve, Flow, greedy_from};
use crate::text::suggestion;
use crate::units::Dimension::{Data, Time};

const FLOW_KEYS: [&str; 14] = [
    "name",
    "path",
    "count",
    "weight",
    "priority",
    "parent",
    "envelope",
    "source",
    "shape",
    "packet_size",
    "max_packet",
    "claim",
    "delay_target",
    "backlog_target",
];

/// The tables that the classes, and the flows, are written in.
type ConfigTables<'a> = [Vec<Field<'a>>; 2];

pub(super) fn read<'a>(
    root: &Field<'a>,
    links: &Links,
    context: &Context,
) -> Result<(Vec<Class>, Vec<Flow>, ConfigTables<'a>)> {
    let mut taken = HashSet::new();
    let class_fields = named(
        root,
        "class",
        &["name", "weight", "priority", "parent", "scheduler"],
        limits::CLASSES,
        &mut taken,
    )?;
    let flow_fields = named(root, "flow", &FLOW_KEYS, limits::FLOWS, &mut taken)?;
    if flow_fields.is_empty() {
        return Err(root.error("has no flow; add a [[flow]] with a name"));
    }
    let class_fields = parents_first(&class_fields)?;
    let index: ClassIndex = class_fields
        .iter()
        .enumerate()
        .map(|(index, class)| (class.0, index))
        .collect();

    let mut flows = Vec::new();
    let mut members = 0;
    let mut pieces = 0;
    for (name, field) in &flow_fields {
        if let Some(class) = parent(field, &index)? {
            schedulers::ensure_served(
                field,
                &class_fields[class],
                links.path(field)?.iter().map(|&link| &links.links[link]),
            )?;
        }
        let flow = read_flow(name, field, &index, links, context)?;
        let claimed = flow.claim.as_ref().map_or(0, |claim| claim.pieces().len());
        members += flow.count * flow.path.len();
        pieces += flow.count
            * (claimed
                + flow
                    .given_envelope()
                    .map_or(0, |envelope| envelope.pieces().len()));
        if members > limits::FLOWS || (pieces > limits::ALL_PIECES && context.draws_paths) {
            let limits = format!(
                "{} flows, each counted at all its links, or of {} pieces in all their curves",
                limits::FLOWS,
                limits::ALL_PIECES
            );
            return Err(field.error(format!(
                "takes the config over the limit of {limits}; lower a count"
            )));
        }
        flows.push(flow);
    }

    let names = Names::new(&flows);
    for (name, field) in &flow_fields {
        if let Some((other, _)) = names
            .numbered(name)
            .filter(|&(other, member)| member < flows[other].count)
        {
            return Err(field.error(format!(
                "duplicate name: {:?} has a member called so; rename one",
                flows[other].name
            )));
        }
    }
    let classes = read_classes(&class_fields, &index, &flows, links)?;
    Ok((
        classes,
        flows,
        [class_fields, flow_fields].map(|fields| fields.into_iter().map(|named| named.1).collect()),
    ))
}

/// A class is at every link that one of its flows crosses.
fn read_classes(
    fields: &[Named],
    index: &ClassIndex,
    flows: &[Flow],
    links: &Links,
) -> Result<Vec<Class>> {
    let mut crossed = vec![BTreeSet::<usize>::new(); fields.len()];
    let mut has_child = vec![false; fields.len()];
    for (class, flow) in flows.iter().filter_map(|flow| Some((flow.parent?, flow))) {
        crossed[class].extend(&flow.path);
        has_child[class] = true;
    }
    let mut classes = Vec::new();
    for (class, (name, field)) in fields.iter().enumerate().rev() {
        if !has_child[class] {
            return Err(field.error(format!(
                "this class is empty; give a flow parent = {name:?}, or remove it"
            )));
        }
        let parent = parent(field, index)?;
        let own = Vec::from_iter(std::mem::take(&mut crossed[class]));
        classes.push(Class {
            name: (*name).to_owned(),
            weight: links.weight(field, &own)?,
            priority: schedulers::priority(field)?,
            is_fifo: schedulers::is_fifo(field)?,
            parent,
        });
        if let Some(parent) = parent {
            crossed[parent].extend(own);
            has_child[parent] = true;
        }
    }
    classes.reverse();
    Ok(classes)
}

type Named<'a> = (&'a str, Field<'a>);
type ClassIndex<'a> = HashMap<&'a str, usize>;

/// The tables of a `section`, each known from here on by its name.
fn named<'a>(
    root: &Field<'a>,
    section: &str,
    keys: &[&str],
    limit: usize,
    taken: &mut HashSet<&'a str>,
) -> Result<Vec<Named<'a>>> {
    let tables = root
        .optional(section, |list| list.items(limit))?
        .unwrap_or_default();
    let name_table = |mut table: Field<'a>| {
        let name = table.optional("name", names::name)?;
        table.path = name.map_or(section.to_owned(), |name| format!("{section}.{name}"));
        table.allow(keys)?;
        let field = table.require("name")?;
        let name = name.unwrap_or("");
        if !taken.insert(name) {
            return Err(field.error(format!(
                "duplicate name {name:?}; give each flow and class its own"
            )));
        }
        Ok((name, table))
    };
    tables.into_iter().map(name_table).collect()
}

fn parent(field: &Field, classes: &ClassIndex) -> Result<Option<usize>> {
    field.optional("parent", |field| {
        let name = field.text()?;
        classes.get(name).copied().ok_or_else(|| {
            let mut known: Vec<_> = classes.keys().copied().collect();
            known.shared_sort();
            field.error(format!(
                "unknown parent: no [[class]] is named {name:?}; {}",
                suggestion(name, known)
            ))
        })
    })
}

fn parents_first<'a>(classes: &[Named<'a>]) -> Result<Vec<Named<'a>>> {
    let index: ClassIndex = classes
        .iter()
        .enumerate()
        .map(|(index, class)| (class.0, index))
        .collect();
    let parents: Vec<_> = classes
        .iter()
        .map(|class| parent(&class.1, &index))
        .collect::<Result<_>>()?;
    let mut order = Vec::new();
    for (class, (_, field)) in classes.iter().enumerate() {
        let ancestors = || std::iter::successors(Some(class), |&class| parents[class]);
        let depth = ancestors().take(limits::DEPTH + 1).count();
        if depth > limits::DEPTH {
            let mut seen = HashSet::new();
            let field = field.require("parent")?;
            let Some(again) = ancestors().position(|class| !seen.insert(class)) else {
                return Err(field.error(format!(
                    "is nested deeper than the limit of {}; flatten it",
                    limits::DEPTH
                )));
            };
            let chain: Vec<_> = ancestors()
                .take((again + 1).min(20))
                .map(|class| classes[class].0)
                .collect();
            return Err(field.error(format!(
                "the parents form a cycle, {}; remove one `parent`",
                chain.join(" -> ")
            )));
        }
        order.push((depth, class));
    }
    order.shared_sort();
    Ok(order
        .into_iter()
        .map(|(_, class)| classes[class].clone())
        .collect())
}

fn read_flow(
    name: &str,
    field: &Field,
    classes: &ClassIndex,
    links: &Links,
    context: &Context,
) -> Result<Flow> {
    let path = links.path(field)?;
    let parent = parent(field, classes)?;
    let context = &Context {
        in_packets: path
            .iter()
            .any(|&link| links.links[link].scheduler.sends_packets()),
        ..*context
    };
    let count = field.optional("count", |count| count.whole(0, limits::FLOWS as u64))?;
    let read_envelope = |field: &Field| curves::envelope(field, context.horizon);
    let envelope = field.optional("envelope", |field| {
        curves::given_or_fitted(field, read_envelope)
    })?;
    let max_packet = field.optional("max_packet", |size| size.positive(Data))?;
    let packet_size = packet_size(field, envelope.as_ref(), max_packet, context)?;
    Ok(Flow {
        name: name.to_owned(),
        count: count.unwrap_or(1) as usize,
        numbered: count.is_some(),
        weight: links.weight(field, &path)?,
        priority: schedulers::priority(field)?,
        source: source(field, envelope.as_ref(), [packet_size, max_packet], context)?,
        claim: field.optional("claim", curves::service_curve)?,
        delay_target: field.optional("delay_target", |target| target.positive(Time))?,
        backlog_target: field.optional("backlog_target", |target| target.positive(Data))?,
        start: 0.0,
        path,
        parent,
        envelope,
        packet_size,
        max_packet,
    })
}

/// The size that a flow's arrivals are cut to. A source that only stands for "as much as is
/// allowed" has no packets of its own, and sends the largest that are declared.
fn packet_size(
    flow: &Field,
    envelope: Option<&Curve<Envelope>>,
    max_packet: Option<f64>,
    context: &Context,
) -> Result<Option<f64>> {
    if let Some(field) = flow.get("packet_size") {
        let size = field.positive(Data)?;
        if max_packet.is_some_and(|largest| size > largest) {
            return Err(
                field.error("is above the flow's max_packet; lower it, or remove one of the two")
            );
        }
        return Ok(Some(size));
    }
    let is_made_up = |source: Field| {
        let kind = source.get("kind").unwrap_or(source);
        ["greedy", "adversary", "saturated"]
            .into_iter()
            .any(|word| kind.is_word(word))
    };
    // No packet can be above the least burst.
    let burst = envelope
        .and_then(Curve::given)
        .map(|given| given.at(0.0))
        .filter(|&burst| burst > 0.0);
    let largest =
        max_packet.filter(|_| context.in_packets && flow.get("source").is_none_or(is_made_up));
    Ok(largest.map(|largest| largest.min(burst.unwrap_or(f64::INFINITY))))
}

/// The arrivals: the flow's process, cut into packets and shaped as it asks.
fn source(
    flow: &Field,
    envelope: Option<&Curve<Envelope>>,
    [packet_size, max_packet]: [Option<f64>; 2],
    context: &Context,
) -> Result<Model> {
    // Bounds need only the largest packet, so with that declared the source does not matter to
    // them.
    let needs_packets = context.in_packets && (context.draws_paths || max_packet.is_none());
    let given = envelope.and_then(Curve::given);
    let fitted = matches!(envelope, Some(Curve::Fitted));
    let context = Context {
        draws_paths: context.draws_paths || needs_packets || fitted,
        ..*context
    };
    let (mut model, mut kind) = match (flow.get("source"), given) {
        (Some(field), _) => process::read(&field, ProcessRole::Source(given), &context)?,
        (None, Some(envelope)) => (Model::greedy(envelope), ProcessKind::Compliant),
        (None, None)
            if !fitted
                && (!context.draws_paths
                    || (packet_size.is_some() && context.horizon.is_none())) =>
        {
            (Model::saturated(), ProcessKind::Saturated(0.0))
        }
        (None, None) => {
            return Err(flow.error(
                "has no source, so it is `greedy`, which needs an envelope in numbers; add a \
                 source or an envelope",
            ));
        }
    };
    let shape = flow.require("shape")?;
    let mut shaper = match shape.flag()? {
        true => Some(
            given
                .ok_or_else(|| shape.error("needs an envelope in numbers to shape to; add one"))?,
        ),
        false => None,
    };
    if let (ProcessKind::Saturated(start), Some(envelope)) = (kind, shaper) {
        model = greedy_from(start, envelope)?;
        kind = ProcessKind::Compliant;
        shaper = None;
    }
    let saturated = matches!(kind, ProcessKind::Saturated(_));
    if saturated && fitted {
        return Err(flow.error("a saturated source has no envelope to fit; remove the envelope"));
    }
    if let Some(size) = packet_size.filter(|_| !saturated) {
        model = flow.accept(model.cut_into_packets(size))?;
        process::ensure_advances(flow, &model, &context)?;
        // Cutting delays some bits more than others, which could take them over the envelope.
        shaper = shaper.or(given.filter(|_| kind == ProcessKind::Compliant));
    }
    if needs_packets && packet_size.or(model.largest_packet()).is_none() {
        return Err(flow.error(
            "is a fluid, and a packet scheduler takes only packets; add packet_size = \
                 \"1500 B\" to cut it",
        ));
    }
    match shaper {
        Some(envelope) if needs_packets || packet_size.is_some() => {
            let mend = |invalid| {
                flow.error(format!(
                    "{invalid}; raise the burst, or set a smaller packet_size"
                ))
            };
            model.shaped_in_packets(envelope).map_err(mend)
        }
        Some(envelope) => Ok(model.shaped(envelope)),
        None => Ok(model),
    }
}
