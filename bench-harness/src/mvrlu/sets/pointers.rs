//! The structures on plain pointers: under read-copy-update, under a lock, and alone.

use std::convert::Infallible;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_epoch::Guard;

use super::linked::{self, Edge, Links, Reader, Writer};
use super::{Caller, Key, Set, Update};

pub struct Pointers<P, const N: usize>(Vec<(P, Node<N>)>);

pub struct Node<const N: usize> {
    key: Key,
    /// Writers release and readers acquire, which publishes a new node. On x86-64 both are plain moves.
    links: [AtomicPtr<Self>; N],
}

/// Proof that no node goes away meanwhile. With an epoch guard, others may be reading.
#[derive(Clone, Copy)]
pub struct Access<'a>(Option<&'a Guard>);

/// What protects one bucket.
pub trait Policy: Default + Sync + 'static {
    const IS_SHARED: bool = true;

    fn read<R>(&self, body: impl FnOnce(Access) -> R) -> R;
    fn write<R>(&self, body: impl FnOnce(Access) -> R) -> R;
}

pub mod policy {
    use parking_lot::{Mutex, RwLock};

    use super::{Access, Policy};

    /// Writers take turns, and leave the freeing to an epoch.
    #[derive(Default)]
    pub struct Rcu(Mutex<()>);
    #[derive(Default)]
    pub struct Latched(RwLock<()>);
    #[derive(Default)]
    pub struct Unsync;

    impl Policy for Rcu {
        #[inline(always)]
        fn read<R>(&self, body: impl FnOnce(Access) -> R) -> R {
            body(Access(Some(&crossbeam_epoch::pin())))
        }

        #[inline(always)]
        fn write<R>(&self, body: impl FnOnce(Access) -> R) -> R {
            let _turn = self.0.lock();
            self.read(body)
        }
    }

    impl Policy for Latched {
        #[inline(always)]
        fn read<R>(&self, body: impl FnOnce(Access) -> R) -> R {
            let _shared = self.0.read();
            body(Access(None))
        }

        #[inline(always)]
        fn write<R>(&self, body: impl FnOnce(Access) -> R) -> R {
            let _alone = self.0.write();
            body(Access(None))
        }
    }

    impl Policy for Unsync {
        const IS_SHARED: bool = false;

        #[inline(always)]
        fn read<R>(&self, body: impl FnOnce(Access) -> R) -> R {
            body(Access(None))
        }

        #[inline(always)]
        fn write<R>(&self, body: impl FnOnce(Access) -> R) -> R {
            body(Access(None))
        }
    }
}

impl<const N: usize> Node<N> {
    fn new(key: Key, links: Links<NonNull<Self>, N>) -> Self {
        Self {
            key,
            links: links.map(|link| AtomicPtr::new(raw(link))),
        }
    }

    fn boxed(key: Key, links: Links<NonNull<Self>, N>) -> Option<NonNull<Self>> {
        NonNull::new(Box::into_raw(Box::new(Self::new(key, links))))
    }
}

pub fn raw<T>(link: Option<NonNull<T>>) -> *mut T {
    link.map_or(ptr::null_mut(), NonNull::as_ptr)
}

impl<'a, const N: usize> Reader<'a, N> for Access<'a> {
    type Node = NonNull<Node<N>>;
    type View = &'a Node<N>;

    #[inline(always)]
    fn view(self, node: Self::Node) -> Self::View {
        // SAFETY: the policy keeps other threads from freeing it, and ours discards it last.
        unsafe { node.as_ref() }
    }

    #[inline(always)]
    fn key(view: Self::View) -> Key {
        view.key
    }

    #[inline(always)]
    fn link(view: Self::View, side: usize) -> Option<Self::Node> {
        NonNull::new(view.links[side].load(Acquire))
    }
}

impl<'a, const N: usize> Writer<'a, N> for Access<'a> {
    type Conflict = Infallible;

    #[inline(always)]
    fn set(
        self,
        Edge(node, side): Edge<Self::Node>,
        to: Option<Self::Node>,
    ) -> Result<(), Infallible> {
        self.view(node).links[side].store(raw(to), Release);
        Ok(())
    }

    #[inline(always)]
    fn attach(
        self,
        edge: Edge<Self::Node>,
        key: Key,
        links: Links<Self::Node, N>,
    ) -> Result<(), Infallible> {
        self.set(edge, Node::boxed(key, links))
    }

    #[inline(always)]
    fn discard(self, node: Self::Node) -> Result<(), Infallible> {
        // SAFETY: it is a box that has been unlinked, and this runs when nobody can have it any more.
        let free = move || drop(unsafe { Box::from_raw(node.as_ptr()) });
        match self.0 {
            // SAFETY: a node may be freed on any thread, at any later time.
            Some(guard) => unsafe { guard.defer_unchecked(free) },
            None => free(),
        }
        Ok(())
    }

    fn promote_successor(self, edge: Edge<Self::Node>, node: Self::Node) -> Result<(), Infallible> {
        if self.0.is_none() {
            return linked::relink_successor(self, edge, node);
        }
        // Readers need one switch from the old shape to the new, so the path is copied.
        let child = |node, side| Self::link(self.view(node), side);
        let copy = |of: Self::Node, pair: [_; 2]| {
            Node::boxed(self.view(of).key, std::array::from_fn(|side| pair[side]))
        };
        let path = Vec::from_iter(std::iter::successors(child(node, 1), |&above| {
            child(above, 0)
        }));
        let (&successor, above) = path.split_last().expect("there are two children");
        let right = above.iter().rfold(child(successor, 1), |left, &old| {
            copy(old, [left, child(old, 1)])
        });
        self.set(edge, copy(successor, [child(node, 0), right]))?;
        path.into_iter()
            .chain([node])
            .try_for_each(|old| self.discard(old))
    }
}

impl<P: Policy, const N: usize> Set for Pointers<P, N> {
    type Variant = ();

    const IS_LIST: bool = N == 1;

    fn unsupported(threads: usize, (): ()) -> Option<&'static str> {
        (threads > 1 && !P::IS_SHARED).then_some("it is not safe for concurrent writes")
    }

    fn new(buckets: usize, _: usize, (): ()) -> Self {
        Self(
            (0..buckets)
                .map(|_| (P::default(), Node::new(0, [None; N])))
                .collect(),
        )
    }

    #[inline(always)]
    fn contains(&self, _: &mut Caller, bucket: usize, key: Key) -> bool {
        let (policy, sentinel) = &self.0[bucket];
        policy.read(|access| linked::contains(access, NonNull::from(sentinel), key))
    }

    #[inline(always)]
    fn update(&self, _: &mut Caller, bucket: usize, update: Update, key: Key) -> bool {
        let (policy, sentinel) = &self.0[bucket];
        let Ok(has_changed) =
            policy.write(|access| linked::update(access, NonNull::from(sentinel), update, key));
        has_changed
    }

    fn keys(&mut self, bucket: usize) -> Vec<Key> {
        linked::keys(Access(None), NonNull::from(&self.0[bucket].1))
    }
}

impl<P, const N: usize> Drop for Pointers<P, N> {
    fn drop(&mut self) {
        for (_, sentinel) in &self.0 {
            for (node, _) in linked::nodes(Access(None), NonNull::from(sentinel)) {
                let Ok(()) = Access(None).discard(node);
            }
        }
    }
}
