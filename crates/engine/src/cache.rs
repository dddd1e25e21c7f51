//! Fetching from memory ahead of need. With many flows, waiting for memory is most of an event's cost.

const LINE: usize = 64;

/// Starts to load `items[index]`, and does not wait. An index out of range is harmless.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    let first = items.as_ptr().wrapping_add(index).cast::<u8>();
    // An item that is aligned no better than this may reach into one more line.
    let overhang = (size_of::<T>() > align_of::<T>() && align_of::<T>() < LINE).then(|| size_of::<T>() - 1);
    for offset in (0..size_of::<T>()).step_by(LINE).chain(overhang) {
        branches::prefetch_read_data::<u8, 0>(first.wrapping_add(offset));
    }
}
