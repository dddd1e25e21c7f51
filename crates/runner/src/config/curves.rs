//! Envelopes and service curves.

use fluidgps_engine::{Envelope, RateLatency, ServiceCurve, TokenBucket};
use fluidgps_traffic::smooth;

use super::field::Field;
use super::write;
use crate::error::Result;
use crate::limits;
use crate::scenario::Curve;
use crate::units::Dimension::{Data, Number, Rate, Time};

pub(super) fn given_or_fitted<T>(
    field: &Field,
    read: impl FnOnce(&Field) -> Result<T>,
) -> Result<Curve<T>> {
    if field.node.is_keyword() {
        return field.keyword(&[("fit", ())]).map(|_| Curve::Fitted);
    }
    read(field).map(Curve::Given)
}

fn pieces<'a>(field: &Field<'a>, example: &str) -> Result<Vec<Field<'a>>> {
    let pieces = field.items(limits::CURVE_PIECES)?;
    if pieces.is_empty() || !pieces.iter().all(Field::is_table) {
        return Err(field.error(format!(
            "must be a list of at least one piece, such as [{example}]"
        )));
    }
    Ok(pieces)
}

pub(super) fn service_curve(field: &Field) -> Result<ServiceCurve> {
    let piece = |piece: &Field| {
        piece.allow(&["rate", "latency"])?;
        Ok(RateLatency {
            rate: piece.require("rate")?.amount(Rate)?,
            latency: piece.amount_or_zero("latency", Time)?,
        })
    };
    let pieces = pieces(field, "{ rate = \"10 Mbps\", latency = \"2 ms\" }")?;
    field.accept(ServiceCurve::new(
        pieces.iter().map(piece).collect::<Result<Vec<_>>>()?,
    ))
}

pub(super) fn envelope(field: &Field, horizon: Option<f64>) -> Result<Envelope> {
    let mut buckets = Vec::new();
    for piece in pieces(field, "{ burst = \"40 kB\", rate = \"2 Mbps\" }")? {
        const SMOOTH: [&str; 4] = ["scale", "exponent", "tolerance", "until"];
        piece.allow(&[&["burst", "rate"], &SMOOTH[..]].concat())?;
        if SMOOTH.iter().any(|key| piece.get(key).is_some()) {
            buckets.extend(write::buckets(&smooth_envelope(&piece, horizon)?));
        } else {
            let burst = piece.require("burst")?.amount(Data)?;
            let rate = piece.require("rate")?.amount(Rate)?;
            buckets.push(TokenBucket { burst, rate });
        }
        if buckets.len() > limits::CURVE_PIECES {
            return Err(field.error(format!(
                "is over the limit of {} pieces; raise a tolerance",
                limits::CURVE_PIECES
            )));
        }
    }
    field.accept(Envelope::new(buckets))
}

/// burst + rate · t + scale · t^exponent, from above.
fn smooth_envelope(piece: &Field, horizon: Option<f64>) -> Result<Envelope> {
    let bucket = TokenBucket {
        burst: piece.amount_or_zero("burst", Data)?,
        rate: piece.amount_or_zero("rate", Rate)?,
    };
    let scale = piece.require("scale")?.positive(Data)?;
    let exponent = piece.require("exponent")?.positive(Number)?;
    let until = piece
        .optional("until", |field| field.positive(Time))?
        .or(horizon);
    let until = until.ok_or_else(|| {
        piece.error("needs `until`, the time up to which the tolerance holds, or a horizon")
    })?;
    let tolerance = piece.require("tolerance")?.positive(Data)?;
    piece.accept(smooth::power_envelope(
        bucket, scale, exponent, until, tolerance,
    ))
}
