//! What a section remembers of the objects that it has read. Most remember nothing.

use std::collections::BTreeMap;

use sync_core::contain_panic;

use crate::object::{Header, Hold};
use crate::turn::Types;
use crate::version::Version;

/// A read set keeps room for this many objects between sections.
const KEPT_CAPACITY: usize = 1_024;

#[derive(Default)]
pub(crate) struct Notes {
    /// What a serializable section validates. Repeats are taken out whenever it has doubled.
    pub(crate) reads: Vec<Hold>,
    distinct_reads: usize,
    pub(crate) types_read: Types,
    /// Where long walks have ended, by the object's address: at a version, or null for the master.
    walks: BTreeMap<usize, (Hold, *mut Version)>,
}

impl Notes {
    /// It drops only holds that have a twin, and so runs no user code.
    pub(crate) fn note_read(&mut self, hold: Hold, types: Types) {
        self.types_read = self.types_read | types;
        if self.reads.len() >= KEPT_CAPACITY.max(2 * self.distinct_reads) {
            self.reads.sort_unstable_by_key(|it| it.header().address());
            self.reads.dedup_by_key(|it| it.header().address());
            self.distinct_reads = self.reads.len();
        }
        self.reads.push(hold);
    }

    pub(crate) fn note_walk(&mut self, hold: Hold, end: *mut Version) {
        self.walks.insert(hold.header().address(), (hold, end));
    }

    #[inline]
    pub(crate) fn end_of_walk(&self, header: &Header) -> Option<*mut Version> {
        Some(self.walks.get(&header.address())?.1)
    }

    /// It may drop objects.
    pub(crate) fn clear(&mut self) {
        let walks = std::mem::take(&mut self.walks).into_values();
        for hold in self.reads.drain(..).chain(walks.map(|(hold, _)| hold)) {
            contain_panic(|| drop(hold));
        }
        self.reads.shrink_to(KEPT_CAPACITY);
        (self.distinct_reads, self.types_read) = (0, Types::NONE);
    }
}
