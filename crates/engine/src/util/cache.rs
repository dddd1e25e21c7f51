//! Fetching from memory ahead of need. With many flows, waiting for memory is most of an event's
//! cost.

const LINE: usize = 64;

/// Starts to load `items[index]`, and does not wait. An index out of range is harmless.
#[inline]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    let first = items.as_ptr().wrapping_add(index).cast::<u8>();
    let load = |offset: usize| branches::prefetch_read_data::<u8, 0>(first.wrapping_add(offset));
    for line in 0..size_of::<T>().div_ceil(LINE) {
        load(line * LINE);
    }
    // An item that is aligned no better than this may reach into one more line.
    if size_of::<T>() > align_of::<T>() && align_of::<T>() < LINE {
        load(size_of::<T>() - 1);
    }
}
