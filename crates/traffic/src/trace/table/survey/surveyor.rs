//! What the choice of columns and that of units both work from.

use super::sample::Sample;
use crate::trace::table::{Content, Layout, Remarks};

/// Its methods are in `columns` and `scale`.
pub(super) struct Surveyor<'a> {
    pub(super) sample: &'a Sample<'a>,
    pub(super) layout: &'a Layout,
    pub(super) content: Content,
    pub(super) remarks: &'a mut Remarks,
}
