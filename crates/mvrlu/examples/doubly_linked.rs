//! A doubly linked list. Both directions change in one commit, and `free` breaks its cycles.

use std::sync::Arc;
use std::thread;

use mvrlu::collections::Value;
use mvrlu::{Conflict, Obj, Section, WriteSection};

#[derive(Clone)]
struct Node<T> {
    /// `None` in the sentinel.
    item: Option<T>,
    /// The previous node and the next. `None` only while the sentinel is being made.
    links: Option<[Obj<Node<T>>; 2]>,
}

#[derive(Clone, Copy)]
enum Direction {
    Backward,
    Forward,
}

/// A circle through a sentinel.
struct List<T: Value>(Obj<Node<T>>);

impl<T> Node<T> {
    fn link(&self, direction: Direction) -> &Obj<Self> {
        &self.links.as_ref().expect("every node is in the circle")[direction as usize]
    }
}

fn join<T: Value>(
    s: &WriteSection,
    left: &Obj<Node<T>>,
    right: &Obj<Node<T>>,
) -> Result<(), Conflict> {
    for (node, direction, to) in [
        (left, Direction::Forward, right),
        (right, Direction::Backward, left),
    ] {
        let mut node = s.lock(node)?;
        let links = node.links.get_or_insert_with(|| [to.clone(), to.clone()]);
        links[direction as usize] = to.clone();
    }
    Ok(())
}

impl<T: Value> List<T> {
    fn new() -> Self {
        let sentinel = Obj::new(Node {
            item: None,
            links: None,
        });
        mvrlu::write(|s| join(s, &sentinel, &sentinel));
        Self(sentinel)
    }

    fn push_back(&self, item: &T) {
        mvrlu::write(|s| {
            let node = Obj::new(Node {
                item: Some(item.clone()),
                links: None,
            });
            join(s, s.get(&self.0).link(Direction::Backward), &node)?;
            join(s, &node, &self.0)
        });
    }

    fn pop_front(&self) -> Option<T> {
        mvrlu::write(|s| {
            let first = s.get(&self.0).link(Direction::Forward);
            let node = s.get(first);
            if node.item.is_some() {
                join(s, &self.0, node.link(Direction::Forward))?;
                s.free(first)?;
            }
            Ok(node.item.clone())
        })
    }

    fn items<'s>(&'s self, s: &'s Section, direction: Direction) -> impl Iterator<Item = &'s T> {
        let next = move |node: &&'s Node<T>| Some(s.get(node.link(direction)));
        let nodes = std::iter::successors(Some(s.get(&self.0)), next);
        nodes.skip(1).map_while(|node| node.item.as_ref())
    }
}

impl<T: Value> Drop for List<T> {
    fn drop(&mut self) {
        while self.pop_front().is_some() {}
        mvrlu::write(|s| s.free(&self.0));
    }
}

fn main() {
    let (list, token) = (List::new(), Arc::new(()));
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                for number in 0..2_000 {
                    list.push_back(&(number, Arc::clone(&token)));
                    if number % 20 != 0 {
                        list.pop_front();
                    }
                    mvrlu::read(|s| {
                        let backward = Vec::from_iter(list.items(s, Direction::Backward));
                        assert!(
                            list.items(s, Direction::Forward)
                                .eq(backward.into_iter().rev())
                        );
                    });
                }
            });
        }
    });
    assert_eq!(
        mvrlu::read(|s| list.items(s, Direction::Forward).count()),
        300
    );
    drop(list);
    mvrlu::reclaim();
    assert_eq!(Arc::strong_count(&token), 1);
    println!("both directions always agreed, and every item has been dropped");
}

#[test]
fn the_directions_agree_and_nothing_leaks() {
    main();
}
