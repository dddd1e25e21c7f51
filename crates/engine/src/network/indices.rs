//! Indices that cannot be mistaken for each other. The public API takes plain numbers, and the
//! analysis turns them into these.

use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

/// A place in one kind of list.
pub(crate) trait TypedIndex: Copy {
    fn new(index: usize) -> Self;
    fn get(self) -> usize;
}

macro_rules! typed_index {
    ($(#[$about:meta] $name:ident),*) => {$(
        #[$about]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name(u32);

        impl TypedIndex for $name {
            fn new(index: usize) -> Self {
                Self(u32::try_from(index).expect("no list of a network is that long"))
            }

            fn get(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

typed_index!(
    /// Among the links of a network.
    LinkIndex,
    /// Among its routes.
    RouteIndex,
    /// Among the routes that cross one link.
    GroupIndex,
    /// Among the queues of all its links.
    QueueIndex
);

/// Where a route's flows are at one link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Seat {
    pub(crate) link: LinkIndex,
    pub(crate) group: GroupIndex,
}

/// A list that only its own kind of index reaches into.
#[derive(Clone, Debug)]
pub(crate) struct Indexed<I, T>(Vec<T>, PhantomData<I>);

pub(crate) type PerLink<T> = Indexed<LinkIndex, T>;
pub(crate) type PerQueue<T> = Indexed<QueueIndex, T>;
/// For each link, a list by group.
pub(crate) type PerSeat<T> = PerLink<Vec<T>>;

impl<I: TypedIndex, T> Indexed<I, T> {
    pub(crate) fn get(&self, index: I) -> Option<&T> {
        self.0.get(index.get())
    }

    pub(crate) fn indices(&self) -> impl Iterator<Item = I> + Clone + use<I, T> {
        (0..self.0.len()).map(I::new)
    }

    pub(crate) fn values(&self) -> &[T] {
        &self.0
    }

    pub(crate) fn values_mut(&mut self) -> &mut [T] {
        &mut self.0
    }

    pub(crate) fn map<U>(&self, convert: impl FnMut(&T) -> U) -> Indexed<I, U> {
        self.0.iter().map(convert).collect()
    }

    /// The index that the next value gets.
    pub(crate) fn next_index(&self) -> I {
        I::new(self.0.len())
    }

    pub(crate) fn push(&mut self, value: T) {
        self.0.push(value);
    }
}

impl<I, T> Default for Indexed<I, T> {
    fn default() -> Self {
        Self(Vec::new(), PhantomData)
    }
}

impl<I, T> FromIterator<T> for Indexed<I, T> {
    fn from_iter<V: IntoIterator<Item = T>>(values: V) -> Self {
        Self(values.into_iter().collect(), PhantomData)
    }
}

impl<I: TypedIndex, T> Index<I> for Indexed<I, T> {
    type Output = T;

    fn index(&self, index: I) -> &T {
        &self.0[index.get()]
    }
}

impl<I: TypedIndex, T> IndexMut<I> for Indexed<I, T> {
    fn index_mut(&mut self, index: I) -> &mut T {
        &mut self.0[index.get()]
    }
}

impl<T> Index<Seat> for PerSeat<T> {
    type Output = T;

    fn index(&self, seat: Seat) -> &T {
        &self[seat.link][seat.group.get()]
    }
}

impl<T> IndexMut<Seat> for PerSeat<T> {
    fn index_mut(&mut self, seat: Seat) -> &mut T {
        &mut self[seat.link][seat.group.get()]
    }
}
