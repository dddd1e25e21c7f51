//! Which curves each scheduler has.

use super::drr::{DrrCurves, DrrQueue};
use super::fifo::FifoCurves;
use super::gps::{Rival, UniversalCurve, sweep};
use super::linux_drr;
use crate::curve::service::ServiceCurve;
use crate::link::discipline::{BandSharing, Discipline};

/// How the members of one priority share its service.
pub(crate) enum Sharing {
    /// Also under WFQ and WF²Q, and where there is only one member.
    Gps(UniversalCurve),
    Drr(DrrCurves),
    Fifo(FifoCurves),
}

impl Sharing {
    /// Of several queues that are offered the strict curve `service`. Each of the `rivals` comes
    /// with its largest packet.
    pub(crate) fn of_queues<'a>(
        discipline: Option<Discipline>,
        service: &ServiceCurve,
        rivals: impl Iterator<Item = (Rival<'a>, f64)>,
    ) -> Self {
        match discipline.map(Discipline::sharing) {
            None | Some(BandSharing::Gps { .. }) => {
                Self::Gps(sweep(service, rivals.map(|own| own.0)))
            }
            Some(BandSharing::Drr) => Self::Drr(DrrCurves::new(
                service.clone(),
                rivals.map(DrrQueue::new).collect(),
            )),
            Some(BandSharing::LinuxDrr) => {
                Self::Drr(linux_drr::curves(service, rivals.map(DrrQueue::new)))
            }
            Some(BandSharing::OneQueue) => {
                unreachable!("a FIFO link has one queue for each priority")
            }
        }
    }

    /// Whether its members' curves hold in every backlogged interval, if the service does.
    pub(crate) fn is_strict(&self) -> bool {
        match self {
            Self::Gps(_) => true,
            Self::Drr(curves) => curves.are_strict(),
            Self::Fifo(_) => false,
        }
    }

    pub(crate) fn gps(&self) -> Option<&UniversalCurve> {
        match self {
            Self::Gps(universal) => Some(universal),
            Self::Drr(_) | Self::Fifo(_) => None,
        }
    }

    pub(crate) fn drr(&self) -> Option<&DrrCurves> {
        match self {
            Self::Drr(curves) => Some(curves),
            Self::Gps(_) | Self::Fifo(_) => None,
        }
    }

    pub(crate) fn fifo(&self) -> Option<&FifoCurves> {
        match self {
            Self::Fifo(queue) => Some(queue),
            Self::Gps(_) | Self::Drr(_) => None,
        }
    }
}
