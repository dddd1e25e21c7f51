//! `buffer`, of a link, a class or a flow.

use fluidgps_engine::Buffer;

use super::field::Field;
use super::traces::Traces;
use crate::error::{Remark, Result};
use crate::scenario::{Buffers, Flow, QueueOwner, Scenario, Scheduler};
use crate::units::Dimension::Data;

const PACKET_UNITS: [&str; 5] = ["packets", "packet", "pkts", "pkt", "p"];

/// An amount of data, or `"N packets"`.
fn one(field: &Field) -> Result<Buffer> {
    let text = field.node.as_text().unwrap_or("").trim().to_lowercase();
    let Some(number) = PACKET_UNITS.iter().find_map(|unit| text.strip_suffix(unit)) else {
        return field.amount(Data).map(Buffer::Bits);
    };
    let packets = number.trim().parse().map(Buffer::Packets);
    packets.map_err(|_| {
        field.error(
            "must be a whole number of packets that is not negative, such as \"100 packets\"",
        )
    })
}

/// The `buffer` of an `owner`: one, or a table whose keys `key_of` reads.
pub(super) fn read(owner: &Field, key_of: impl Fn(&str, &Field) -> Result<i64>) -> Result<Buffers> {
    let mut buffers = Buffers::default();
    match owner.get("buffer") {
        Some(table) if table.is_table() => {
            for (key, entry) in table.entries()? {
                buffers.by_key.push((key_of(key, &entry)?, one(&entry)?));
            }
        }
        Some(field) => buffers.all = Some(one(&field)?),
        None => {}
    }
    Ok(buffers)
}

pub(super) fn of_link(link: &Field, scheduler: Scheduler) -> Result<Buffers> {
    let buffers = read(link, |key, entry| {
        match key.parse() {
        Ok(priority) if scheduler.is_fifo() => Ok(priority),
        Ok(_) => Err(entry.error("only a fifo link has a queue for each priority; give one buffer for all queues, or give each flow its own")),
        Err(_) => Err(entry.error("is no priority; write buffer = \"64 kB\", or on a fifo link buffer = { 0 = \"64 kB\", 7 = \"4 kB\" }")),
    }
    })?;
    let mut all = buffers
        .all
        .iter()
        .chain(buffers.by_key.iter().map(|own| &own.1));
    if !scheduler.sends_packets() && all.any(|buffer| matches!(buffer, Buffer::Packets(_))) {
        return Err(link.require("buffer")?.error(counts_fluid("this link")));
    }
    Ok(buffers)
}

fn counts_fluid(link: &str) -> String {
    format!(
        "counts packets, but {link} is a fluid; give the buffer in bytes, or the link a packet scheduler"
    )
}

/// Refuses buffers that cannot work, and lets saturated flows fill theirs. The fields are those of
/// the scenario's `classes` and `flows`.
pub(super) fn settle(
    scenario: &mut Scenario,
    [classes, flows]: [&[Field]; 2],
    compares: bool,
    traces: &Traces,
) -> Result<()> {
    for (class, field) in scenario.classes.iter().zip(classes) {
        if class.buffer.is_given() && !class.is_fifo {
            return Err(field.require("buffer")?.error("this class is no queue, but shares among its flows' own; give the buffer to those, or add scheduler = \"fifo\""));
        }
    }
    let has_buffer = |flow: &Flow| {
        flow.path
            .iter()
            .any(|&link| scenario.buffer(flow, link).is_some())
    };
    scenario.has_buffers = scenario.flows.iter().any(has_buffer);
    for (index, field) in flows.iter().enumerate() {
        if !compares {
            ensure_used(scenario, index, field)?;
        }
        if scenario.has_buffers {
            ensure_workable(scenario, &scenario.flows[index], field, classes)?;
        }
    }
    if !scenario.has_buffers {
        return Ok(());
    }
    if let Some(warning) = scenario
        .flows
        .iter()
        .find_map(|flow| too_small(scenario, flow))
    {
        traces.remark(Remark::Warning(warning));
    }
    for (index, field) in flows.iter().enumerate() {
        let flow = &scenario.flows[index];
        if flow.is_saturated() {
            let source = field.accept(scenario.fitting_first_buffer(flow, flow.source.clone()))?;
            if field.get("source").is_some() && !source.is_saturated() {
                traces.remark(Remark::Note("a saturated source with a buffer offers twice its link's rate, so its loss means nothing".to_owned()));
            }
            scenario.flows[index].source = source;
        }
    }
    Ok(())
}

/// A flow's buffer needs a queue of its own somewhere.
fn ensure_used(scenario: &Scenario, index: usize, field: &Field) -> Result<()> {
    let Some(buffer) = field.get("buffer") else {
        return Ok(());
    };
    let flow = &scenario.flows[index];
    let is_own = |link: usize| scenario.queue_owner(flow, link) == QueueOwner::Flow;
    let mut links = scenario.flows[scenario.destinations(index)]
        .iter()
        .flat_map(|own| &own.path);
    let mut named = flow.buffer.by_key.iter().map(|own| own.0 as usize);
    if links.any(|&link| is_own(link)) && named.all(is_own) {
        return Ok(());
    }
    Err(buffer.error("the flow waits in a FIFO queue, and has none of its own; give the buffer to its link, or to its class"))
}

fn ensure_workable(
    scenario: &Scenario,
    flow: &Flow,
    field: &Field,
    classes: &[Field],
) -> Result<()> {
    let is_fluid = |&link: &usize| !scenario.links[link].scheduler.sends_packets();
    for (place, &link) in flow.path.iter().enumerate().filter(|own| is_fluid(own.1)) {
        let Some(buffer) = scenario.buffer(flow, link) else {
            continue;
        };
        let name = &scenario.links[link].name;
        if matches!(buffer, Buffer::Packets(_)) {
            let owner = match scenario.queue_owner(flow, link) {
                QueueOwner::Class(class) => &classes[class],
                QueueOwner::Flow | QueueOwner::Priority(_) => field,
            };
            return Err(owner
                .require("buffer")?
                .error(counts_fluid(&format!("the link {name:?}"))));
        }
        if let Some(&later) = flow.path[place..].iter().find(|link| !is_fluid(link)) {
            let later = &scenario.links[later].name;
            return Err(field.error(format!(
                "its buffer at the fluid link {name:?} would cut its packets, which the link {later:?} needs whole; give {name:?} a packet scheduler, or no buffer"
            )));
        }
    }
    Ok(())
}

/// Of the first buffer on a flow's path that its largest packet can never enter.
fn too_small(scenario: &Scenario, flow: &Flow) -> Option<String> {
    let largest = flow.largest_packet();
    let is_too_small = |&&link: &&usize| match scenario.buffer(flow, link) {
        Some(Buffer::Bits(bits)) => bits < largest && largest.is_finite(),
        Some(Buffer::Packets(packets)) => packets == 0,
        None => false,
    };
    let link = &scenario.links[*flow
        .path
        .iter()
        .filter(|_| flow.count > 0)
        .find(is_too_small)?];
    let fate = if link.scheduler.sends_packets() {
        "dropped"
    } else {
        "cut"
    };
    Some(format!(
        "the buffer of {} at {} is below its largest packet, which is always {fate}, even if the link is idle; raise the buffer",
        flow.sender_name(),
        link.name
    ))
}
