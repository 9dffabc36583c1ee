//! Walking a hash map.

use std::iter::FusedIterator;
use std::ops::Range;
use std::{fmt, slice};

use super::bucket::Bucket;
use super::table::Node;
use crate::Obj;
use crate::section::Moment;

/// The entries of a [`HashMap`](super::HashMap) in a snapshot, in no particular order.
pub struct Iter<'s, K, V> {
    moment: Moment<'s>,
    unvisited: Vec<&'s Obj<Node<K, V>>>,
    buckets: slice::Iter<'s, Obj<Bucket<K, V>>>,
    bucket: Option<&'s Bucket<K, V>>,
    indices: Range<usize>,
}

impl<'s, K, V> Iter<'s, K, V> {
    pub(super) fn new(moment: Moment<'s>, root: &'s Obj<Node<K, V>>) -> Self {
        Self {
            moment,
            unvisited: vec![root],
            buckets: [].iter(),
            bucket: None,
            indices: 0..0,
        }
    }

    fn next_bucket(&mut self) -> Option<&'s Bucket<K, V>> {
        loop {
            if let Some(bucket) = self.buckets.next() {
                return Some(self.moment.get(bucket));
            }
            match self.moment.get(self.unvisited.pop()?) {
                Node::Table(buckets) => self.buckets = buckets.handles().iter(),
                Node::Branch(children) => self.unvisited.extend(children.iter()),
            }
        }
    }
}

impl<'s, K, V> Iterator for Iter<'s, K, V> {
    type Item = (&'s K, &'s V);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some((bucket, index)) = self.bucket.zip(self.indices.next()) {
                let (key, value) = bucket.get(index);
                return Some((key, value));
            }
            let bucket = self.next_bucket()?;
            (self.bucket, self.indices) = (Some(bucket), 0..bucket.len());
        }
    }

    fn count(mut self) -> usize {
        let in_this_bucket = self.indices.len();
        let buckets = std::iter::from_fn(|| self.next_bucket());
        in_this_bucket + buckets.map(Bucket::len).sum::<usize>()
    }
}

impl<K, V> FusedIterator for Iter<'_, K, V> {}

impl<K, V> fmt::Debug for Iter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}
