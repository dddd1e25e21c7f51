//! The names of flows and classes, and references to them.

use std::collections::HashMap;

use super::field::Field;
use crate::error::Result;
use crate::limits;
use crate::scenario::{Flow, MemberId};
use crate::text::is_printable;
use crate::text::suggestion;

pub(super) fn name<'a>(field: &Field<'a>) -> Result<&'a str> {
    checked(field.text()?, field)
}

/// A `name` that is written at `field`, if it is fit to be one.
pub(super) fn checked<'a>(name: &'a str, field: &Field) -> Result<&'a str> {
    if name.is_empty() || name.trim() != name || name.chars().count() > limits::NAME_LENGTH {
        let limit = limits::NAME_LENGTH;
        return Err(field.error(format!(
            "must have from 1 to {limit} characters (the limit), and no space at its ends"
        )));
    }
    if !name.chars().all(is_printable) {
        return Err(field.error(format!("{name:?} holds a control character; remove it")));
    }
    Ok(name)
}

pub(super) struct Names<'a> {
    pub(super) flows: &'a [Flow],
    index: HashMap<&'a str, usize>,
}

impl<'a> Names<'a> {
    pub(super) fn new(flows: &'a [Flow]) -> Self {
        Self {
            flows,
            index: flows
                .iter()
                .enumerate()
                .map(|(index, flow)| (flow.name.as_str(), index))
                .collect(),
        }
    }

    /// The member that `name` would be, such as `video/2` or `video/2:rear`, whatever the flow's
    /// count.
    pub(super) fn numbered(&self, name: &str) -> Option<MemberId> {
        let of_copy = |(colon, _): (usize, &str)| {
            let MemberId {
                flow: sender,
                member,
            } = self.numbered_sender(&name[..colon])?;
            let copy = format!("{}{}", self.flows[sender].name, &name[colon..]);
            let copy = self
                .index
                .get(copy.as_str())
                .filter(|&&copy| self.flows[copy].copy.is_some())?;
            Some(MemberId::new(*copy, member))
        };
        self.numbered_sender(name)
            .or_else(|| name.match_indices(':').find_map(of_copy))
    }

    fn numbered_sender(&self, name: &str) -> Option<MemberId> {
        let (stem, digits) = name
            .rsplit_once('/')
            .filter(|(_, digits)| !digits.starts_with(['0', '+']))?;
        let flow = self
            .index
            .get(stem)
            .copied()
            .filter(|&flow| self.flows[flow].numbered && self.flows[flow].copy.is_none())?;
        Some(MemberId::new(flow, digits.parse::<usize>().ok()? - 1))
    }

    /// The declared flow called `name`, which is written at `field`.
    pub(super) fn flow(&self, name: &str, field: &Field) -> Result<usize> {
        let known = self.flows.iter().map(|flow| flow.name.as_str());
        let unknown = || {
            field.error(format!(
                "no flow is named {name:?}; {}",
                suggestion(name, known)
            ))
        };
        self.index.get(name).copied().ok_or_else(unknown)
    }

    /// The flow that `field` names, and its member if it names one.
    pub(super) fn flow_or_member(&self, field: &Field) -> Result<(usize, Option<usize>)> {
        let name = field.text()?;
        match self
            .numbered(name)
            .filter(|_| !self.index.contains_key(name))
        {
            Some(MemberId { flow, member }) => Ok((flow, Some(member))),
            None => Ok((self.flow(name, field)?, None)),
        }
    }

    /// The member that `field` names, or the first of the flow that it names.
    pub(super) fn one_member(&self, field: &Field) -> Result<MemberId> {
        let (flow, member) = self.flow_or_member(field)?;
        let member = member.unwrap_or(0);
        let Flow { name, count, .. } = &self.flows[flow];
        if member < *count {
            Ok(MemberId::new(flow, member))
        } else {
            Err(field.error(format!("{name:?} has {count} members; name one")))
        }
    }
}
