//! Two passes over a measurement at once.

/// Does the `first` work on a thread of its own, unless there is to be only one of `threads`.
pub(super) fn side_by_side<A: Send, B>(
    threads: usize,
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B,
) -> (A, B) {
    if threads < 2 {
        return (first(), second());
    }
    std::thread::scope(|scope| {
        let beside = scope.spawn(first);
        let second = second();
        let first = beside.join();
        (
            first.unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            second,
        )
    })
}
