//! The structures on RLU, after "Read-Log-Update: A Lightweight Synchronization Mechanism for
//! Concurrent Programming" (Matveev, Shavit, Felber and Marlier), without deferral.
//!
//! A locked node has one copy. Sections that begin after its commit read the copy; the writer waits
//! for the others to end, and then writes it back.

use std::cell::{Cell, RefCell};
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicU64, fence};

use sync_core::{Backoff, CachePadded, Clock};

use super::linked::{self, Edge, Links, Reader, Writer};
use super::pointers::raw;
use super::{Caller, Key, Set, Update};
use crate::mvrlu::variants::Variant;

const NEVER: u64 = u64::MAX;
const COMMITTING: u64 = NEVER - 1;
/// The most nodes that one operation locks.
const LOG_LEN: usize = 4;

type Pointers<const N: usize> = [AtomicPtr<Node<N>>; N];

pub struct Rlu<const N: usize> {
    shared: Shared<N>,
    sentinels: Vec<Node<N>>,
}

struct Shared<const N: usize> {
    clock: Clock,
    threads: Box<[CachePadded<Thread<N>>]>,
}

pub struct Node<const N: usize> {
    /// Locking and unlocking release; readers and lockers acquire.
    copy: AtomicPtr<Draft<N>>,
    key: Key,
    /// Relaxed, like a copy's: `copy` and the two times order them.
    links: Pointers<N>,
}

struct Draft<const N: usize> {
    thread: usize,
    links: Pointers<N>,
}

/// Stores of its times release and loads acquire.
struct Thread<const N: usize> {
    reading_since: AtomicU64,
    committed_at: AtomicU64,
    /// Its parity picks a log, so that a copy stays as it is until the next commit's wait is over.
    commits: AtomicU64,
    logs: [[Draft<N>; LOG_LEN]; 2],
}

struct Section<'a, const N: usize> {
    shared: &'a Shared<N>,
    thread: usize,
    began: u64,
    locked: RefCell<[Option<NonNull<Node<N>>>; LOG_LEN]>,
    discarded: Cell<Option<NonNull<Node<N>>>>,
}

#[derive(Clone, Copy)]
pub struct Access<'a, const N: usize>(&'a Section<'a, N>);

pub struct Conflict;

impl<const N: usize> Node<N> {
    fn new(key: Key, links: Links<NonNull<Self>, N>) -> Self {
        Self {
            copy: AtomicPtr::default(),
            key,
            links: links.map(|link| AtomicPtr::new(raw(link))),
        }
    }
}

fn assign<const N: usize>(to: &Pointers<N>, from: &Pointers<N>) {
    to.iter()
        .zip(from)
        .for_each(|(to, from)| to.store(from.load(Relaxed), Relaxed));
}

impl<'a, const N: usize> Section<'a, N> {
    #[inline(always)]
    fn begin(shared: &'a Shared<N>, thread: usize) -> Self {
        let since = &shared.threads[thread].reading_since;
        since.store(0, Release);
        // SeqCst: with the fence in `commit`. That sees this section, or this is past its time.
        fence(SeqCst);
        let began = shared.clock.now().ticks();
        since.store(began, Release);
        Self {
            shared,
            thread,
            began,
            locked: RefCell::new([None; LOG_LEN]),
            discarded: Cell::new(None),
        }
    }

    fn own(&self) -> &'a Thread<N> {
        &self.shared.threads[self.thread]
    }

    fn log(&self) -> &'a [Draft<N>; LOG_LEN] {
        &self.own().logs[self.own().commits.load(Relaxed) as usize % 2]
    }

    #[inline(always)]
    fn node(&self, node: NonNull<Node<N>>) -> &'a Node<N> {
        // SAFETY: a node is freed after the sections that could reach it have ended.
        unsafe { node.as_ref() }
    }

    #[cold]
    fn sees(&self, copy: &Draft<N>) -> bool {
        let mut backoff = Backoff::new();
        loop {
            match self.shared.threads[copy.thread].committed_at.load(Acquire) {
                COMMITTING => backoff.wait(),
                committed_at => return committed_at <= self.began || copy.thread == self.thread,
            }
        }
    }

    fn lock(&self, node: NonNull<Node<N>>) -> Result<&'a Draft<N>, Conflict> {
        let mut locked = self.locked.borrow_mut();
        let place = locked
            .iter()
            .position(|held| held.is_none_or(|held| held == node));
        let place = place.expect("an operation locks at most four nodes");
        let (copy, master) = (&self.log()[place], self.node(node));
        if locked[place].is_none() {
            let claim = ptr::from_ref(copy).cast_mut();
            master
                .copy
                .compare_exchange(ptr::null_mut(), claim, AcqRel, Relaxed)
                .map_err(|_| Conflict)?;
            assign(&copy.links, &master.links);
            locked[place] = Some(node);
        }
        Ok(copy)
    }

    #[inline(always)]
    fn end(&self) {
        self.own().reading_since.store(NEVER, Release);
    }

    fn unlock(&self) {
        for &node in self.locked.borrow().iter().flatten() {
            self.node(node).copy.store(ptr::null_mut(), Release);
        }
    }

    fn commit(&self) {
        self.end();
        let own = self.own();
        own.committed_at.store(COMMITTING, Release);
        let now = self.shared.clock.advance().ticks();
        own.committed_at.store(now, Release);
        fence(SeqCst);
        for thread in &self.shared.threads {
            let mut backoff = Backoff::new();
            while thread.reading_since.load(Acquire) < now {
                backoff.wait();
            }
        }
        for (&node, copy) in self.locked.borrow().iter().flatten().zip(self.log()) {
            assign(&self.node(node).links, &copy.links);
        }
        self.unlock();
        own.committed_at.store(NEVER, Release);
        own.commits.store(own.commits.load(Relaxed) + 1, Relaxed);
        if let Some(node) = self.discarded.get() {
            // SAFETY: it is a box, and every section that could reach it has ended.
            drop(unsafe { Box::from_raw(node.as_ptr()) });
        }
    }
}

impl<'a, const N: usize> Reader<'a, N> for Access<'a, N> {
    type Node = NonNull<Node<N>>;
    type View = (Key, &'a Pointers<N>);

    #[inline(always)]
    fn view(self, node: Self::Node) -> Self::View {
        let node = self.0.node(node);
        // SAFETY: copies live as long as the set.
        match unsafe { node.copy.load(Acquire).as_ref() } {
            Some(copy) if self.0.sees(copy) => (node.key, &copy.links),
            _ => (node.key, &node.links),
        }
    }

    #[inline(always)]
    fn key((key, _): Self::View) -> Key {
        key
    }

    #[inline(always)]
    fn link((_, links): Self::View, side: usize) -> Option<Self::Node> {
        NonNull::new(links[side].load(Relaxed))
    }
}

impl<'a, const N: usize> Writer<'a, N> for Access<'a, N> {
    type Conflict = Conflict;

    fn set(
        self,
        Edge(node, side): Edge<Self::Node>,
        to: Option<Self::Node>,
    ) -> Result<(), Conflict> {
        self.0.lock(node)?.links[side].store(raw(to), Relaxed);
        Ok(())
    }

    fn attach(
        self,
        Edge(node, side): Edge<Self::Node>,
        key: Key,
        links: Links<Self::Node, N>,
    ) -> Result<(), Conflict> {
        let copy = self.0.lock(node)?;
        copy.links[side].store(Box::into_raw(Box::new(Node::new(key, links))), Relaxed);
        Ok(())
    }

    fn discard(self, node: Self::Node) -> Result<(), Conflict> {
        self.0.lock(node).map(|_| self.0.discarded.set(Some(node)))
    }
}

impl<const N: usize> Set for Rlu<N> {
    type Variant = Variant;

    const ABORTS: bool = true;
    const IS_LIST: bool = N == 1;

    fn unsupported(_: usize, variant: Variant) -> Option<&'static str> {
        variant.unsupported()
    }

    fn new(buckets: usize, threads: usize, variant: Variant) -> Self {
        let thread = |thread| {
            let copy = |_| Draft {
                thread,
                links: std::array::from_fn(|_| AtomicPtr::default()),
            };
            CachePadded::new(Thread {
                reading_since: NEVER.into(),
                committed_at: NEVER.into(),
                commits: 0.into(),
                logs: [(); 2].map(|()| std::array::from_fn(copy)),
            })
        };
        let clock = variant.hardware_clock().unwrap_or_else(Clock::logical);
        Self {
            shared: Shared {
                clock,
                threads: (0..threads).map(thread).collect(),
            },
            sentinels: (0..buckets).map(|_| Node::new(0, [None; N])).collect(),
        }
    }

    #[inline(always)]
    fn contains(&self, caller: &mut Caller, bucket: usize, key: Key) -> bool {
        let section = Section::begin(&self.shared, caller.thread);
        let is_found = linked::contains(
            Access(&section),
            NonNull::from(&self.sentinels[bucket]),
            key,
        );
        section.end();
        is_found
    }

    #[inline(always)]
    fn update(&self, caller: &mut Caller, bucket: usize, update: Update, key: Key) -> bool {
        let mut backoff = Backoff::new();
        loop {
            let section = Section::begin(&self.shared, caller.thread);
            let outcome = linked::update(
                Access(&section),
                NonNull::from(&self.sentinels[bucket]),
                update,
                key,
            );
            if let Ok(true) = outcome {
                section.commit();
            } else {
                section.unlock();
                section.end();
            }
            if let Ok(has_changed) = outcome {
                return has_changed;
            }
            caller.aborts += 1;
            backoff.wait();
        }
    }

    fn keys(&mut self, bucket: usize) -> Vec<Key> {
        let section = Section::begin(&self.shared, 0);
        let keys = linked::keys(Access(&section), NonNull::from(&self.sentinels[bucket]));
        section.end();
        keys
    }
}

impl<const N: usize> Drop for Rlu<N> {
    fn drop(&mut self) {
        let section = Section::begin(&self.shared, 0);
        for sentinel in &self.sentinels {
            for (node, _) in linked::nodes(Access(&section), NonNull::from(sentinel)) {
                // SAFETY: it is a box that is linked once, and nobody else is left.
                drop(unsafe { Box::from_raw(node.as_ptr()) });
            }
        }
    }
}
