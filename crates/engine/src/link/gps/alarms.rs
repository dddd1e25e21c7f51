//! When the sleeping classes of a scheduler must be woken.

use crate::util::float::lesser;

/// A class may sleep up to some time, while its parent's V is below a height and the parent's fair
/// share within a range.
///
/// The least share is negated, so that the first of two alarms is the minimum in each place.
#[derive(Clone, Copy)]
pub(crate) struct Alarm([f64; 4]);

impl Alarm {
    pub(crate) const NEVER: Self = Self([f64::INFINITY; 4]);

    /// As a reach, this rings every alarm, since no least share is negative.
    pub(crate) const ALL: Self = Self([0.0, 1.0, 0.0, 0.0]);

    #[inline]
    pub(super) fn new(time: f64, height: f64, (least_share, greatest_share): (f64, f64)) -> Self {
        Self([height, -least_share, greatest_share, time])
    }

    #[inline]
    pub(super) fn height(self) -> f64 {
        self.0[0]
    }

    #[inline]
    pub(super) fn least_share(self) -> f64 {
        -self.0[1]
    }

    #[inline]
    pub(super) fn greatest_share(self) -> f64 {
        self.0[2]
    }

    #[inline]
    pub(super) fn time(self) -> f64 {
        self.0[3]
    }

    /// Whether it rings once the parent has come to the time, the height and the shares of `reach`.
    #[inline]
    pub(super) fn rings_within(self, reach: Self) -> bool {
        (0..4).fold(false, |rings, k| rings | (self.0[k] < reach.0[k]))
    }

    #[inline]
    fn first(self, other: Self) -> Self {
        Self(std::array::from_fn(|k| lesser(self.0[k], other.0[k])))
    }
}

/// One alarm for each class, in a binary tree whose every node is the first of its two children.
#[derive(Clone, Default)]
pub(crate) struct Alarms {
    /// The root is at 1, and the class k at half the length plus k.
    nodes: Vec<Alarm>,
}

impl Alarms {
    pub(crate) fn new(classes: usize) -> Self {
        Self {
            nodes: vec![Alarm::NEVER; 2 * classes],
        }
    }

    #[inline]
    pub(crate) fn first(&self) -> Alarm {
        self.nodes.get(1).copied().unwrap_or(Alarm::NEVER)
    }

    /// Whether any class sleeps.
    #[inline]
    pub(crate) fn any(&self) -> bool {
        self.first().least_share() >= 0.0
    }

    #[inline]
    pub(crate) fn set(&mut self, class: usize, mut alarm: Alarm) {
        let mut node = self.nodes.len() / 2 + class;
        self.nodes[node] = alarm;
        while node > 1 {
            alarm = alarm.first(self.nodes[node ^ 1]);
            node /= 2;
            self.nodes[node] = alarm;
        }
    }

    /// Some class whose alarm rings within `reach`.
    #[inline]
    pub(crate) fn ringing(&self, reach: Alarm) -> Option<usize> {
        let classes = self.nodes.len() / 2;
        let mut node = 1;
        if !self.first().rings_within(reach) {
            return None;
        }
        while node < classes {
            node = 2 * node + usize::from(!self.nodes[2 * node].rings_within(reach));
        }
        Some(node - classes)
    }
}
