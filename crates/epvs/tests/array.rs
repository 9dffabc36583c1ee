//! The resizable array, in both forms.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::fmt::Debug;
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex};
use std::thread;

use epvs::ResizableArray;
use epvs::array::{Element, Growth};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const FORMS: [Growth; 2] = [Growth::Simple, Growth::TwoPhase];

#[derive(Clone, Debug)]
enum Op {
    Push(i64),
    Set(usize, i64),
    Get(usize),
}

fn op() -> impl Strategy<Value = Op> {
    prop_oneof![
        any::<i64>().prop_map(Op::Push),
        (0..200usize, any::<i64>()).prop_map(|(index, value)| Op::Set(index, value)),
        (0..200usize).prop_map(Op::Get),
    ]
}

fn agrees<T: Element + Clone + PartialEq + Debug>(capacity: usize, ops: &[Op], make: fn(i64) -> T) {
    for growth in FORMS {
        let (array, mut model) = (
            ResizableArray::with_capacity(capacity).growth(growth),
            Vec::new(),
        );
        for op in ops {
            match *op {
                Op::Push(value) => {
                    assert_eq!(array.pin().push(make(value)), model.len());
                    model.push(make(value));
                }
                Op::Set(index, value) if index < model.len() => {
                    array.set(index, make(value));
                    model[index] = make(value);
                }
                Op::Set(index, _) | Op::Get(index) => {
                    assert_eq!(array.get(index).as_ref(), model.get(index))
                }
            }
            assert_eq!(array.len(), model.len());
        }
        assert_eq!(Vec::from_iter(array.iter()), model);
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 100,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn both_forms_agree_with_vec(capacity in 0..20usize, ops in proptest::collection::vec(op(), 0..500)) {
        agrees(capacity, &ops, |value| value);
        agrees(capacity, &ops, |value| value as i8);
        agrees(capacity, &ops, |value| value as f32);
        agrees(capacity, &ops, |value| value.to_string());
    }
}

#[test]
fn no_write_is_lost_and_no_unfinished_push_is_read() {
    const EACH: u64 = 20_000;
    for growth in FORMS {
        let array = &ResizableArray::new().growth(growth);
        thread::scope(|scope| {
            for writer in 0..8 {
                scope.spawn(move || {
                    for value in (1..=EACH).map(|round| round * 8 + writer) {
                        let index = array.push(value);
                        array.set(index, value << 32);
                        assert!(array.get(array.len() - 1) > Some(0));
                    }
                });
            }
        });
        let mut values = Vec::from_iter(array.iter());
        values.sort_unstable();
        assert!(
            values
                .into_iter()
                .eq((8..8 * (EACH + 1)).map(|value| value << 32))
        );
    }
}

#[test]
fn reads_and_pushes_go_on_during_a_two_phase_copy() {
    let ((copying, is_copying), (resume, resumed)) = (channel(), channel::<()>());
    let resumed = Mutex::new(resumed);
    let array = ResizableArray::from_iter(0..8u32)
        .growth(Growth::TwoPhase)
        .on_copy(move |capacity| {
            copying.send(capacity).unwrap();
            resumed.lock().unwrap().recv().unwrap();
        });
    thread::scope(|scope| {
        scope.spawn(|| array.push(9));
        assert_eq!(is_copying.recv(), Ok(16));
        assert_eq!((array.get(7), array.push(80)), (Some(7), 8));
        array.set(8, 8);
        scope.spawn(|| array.set(0, 100));
        resume.send(()).unwrap();
    });
    assert_eq!(
        Vec::from_iter(array.iter()),
        [100, 1, 2, 3, 4, 5, 6, 7, 8, 9]
    );
}

#[test]
fn every_element_is_dropped_once_even_if_the_hook_panics() {
    let value = Arc::new(());
    for growth in FORMS {
        let mut array = ResizableArray::new()
            .growth(growth)
            .on_copy(|_| panic!("ignored"));
        array.extend((0..20).map(|_| Arc::clone(&value)));
        array.set(3, Arc::default());
        assert_eq!(
            array
                .iter()
                .filter(|kept| Arc::ptr_eq(kept, &value))
                .count(),
            19
        );
    }
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
#[should_panic = "index 1 is out of bounds"]
fn spare_capacity_is_out_of_bounds() {
    let array = ResizableArray::with_capacity(8);
    array.push('a');
    array.set(1, 'b');
}

#[test]
#[should_panic = "pinned twice"]
fn growing_under_ones_own_pin_is_a_panic() {
    let array = ResizableArray::new();
    let _pinned = array.pin();
    array.push(true);
}
