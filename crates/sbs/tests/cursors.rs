//! Who waits for whom, and what panics and misuse lead to.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

mod common;

use std::cell::RefCell;
use std::sync::mpsc::channel;
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::Duration;

use common::{CONFIGURATIONS, configuration};
use sbs::{Options, Tree, thread_stats};
use sync_core::assert_panics;

fn list_of<T>(options: Options, values: impl DoubleEndedIterator<Item = T>) -> Tree<T, 1> {
    let list = Tree::with_options(options);
    values.rev().for_each(|value| list.enter().insert(value));
    list
}

/// Long enough for another thread to reach the link that it cannot pass.
fn let_others_run() {
    thread::sleep(Duration::from_millis(10));
}

#[test]
fn every_node_sees_the_writers_in_their_order_of_entry() {
    for number in 0..CONFIGURATIONS {
        let list = list_of(configuration(number), (0..20).map(|_| 0));
        let pass = |round: usize| {
            let mut at = list.enter();
            let turn = *at.get().unwrap();
            for depth in 0..20 {
                assert_eq!(at.replace(turn + 1), Some(turn));
                // A new node in its place, very likely at a reused address.
                if depth == round % 20 {
                    let value = at.unlink().unwrap();
                    at.insert(value);
                }
                at.descend(0);
            }
            drop(at);
            let mut at = list.read();
            let turn = *at.get().unwrap();
            while let Some(&here) = at.get() {
                assert_eq!(here, turn);
                at.descend(0);
            }
        };
        thread::scope(|scope| (0..5).for_each(|_| drop(scope.spawn(|| (0..600).for_each(pass)))));
        assert_eq!(list.read().get(), Some(&3_000));
    }
}

#[test]
fn threads_on_different_branches_do_not_wait() {
    let tree = Tree::<u8, 3>::new();
    tree.enter().insert(0);
    let mut stays = tree.enter();
    stays.descend(0);
    let elsewhere = || {
        let mut at = tree.enter();
        *at.get_mut().unwrap() += 1;
        at.descend(2);
        at.insert(9);
    };
    thread::scope(|scope| drop(scope.spawn(elsewhere)));
    drop(stays);
    let at = tree.read();
    assert_eq!((at.get(), at.link().child(2).get()), (Some(&1), Some(&9)));
}

#[test]
fn a_reader_passes_a_reader_and_the_writer_behind_both_does_not() {
    let list = list_of(Options::default(), 0..3);
    let mut slow = list.read();
    slow.descend(0);
    thread::scope(|scope| {
        let last = || list.read().link().child(0).child(0).get().copied();
        assert_eq!(scope.spawn(last).join().unwrap(), Some(2));
        let writer = scope.spawn(|| list.enter().link().into_child(0).replace(7));
        let_others_run();
        assert!(!writer.is_finished() && slow.get() == Some(&1));
        drop(slow);
    });
}

#[test]
fn each_optimization_applies_when_it_is_on() {
    let follow = |number| {
        let list = list_of(configuration(number), 0..3);
        let (mut leader, (entered, has_entered)) = (list.enter(), channel());
        leader.descend(0);
        thread::scope(|scope| {
            let follower = scope.spawn(|| {
                let mut at = list.enter();
                entered.send(()).unwrap();
                at.descend(0);
                thread_stats()
            });
            has_entered.recv().unwrap();
            let_others_run();
            drop(leader);
            let stats = follower.join().unwrap();
            [stats.gathered, stats.copied, stats.trailed]
        })
    };
    for (number, expected) in [[1, 0, 0], [0, 1, 0], [0, 0, 1]].into_iter().enumerate() {
        assert!((0..100).any(|_| follow(number) == expected));
    }
}

#[test]
fn threads_that_wait_on_one_node_enter_as_a_chain() {
    for (number, nodes) in [(5, 2), (6, 4)] {
        let chained = || {
            let list = list_of(configuration(number), 0..1);
            let at_the_head = list.enter();
            thread::scope(|scope| {
                let waiters = [(); 8]
                    .map(|()| scope.spawn(|| (drop(list.enter()), thread_stats().chained).1));
                let_others_run();
                drop(at_the_head);
                waiters
                    .map(|waiter| waiter.join().unwrap())
                    .iter()
                    .sum::<u64>()
            })
        };
        assert!((0..100).any(|_| chained() == 8 - nodes));
    }
}

#[test]
fn a_subtree_is_freed_only_after_those_inside_it_have_left() {
    let token = Arc::new(());
    let list = list_of(Options::default(), (0..3).map(|_| Arc::clone(&token)));
    let mut inside = list.enter();
    (0..2).for_each(|_| inside.descend(0));
    thread::scope(|scope| {
        scope.spawn(|| drop(list.enter().link().take()));
        let_others_run();
        assert!(Arc::strong_count(inside.get().unwrap()) >= 3);
        drop(inside);
    });
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn a_panic_under_a_cursor_frees_those_behind_it() {
    let list = list_of(Options::default(), 0..2);
    thread::scope(|scope| {
        let mut follower = None;
        assert_panics("half way", || {
            let mut at = list.enter();
            at.descend(0);
            at.replace(7);
            follower = Some(scope.spawn(|| list.read().link().child(0).get().copied()));
            let_others_run();
            panic!("half way");
        });
        assert_eq!(follower.unwrap().join().unwrap(), Some(7));
    });
}

#[test]
fn misuse_is_loud_and_changes_nothing() {
    let (tree, other) = (Tree::<u8, 2>::new(), Tree::<u8, 2>::new());
    let (mut at, mut elsewhere) = (tree.enter(), other.enter());
    assert_panics("cursor in this tree already", || tree.enter());
    assert_panics("cursor in this tree already", || tree.read());
    assert_panics("link is empty", || at.descend(0));
    at.insert(1);
    assert_panics("no link with that number", || at.descend(2));
    [0, 1]
        .into_iter()
        .for_each(|child| at.link().into_child(child).insert(2));
    assert_panics("several children", || at.unlink());
    assert_panics("another cursor", || {
        at.link().replace_subtree(elsewhere.link().take())
    });
    assert_eq!(at.get(), Some(&1));
}

#[test]
fn a_leaked_cursor_ends_with_its_tree() {
    for _ in 0..3 {
        // Very likely at the addresses of the last round.
        let list = list_of(Options::default(), 0..2);
        let mut at = list.enter();
        at.descend(0);
        // The leak checker is shown where it went.
        LEAKED
            .lock()
            .unwrap()
            .push(std::sync::atomic::AtomicPtr::new(
                Box::into_raw(Box::new(at)).cast(),
            ));
    }
    static LEAKED: std::sync::Mutex<Vec<std::sync::atomic::AtomicPtr<()>>> =
        std::sync::Mutex::new(Vec::new());
}

#[test]
fn a_million_nodes_drop_in_a_small_stack_even_past_a_panic() {
    struct Fussy(bool, Arc<()>);
    impl Drop for Fussy {
        fn drop(&mut self) {
            assert!(!self.0 && Arc::strong_count(&self.1) > 0, "in drop");
        }
    }
    let token = Arc::new(());
    let list = list_of(
        Options::default(),
        (0..1_000_000).map(|at| Fussy(at == 500, Arc::clone(&token))),
    );
    assert_panics("in drop", || drop(list));
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn cursors_work_in_thread_local_destructors() {
    static LIST: LazyLock<Tree<u8, 1>> = LazyLock::new(Tree::new);
    struct AtExit(RefCell<Option<sbs::Cursor<'static, u8, 1>>>);
    impl Drop for AtExit {
        fn drop(&mut self) {
            assert_panics("cursor in this tree already", || LIST.enter());
            drop(self.0.take());
            LIST.enter().insert(1);
        }
    }
    thread_local!(static AT_EXIT: AtExit = const { AtExit(RefCell::new(None)) });
    // Registered first, so destroyed after the crate's own thread-local.
    let exit = || AT_EXIT.with(|at_exit| drop(at_exit.0.replace(Some(LIST.enter()))));
    thread::spawn(exit).join().unwrap();
    assert_eq!(LIST.read().get(), Some(&1));
}

#[test]
fn a_thread_that_sleeps_behind_a_cursor_keeps_nobody_from_other_branches() {
    let tree = Tree::<u32, 2>::new();
    tree.enter().insert(0);
    let mut stays = tree.enter();
    stays.descend(0);
    thread::scope(|scope| {
        let sleeper = scope.spawn(|| {
            let mut at = tree.enter();
            at.insert(1);
            at.descend(0);
            // It holds a link that nobody else comes by.
            at.descend(0);
        });
        while scope.spawn(|| tree.read().get().copied()).join().unwrap() == Some(0) {}
        let_others_run();
        let visit = || (0..20_000).for_each(|_| tree.enter().descend(1));
        scope.spawn(visit).join().unwrap();
        assert!(!sleeper.is_finished());
        drop(stays);
    });
}
