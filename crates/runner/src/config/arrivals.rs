//! What a flow sends: its source, its packets and its envelope, which depend on each other.

use fluidgps_engine::Envelope;
use fluidgps_traffic::Model;

use super::curves;
use super::field::Field;
use super::process::{self, Context, ProcessKind, ProcessRole};
use crate::error::Result;
use crate::scenario::{Curve, PeriodicPromise, greedy_from};
use crate::units::Dimension::Data;

/// All sizes include the overhead.
pub(super) struct FlowTraffic {
    pub(super) envelope: Option<Curve<Envelope>>,
    pub(super) source: Model,
    pub(super) periodic: Option<PeriodicPromise>,
    pub(super) packet_size: Option<f64>,
    pub(super) max_packet: Option<f64>,
    /// 0 if it is not known.
    pub(super) min_packet: f64,
    pub(super) declared_min_packet: Option<f64>,
}

pub(super) fn read(flow: &Field, context: &Context) -> Result<FlowTraffic> {
    let read_envelope = |field: &Field| curves::envelope(field, context.horizon);
    let mut envelope = flow.optional("envelope", |field| {
        curves::given_or_fitted(field, read_envelope)
    })?;
    let overhead = flow.amount_or_zero("overhead", Data)?;
    let max_packet = flow.optional("max_packet", |size| Ok(size.positive(Data)? + overhead))?;
    let packet_size = packet_size(flow, envelope.as_ref(), max_packet, overhead, context)?;
    let (source, kind) = source(flow, envelope.as_ref(), [packet_size, max_packet], context)?;

    let mut periodic = None;
    if let Some(bucket) = source.token_bucket().filter(|_| envelope.is_none()) {
        envelope = Some(Curve::Given(flow.accept(Envelope::new([bucket]))?));
        if let ProcessKind::Periodic(messages) = kind {
            periodic = Some(PeriodicPromise {
                cut: flow.optional("packet_size", |size| size.positive(Data))?,
                overhead,
                ..messages
            });
        }
    }

    // A source that stands for "as much as is allowed" stands for packets of any size too.
    let min_packet = match (packet_size, kind) {
        (Some(size), _) => flow.get("packet_size").map_or(0.0, |_| size),
        (None, ProcessKind::Compliant | ProcessKind::Saturated(_)) => 0.0,
        (None, _) => source.smallest_packet(),
    };
    let largest = packet_size
        .or(max_packet)
        .or(periodic.map(|own| own.size + overhead));
    let declared_min_packet = flow.optional("min_packet", |field| {
        let size = field.amount(Data)? + overhead;
        if largest.is_some_and(|largest| size > largest) {
            return Err(field.error("is above the flow's largest packet; lower it"));
        }
        Ok(size)
    })?;

    Ok(FlowTraffic {
        periodic,
        min_packet: min_packet.min(declared_min_packet.unwrap_or(f64::INFINITY)),
        declared_min_packet,
        envelope,
        source,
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
    overhead: f64,
    context: &Context,
) -> Result<Option<f64>> {
    if let Some(field) = flow.get("packet_size") {
        let size = field.positive(Data)? + overhead;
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
) -> Result<(Model, ProcessKind)> {
    if context.is_measured && flow.get("source").is_none() {
        return Ok((Model::constant(0.0)?, ProcessKind::Other));
    }
    // Bounds need only the largest packet, so with that declared the source does not matter to
    // them.
    let needs_packets =
        context.in_packets && !context.is_measured && (context.draws_paths || max_packet.is_none());
    let given = envelope.and_then(Curve::given);
    let fitted = matches!(envelope, Some(Curve::Fitted)) && !context.is_measured;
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
                 source or an envelope. Only `fluidgps check` can fit one to a measurement",
            ));
        }
    };
    let shape = flow.require("shape")?;
    let mut shaper = match shape.flag()? {
        // A periodic source keeps to the envelope that follows from it.
        true if envelope.is_none() && model.token_bucket().is_some() => None,
        true => Some(
            given
                .ok_or_else(|| shape.error("needs an envelope in numbers to shape to; add one"))?,
        ),
        false => None,
    };
    if let (ProcessKind::Saturated(start), Some(envelope)) = (kind, shaper) {
        model = greedy_from(start, false, envelope)?;
        kind = ProcessKind::Compliant;
        shaper = None;
    }
    let saturated = matches!(kind, ProcessKind::Saturated(_));
    if saturated && fitted {
        return Err(flow.error("a saturated source has no envelope to fit; remove the envelope"));
    }
    // A source that is made from its envelope sends whole frames already.
    let overhead = match kind {
        ProcessKind::Compliant | ProcessKind::Saturated(_) => 0.0,
        _ => flow.amount_or_zero("overhead", Data)?,
    };
    if let Some(size) = packet_size.filter(|_| !saturated) {
        let payload = match flow.get("packet_size").filter(|_| overhead > 0.0) {
            Some(payload) => payload.positive(Data)?,
            None => size,
        };
        model = flow.accept(model.cut_into_packets(payload))?;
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
    // Where no path is drawn, a stand-in without packets may be in a trace's place.
    if overhead > 0.0 && (context.draws_paths || model.largest_packet().is_some()) {
        let mend = |invalid| format!("{invalid}; add packet_size = \"1500 B\" to cut it");
        let field = flow.require("overhead")?;
        model = model
            .with_overhead(overhead)
            .map_err(|invalid| field.error(mend(invalid)))?;
    }
    let model = match shaper {
        Some(envelope) if needs_packets || packet_size.is_some() => {
            let mend = |invalid| {
                flow.error(format!(
                    "{invalid}; raise the burst, or set a smaller packet_size"
                ))
            };
            model.shaped_in_packets(envelope).map_err(mend)?
        }
        Some(envelope) => model.shaped(envelope),
        None => model,
    };
    Ok((model, kind))
}
