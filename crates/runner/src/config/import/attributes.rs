//! The attributes that both dialects of WOPANet XML have. As in xTFA, a bare time is in
//! milliseconds, a bare size in bytes, and `<network>` holds the defaults.

use super::notes::Notes;
use super::streams::{amount, positive};
use crate::config::field::Field;
use crate::error::Result;
use crate::limits;
use crate::units::Dimension::{Data, Time};

pub(super) const CAPACITY: &str = "transmission-capacity";
pub(super) const PROPAGATION: &str = "prop-delay";
pub(super) const POLICY: &str = "service-policy";
const LEAST_FRAME: &str = "minimum-packet-size";
const AT_ONCE: &str = "max-simultaneous-packets";

/// Of a node, beside its name.
pub(super) const OF_NODES: [&str; 6] = [
    CAPACITY,
    PROPAGATION,
    POLICY,
    "technology",
    "tech-latency",
    "switching-technique",
];
pub(super) const OF_LINKS: [&str; 7] = [
    "from",
    "fromPort",
    "to",
    "toPort",
    CAPACITY,
    PROPAGATION,
    "technology",
];
/// Of a flow, beside its name and its source.
pub(super) const OF_FLOWS: [&str; 8] = [
    "max-payload",
    "overhead",
    LEAST_FRAME,
    "period",
    "jitter",
    AT_ONCE,
    "deadline",
    "priority",
];

/// Elements from the nearest to `<network>`. The first that has an attribute gives it.
#[derive(Clone, Copy)]
pub(super) struct Inherited<'a, 'f>(pub(super) &'a [&'a Field<'f>]);

/// What a periodic flow sends. Sizes are in bits.
pub(super) struct Frames {
    pub(super) period: f64,
    pub(super) jitter: f64,
    /// In each period.
    pub(super) count: u64,
    /// With any padding.
    pub(super) payload: f64,
    pub(super) overhead: f64,
}

/// A frame's overhead and least size where a file gives none, in bits.
#[derive(Clone, Copy, Default)]
pub(super) struct FrameDefaults {
    pub(super) overhead: f64,
    pub(super) least: f64,
}

impl<'f> Inherited<'_, 'f> {
    pub(super) fn get(self, key: &str) -> Option<Field<'f>> {
        self.0.iter().find_map(|element| element.get(key))
    }

    fn require(self, key: &str) -> Result<Field<'f>> {
        self.get(key).map_or_else(|| self.0[0].require(key), Ok)
    }

    fn time(self, key: &str, unit: &str) -> Result<f64> {
        self.get(key)
            .map_or(Ok(0.0), |own| amount(&own, Time, unit))
    }

    pub(super) fn propagation(self) -> Result<f64> {
        self.time(PROPAGATION, "ms")
    }

    /// The fixed time that a frame takes through a node.
    pub(super) fn crossing_time(self) -> Result<f64> {
        self.time("tech-latency", "us")
    }

    pub(super) fn deadline(self) -> Result<Option<f64>> {
        let field = self.get("deadline");
        field.map(|own| positive(&own, Time, "ms")).transpose()
    }

    /// Whether a node serves by priority.
    pub(super) fn has_priorities(self) -> Result<bool> {
        let policies = [
            ("FIRST_IN_FIRST_OUT", false),
            ("FIFO", false),
            ("STATIC_PRIORITY", true),
        ];
        let field = self.get(POLICY);
        field.map_or(Ok(false), |own| Ok(own.keyword(&policies)?.1))
    }

    /// A higher one is served first. Unless some node `has_priorities`, all are 0.
    pub(super) fn priority(self, has_priorities: bool, notes: &mut Notes) -> Result<i64> {
        let Some(field) = self.get("priority") else {
            return Ok(0);
        };
        let number = field.text()?.parse::<i32>().ok();
        if !has_priorities {
            if !field.is_word("Low") && number != Some(0) {
                notes.say("no node has the service-policy STATIC_PRIORITY, so the flows' priorities are left out");
            }
            return Ok(0);
        }
        match number {
            Some(number) => {
                notes.say("of priorities that are numbers, the highest is served first");
                Ok(number.into())
            }
            None => Ok(field.keyword(&[("Low", 0), ("High", 1)])?.1),
        }
    }

    /// The payload and the overhead of a flow's largest frame.
    pub(super) fn frame(self, defaults: FrameDefaults) -> Result<[f64; 2]> {
        let size = |key, default| {
            let field = self.get(key);
            field.map_or(Ok(default), |own| amount(&own, Data, "B"))
        };
        let overhead = size("overhead", defaults.overhead)?;
        let least = size(LEAST_FRAME, defaults.least)?;
        let field = self.require("max-payload")?;
        let payload = amount(&field, Data, "B")?.max(least - overhead);
        match (payload > 0.0, overhead > 0.0) {
            (true, _) => Ok([payload, overhead]),
            (false, true) => Ok([overhead, 0.0]),
            (false, false) => Err(field.error("must be above 0")),
        }
    }

    pub(super) fn frames(self, defaults: FrameDefaults, notes: &mut Notes) -> Result<Frames> {
        let period = positive(&self.require("period")?, Time, "ms")?;
        let jitter = self.time("jitter", "ms")?;
        if jitter > 0.0 {
            notes.say("a flow's jitter is taken as that of its release");
        }
        let count = self.get(AT_ONCE).map_or(Ok(1), |field| {
            let count = field.text()?.parse().ok();
            let count = count.filter(|count| (1..=limits::FLOWS as u64).contains(count));
            count.ok_or_else(|| field.error("must be a whole number from 1 to 5000000"))
        })?;
        let [payload, overhead] = self.frame(defaults)?;
        Ok(Frames {
            period,
            jitter,
            count,
            payload,
            overhead,
        })
    }
}

/// The flags of a `technology`, in upper case and in order.
pub(super) fn flags(technology: &Field) -> Result<Vec<String>> {
    // The last five only choose among the methods of xTFA, or say that the links have delays.
    const KNOWN: [&str; 10] = [
        "FIFO",
        "PK",
        "AFDX",
        "ETHERNET",
        "ARBITRARY",
        "IS",
        "CEIL",
        "MOH",
        "TDMI",
        "PD",
    ];
    let parts = technology.text()?.split(['+', ':', '/']);
    let mut flags: Vec<_> = parts.map(|flag| flag.trim().to_uppercase()).collect();
    flags.retain(|flag| !flag.is_empty());
    if let Some(flag) = flags.iter().find(|flag| !KNOWN.contains(&flag.as_str())) {
        return Err(technology.error(format!(
            "{flag:?} is not read, and may change a bound; remove it, and add what it means to the \
             imported config"
        )));
    }
    flags.sort_unstable();
    Ok(flags)
}

/// Makes sure that a node or a link has no other technology than its `network`.
pub(super) fn ensure_same_technology(element: &Field, network: &Field) -> Result<()> {
    let Some(own) = element.get("technology") else {
        return Ok(());
    };
    // Only these change what a port does.
    let behaviour = |field: &Field| {
        let flags = flags(field)?;
        Ok(["FIFO", "PK"].map(|flag| flags.iter().any(|own| own == flag)))
    };
    if network.optional("technology", behaviour)? == Some(behaviour(&own)?) {
        return Ok(());
    }
    Err(own.error("differs from that of the <network>; give all one technology"))
}

/// Tells of a `node` that does not store and forward.
pub(super) fn note_cut_through(node: Inherited, name: &str, notes: &mut Notes) {
    let technique = node.get("switching-technique");
    if technique.is_some_and(|field| !field.is_word("STORE_AND_FORWARD")) {
        let what = "the file asks for cut-through or the like, but these switches are taken as store and forward";
        notes.list(what, name);
    }
}
