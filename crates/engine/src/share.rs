//! Where flows and classes sit in the scheduler.

use crate::Invalid;

/// The weight φ of a flow or class, and whose service it shares in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Share {
    pub(crate) weight: f64,
    pub(crate) parent: Option<usize>,
}

impl Share {
    /// A share of the link itself.
    pub fn of_link(weight: f64) -> Self {
        Self { weight, parent: None }
    }

    /// A share of the class with the index `class`. A class must come after its parent.
    pub fn of_class(class: usize, weight: f64) -> Self {
        Self { weight, parent: Some(class) }
    }

    /// The weight φ.
    pub fn weight(self) -> f64 {
        self.weight
    }

    /// The index of the class that this is a share of, if any.
    pub fn parent(self) -> Option<usize> {
        self.parent
    }

    /// The scheduler that serves this share: 0 is the link, and c + 1 is the class c.
    pub(crate) fn node(self) -> usize {
        self.parent.map_or(0, |class| class + 1)
    }
}

pub(crate) fn validate(classes: &[Share], flows: impl Iterator<Item = Share>) -> Result<(), Invalid> {
    let known = classes.iter().copied().enumerate().chain(flows.map(|flow| (classes.len(), flow)));
    for (classes_before, share) in known {
        Invalid::unless(share.weight.is_finite() && share.weight > 0.0, "a weight must be positive and finite")?;
        Invalid::unless(share.node() <= classes_before, "a parent must be a class that is listed earlier")?;
    }
    Ok(())
}
