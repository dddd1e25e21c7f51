//! What the choice of columns and that of units both work from.

use super::sample::TableHead;
use crate::trace::table::{Content, Layout, TraceRemarks};

/// Its methods are in `columns` and `scale`.
pub(super) struct Surveyor<'a> {
    pub(super) sample: &'a TableHead<'a>,
    pub(super) layout: &'a Layout,
    pub(super) content: Content,
    pub(super) remarks: &'a mut TraceRemarks,
}
