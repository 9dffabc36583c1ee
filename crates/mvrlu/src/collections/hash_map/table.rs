//! The tables that list the buckets, and when they are rebuilt.
//!
//! There is no count that every writer would conflict on. A writer that finds its bucket overfull or
//! empty looks at a few others, and rebuilds the table if they are too. A table that would be too large
//! to rebuild at once turns into a branch of many.

use std::sync::Arc;

use super::bucket::{Bucket, Tag};
use crate::block::{Block, Member};
use crate::collections::Value;
use crate::packed::Item;
use crate::{Conflict, Obj, Section, WriteSection};

const DIGIT_BITS: u32 = if cfg!(test) { 2 } else { 8 };
const FAN_OUT: usize = 1 << DIGIT_BITS;
const MOST_BUCKETS: usize = if cfg!(test) { 8 } else { 1_024 };
const SAMPLE: usize = 8;
/// After a rebuild. A table grows at about 70, so one that grows by chance takes only a third more memory.
const PERCENT_FULL: usize = 56;

#[derive(Clone)]
pub(super) enum Node<K, V> {
    Table(Block<Bucket<K, V>>),
    Branch(Arc<[Obj<Node<K, V>>; FAN_OUT]>),
}

/// A key's hash. Branches use its upper half, tables the rest, and tags the lowest bits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Code(u64);

/// How many branches lie above a node.
#[derive(Clone, Copy, Default)]
pub(super) struct Depth(u32);

/// A table in a snapshot, and the place in it for one hash.
pub(super) struct Home<'s, K, V> {
    object: &'s Obj<Node<K, V>>,
    depth: Depth,
    buckets: &'s Block<Bucket<K, V>>,
    pub(super) code: Code,
}

impl Code {
    /// Some hashers fill only one end of the word.
    #[inline(always)]
    pub(super) fn of(hash: u64) -> Self {
        const GOLDEN_RATIO: u128 = 0x9e37_79b9_7f4a_7c15;
        let product = u128::from(hash) * GOLDEN_RATIO;
        Self(product as u64 ^ (product >> u64::BITS) as u64)
    }

    #[inline(always)]
    pub(super) fn tag(self) -> Tag {
        Tag(self.0 as u8)
    }

    #[inline(always)]
    fn digit(self, Depth(depth): Depth) -> usize {
        (self.0 >> (u64::BITS - DIGIT_BITS * (depth + 1))) as usize % FAN_OUT
    }

    #[inline(always)]
    fn place_among(self, buckets: usize) -> usize {
        ((u64::from(self.0 as u32) * buckets as u64) >> u32::BITS) as usize
    }
}

impl<K: Value, V: Value> Node<K, V> {
    pub(super) fn empty() -> Self {
        Self::Table(Block::new(Vec::new()))
    }

    pub(super) fn holding(entries: Vec<(Code, Item<(K, V)>)>, depth: Depth) -> Self {
        let len = Self::buckets_for(entries.len());
        // No branch could part equal hashes.
        let is_one_hash = || entries.iter().all(|(code, _)| *code == entries[0].0);
        if len <= MOST_BUCKETS || DIGIT_BITS * (depth.0 + 1) > u32::BITS || is_one_hash() {
            let mut buckets = Vec::from_iter((0..len).map(|_| Bucket::new()));
            for (code, entry) in entries {
                buckets[code.place_among(len)].push(code.tag(), entry);
            }
            return Self::Table(Block::new(buckets));
        }
        let mut parts = [const { Vec::new() }; FAN_OUT];
        for (code, entry) in entries {
            parts[code.digit(depth)].push((code, entry));
        }
        let child = |part| Obj::new(Self::holding(part, Depth(depth.0 + 1)));
        Self::Branch(Arc::new(parts.map(child)))
    }

    fn buckets_for(entries: usize) -> usize {
        let buckets = (100 * entries).div_ceil(PERCENT_FULL * Bucket::<K, V>::ROOM);
        buckets.min(Block::<Bucket<K, V>>::MOST_MEMBERS)
    }
}

impl<'s, K: Value, V: Value> Home<'s, K, V> {
    #[inline(always)]
    pub(super) fn find(section: &'s Section, root: &'s Obj<Node<K, V>>, code: Code) -> Self {
        let (mut object, mut depth) = (root, Depth::default());
        loop {
            match section.get(object) {
                Node::Table(buckets) => {
                    return Self {
                        object,
                        depth,
                        buckets,
                        code,
                    };
                }
                Node::Branch(children) => object = &children[code.digit(depth)],
            }
            depth.0 += 1;
        }
    }

    /// `None` if the table has no bucket yet.
    #[inline(always)]
    pub(super) fn bucket(&self) -> Option<Member<'s, Bucket<K, V>>> {
        let bucket = self.buckets.get(self.code.place_among(self.buckets.len()));
        bucket.inspect(|bucket| bucket.prefetch())
    }

    /// Gives a table without buckets its first entry.
    pub(super) fn start(
        &self,
        section: &WriteSection,
        entry: Item<(K, V)>,
    ) -> Result<(), Conflict> {
        let table = Node::holding(vec![(self.code, entry)], self.depth);
        section.set(self.object, table)
    }

    /// For a bucket that has `len` entries, and is to get another. Returns whether the table is new.
    ///
    /// # Errors
    ///
    /// If others keep it from growing, and that cannot wait any longer.
    #[cold]
    pub(super) fn grow(
        &self,
        section: &WriteSection,
        len: usize,
        code_of: impl Fn(&K) -> Code,
    ) -> Result<bool, Conflict> {
        let room = Bucket::<K, V>::ROOM;
        if 6 * self.sample(section) < 5 * room * SAMPLE
            || (len < 2 * room && !self.is_free(section))
        {
            return Ok(false);
        }
        self.rebuild(section, code_of).map(|()| true)
    }

    /// For a bucket that has been emptied. It leaves a table that others are using as it is.
    #[cold]
    pub(super) fn shrink(&self, section: &WriteSection, code_of: impl Fn(&K) -> Code) {
        let is_sparse = || 6 * self.sample(section) <= Bucket::<K, V>::ROOM * SAMPLE;
        if self.buckets.len() > 1 && is_sparse() && self.is_free(section) {
            _ = self.rebuild(section, code_of);
        }
    }

    /// The entries in the next few buckets, round and round if need be.
    fn sample(&self, section: &WriteSection) -> usize {
        let here = self.code.place_among(self.buckets.len());
        let next =
            (1..=SAMPLE).map(|step| &self.buckets.handles()[(here + step) % self.buckets.len()]);
        next.clone().for_each(Obj::prefetch);
        next.map(|it| section.inspect(it, Bucket::len)).sum()
    }

    fn is_free(&self, section: &WriteSection) -> bool {
        section.could_lock(self.object)
            && self
                .buckets
                .handles()
                .iter()
                .all(|it| section.could_lock(it))
    }

    /// The map's entries stay the same, whether or not it succeeds.
    fn rebuild(
        &self,
        section: &WriteSection,
        code_of: impl Fn(&K) -> Code,
    ) -> Result<(), Conflict> {
        section.lock_const(self.object)?;
        let mut entries = Vec::with_capacity(self.buckets.len() * Bucket::<K, V>::ROOM);
        for object in self.buckets.handles() {
            let bucket = section.lock_const(object)?;
            let items = (0..bucket.len()).map(|index| bucket.item(index));
            entries.extend(items.map(|entry| (code_of(&entry.0), entry)));
        }
        section.set(self.object, Node::holding(entries, self.depth))
    }
}
