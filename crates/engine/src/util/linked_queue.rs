//! First-in, first-out queues that share one pool.

use super::cache::prefetch;

const END: u32 = u32::MAX;

/// A queue in a [`QueuePool`]. It takes 8 bytes and no allocation, where a `VecDeque` for each of a
/// million mostly empty flows would take 32 and one.
#[derive(Clone, Copy)]
pub(crate) struct LinkedQueue {
    head: u32,
    tail: u32,
}

impl LinkedQueue {
    pub(crate) const EMPTY: Self = Self {
        head: END,
        tail: END,
    };

    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        self.head == END
    }
}

/// The cells of linked queues. Freed cells are used again first, while they are still in cache.
#[derive(Clone)]
pub(crate) struct QueuePool<T> {
    cells: Vec<(T, u32)>,
    free: u32,
}

impl<T: Copy> QueuePool<T> {
    pub(crate) fn new() -> Self {
        Self {
            cells: Vec::new(),
            free: END,
        }
    }

    #[inline]
    pub(crate) fn front(&self, queue: LinkedQueue) -> Option<T> {
        self.cells.get(queue.head as usize).map(|cell| cell.0)
    }

    pub(crate) fn iter(&self, queue: LinkedQueue) -> impl Iterator<Item = T> {
        let cell = |index: u32| self.cells.get(index as usize);
        std::iter::successors(cell(queue.head), move |before| cell(before.1)).map(|cell| cell.0)
    }

    #[inline]
    pub(crate) fn prefetch(&self, queue: LinkedQueue) {
        if queue.head != END {
            for cell in [queue.head, queue.tail] {
                prefetch(&self.cells, cell as usize);
            }
        }
    }

    #[inline]
    pub(crate) fn back_mut(&mut self, queue: LinkedQueue) -> Option<&mut T> {
        (queue.head != END).then(|| &mut self.cells[queue.tail as usize].0)
    }

    #[inline]
    pub(crate) fn push(&mut self, queue: &mut LinkedQueue, item: T) {
        let mut index = self.free;
        if let Some(cell) = self.cells.get_mut(index as usize) {
            self.free = cell.1;
            *cell = (item, END);
        } else {
            index = self.cells.len() as u32;
            self.cells.push((item, END));
        }
        if queue.head == END {
            queue.head = index;
        } else {
            self.cells[queue.tail as usize].1 = index;
        }
        queue.tail = index;
    }

    /// Drops all of a queue that is not empty.
    #[inline]
    pub(crate) fn clear(&mut self, queue: &mut LinkedQueue) {
        self.cells[queue.tail as usize].1 = self.free;
        self.free = std::mem::replace(&mut queue.head, END);
    }

    /// Drops the front of a queue that is not empty.
    #[inline]
    pub(crate) fn pop(&mut self, queue: &mut LinkedQueue) {
        let index = queue.head;
        queue.head = std::mem::replace(&mut self.cells[index as usize].1, self.free);
        self.free = index;
        if let Some(front) = self
            .cells
            .get(queue.head as usize)
            .filter(|front| front.1 != END)
        {
            prefetch(&self.cells, front.1 as usize);
        }
    }
}
