//! What each column of the report's tables means.

use crate::output::wording::TextTable;

const MEANINGS: [(&str, &str); 18] = [
    (
        "throughput",
        "what left each second, on average; for a flow with several members, of one of them",
    ),
    (
        "max backlog",
        "the most that was ever waiting, in any replication",
    ),
    (
        "max delay",
        "the longest that any bit took, in any replication",
    ),
    (
        "bound",
        "what the column before it can never exceed, while the flows and links keep their curves",
    ),
    (
        "ratio",
        "the maximum over its bound: 1 attains the bound, and more would violate it",
    ),
    ("target", "what the config asks for"),
    (
        "gain",
        "the better delay bound of the two older curves (guaranteed rate and blind), over this one",
    ),
    (
        "verdict",
        "holds, violated, assumption_broken (a flow or link left its curve), or unchecked",
    ),
    (
        "long-run rate",
        "the rate that the flow is sure of in the long run",
    ),
    ("backlog bound", "the most that can ever be waiting"),
    ("delay bound", "the longest that any bit can take"),
    (
        "by guaranteed rate",
        "the delay bound from the flow's weight alone, whatever the others send",
    ),
    (
        "blind",
        "the delay bound if the flow were served after all others",
    ),
    (
        "rate",
        "the long-run rate of the link's service curve; delay is the propagation after it",
    ),
    (
        "load by envelopes",
        "the long-run rates of the envelopes that enter the link, over its rate",
    ),
    (
        "measured load",
        "the link's throughput over its mean capacity",
    ),
    (
        "share",
        "the estimated share of all time, or of all departed bits, for which the event holds",
    ),
    (
        "95% within",
        "half the width of its 95% interval, as a part of it",
    ),
];

/// (column, meaning), for those that any of the `tables` has.
pub(super) fn explained(
    tables: &[TextTable],
) -> impl Iterator<Item = (&'static str, &'static str)> {
    MEANINGS.into_iter().filter(|(column, _)| {
        tables
            .iter()
            .any(|table| table.header.iter().any(|title| title == column))
    })
}
