//! A sorted set as a linked list, which several threads work on at once, one behind another.

use std::thread;

use sbs::{Cursor, Tree};

struct SortedList<T>(Tree<T, 1>);

impl<T: Ord> SortedList<T> {
    /// A cursor at the link where `item` is, or would be.
    fn seek(&self, item: &T) -> Cursor<'_, T, 1> {
        let mut at = self.0.enter();
        while at.get().is_some_and(|here| here < item) {
            at.descend(0);
        }
        at
    }

    fn insert(&self, item: T) -> bool {
        let mut at = self.seek(&item);
        let is_new = at.get() != Some(&item);
        if is_new {
            at.insert(item);
        }
        is_new
    }

    fn remove(&self, item: &T) -> bool {
        let mut at = self.seek(item);
        at.get() == Some(item) && at.unlink().is_some()
    }

    /// The list as it was at one moment: nobody overtakes this cursor, and it overtakes no writer.
    fn to_vec(&self) -> Vec<T>
    where
        T: Clone,
    {
        let (mut at, mut items) = (self.0.read(), Vec::new());
        while let Some(item) = at.get() {
            items.push(item.clone());
            at.descend(0);
        }
        items
    }
}

fn main() {
    let list = &SortedList(Tree::new());
    thread::scope(|scope| {
        for thread in 0..3 {
            scope.spawn(move || {
                let own = (thread..600).step_by(3);
                assert!(own.clone().all(|number| list.insert(number)));
                assert!(
                    own.filter(|number| number % 100 != 0)
                        .all(|number| list.remove(&number))
                );
            });
        }
    });
    assert_eq!(list.to_vec(), [0, 100, 200, 300, 400, 500]);
    println!("{:?}", list.to_vec());
}

#[test]
fn concurrent_changes_all_take_effect() {
    main();
}
