//! Collections that take part in the caller's section, so that changes to several are atomic together.
//!
//! ```
//! use mvrlu::collections::{HashMap, TreeMap};
//!
//! let waiting = TreeMap::from_iter([(1, "ada"), (2, "grace")]);
//! let served = HashMap::new();
//! mvrlu::write(|s| {
//!     if let Some((&ticket, &name)) = waiting.first_key_value(s) {
//!         waiting.remove(s, &ticket)?;
//!         served.insert(s, name, ticket)?;
//!     }
//!     Ok(())
//! });
//! mvrlu::read(|s| assert_eq!((waiting.len(s), served.get(s, "ada")), (1, Some(&1))));
//! ```
//!
//! - Two sections that change the same key conflict, and so may those that change its neighbours in a node.
//! - A panic in an operation leaves the collection whole, and a conflict leaves it as it was.
//! - An operation that changes nothing locks nothing.
//! - There is no shared count, which every writer would conflict on: `len` walks the collection.
//! - References and iterators show the collection as it was when they were made, whatever the same
//!   section does to it afterwards.
#![forbid(unsafe_code)]

pub mod hash_map;
pub mod sorted_list;
pub mod tree_map;

use std::ops::{Bound, RangeBounds};

pub use hash_map::HashMap;
pub use sorted_list::SortedList;
pub use tree_map::TreeMap;

/// What every version of a value needs. It is implemented for all such types.
pub trait Value: Clone + Send + Sync + 'static {}

impl<T: Clone + Send + Sync + 'static> Value for T {}

fn is_below<Q: Ord + ?Sized>(key: &Q, range: &impl RangeBounds<Q>) -> bool {
    !(range.start_bound(), Bound::Unbounded).contains(key)
}

fn is_above<Q: Ord + ?Sized>(key: &Q, range: &impl RangeBounds<Q>) -> bool {
    !(Bound::Unbounded, range.end_bound()).contains(key)
}
