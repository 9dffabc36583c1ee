//! Each driver accepts an honest contender and catches dishonest ones.

use std::sync::atomic::{AtomicU16, Ordering::SeqCst};

use harness_core::testing::{Sometimes, assert_caught, assert_verifies};
use parking_lot::Mutex;

use super::array::Array;
use super::checkpoint::{CutNumber, Protocol};
use super::phases::{Digest, Machine, Phased};
use super::schemes::Scheme;
use super::*;

const HONEST: u8 = 0;
const LOSES_WRITES: u8 = 1;
/// A thread sees its own writes, and nobody else's.
const READS_OLD_VALUES: u8 = 2;
/// A reader takes a copy, and lets go before it looks.
const DOES_NOT_EXCLUDE: u8 = 3;
const READS_NOTHING: u8 = 4;

#[derive(Default)]
struct Wrong<T, const FAULT: u8>(Mutex<T>, Sometimes);

impl<T: Clone + Default + Send + 'static, const FAULT: u8> Scheme<T> for Wrong<T, FAULT> {
    type Local<'a> = T;

    fn new(data: T, _: usize) -> Self {
        Self(data.into(), Sometimes::default())
    }

    fn local(&self) -> T {
        self.0.lock().clone()
    }

    fn read<R>(&self, own: &mut T, look: impl FnOnce(&T) -> R) -> R {
        let held = self.0.lock();
        match FAULT {
            READS_OLD_VALUES => look(own),
            READS_NOTHING => look(&T::default()),
            DOES_NOT_EXCLUDE => {
                own.clone_from(&held);
                drop(held);
                look(own)
            }
            _ => look(&held),
        }
    }

    fn write(&self, own: &mut T, change: fn(&mut T)) {
        let mut data = self.0.lock();
        change(own);
        if FAULT != LOSES_WRITES || !self.1.now() {
            change(&mut data);
        }
    }
}

#[test]
fn dishonest_schemes_are_caught() {
    let case = |chance| {
        Lineup::new("test", move |shape| {
            Setup::with_probability(chance).draw(shape)
        })
    };
    assert_verifies::<Guarded<Wrong<_, HONEST>>>(case(0.5));
    assert_caught::<Guarded<Wrong<_, LOSES_WRITES>>>(case(1.0), &["transition"]);
    assert_caught::<Guarded<Wrong<_, READS_OLD_VALUES>>>(case(1.0), &["missed a transition"]);
    assert_caught::<Guarded<Wrong<_, DOES_NOT_EXCLUDE>>>(case(0.0), &["a reader is inside"]);

    let shard = || Lineup::new("test", |shape| Requests::draw(100, shape));
    assert_caught::<Shard<Wrong<_, READS_NOTHING>>>(shard(), &["refused"]);
    assert_caught::<Shard<Wrong<_, DOES_NOT_EXCLUDE>>>(shard(), &["a reader is inside"]);
}

impl<const FAULT: u8> Array for Wrong<Vec<u64>, FAULT> {
    type Local<'a> = ();

    fn new(_: &array::Inputs) -> Self {
        Self::default()
    }

    fn local(&self) {}

    fn get(&self, (): &mut (), index: usize) -> Option<u64> {
        let is_wrong = FAULT == READS_NOTHING && self.1.now();
        self.0.lock().get(index).copied().filter(|_| !is_wrong)
    }

    fn set(&self, (): &mut (), index: usize, value: u64) {
        if FAULT != LOSES_WRITES || !self.1.now() {
            self.0.lock()[index] = value;
        }
    }

    fn push(&self, (): &mut (), value: u64) -> usize {
        let mut elements = self.0.lock();
        elements.push(value);
        // Two pushes that did not exclude each other get one index.
        elements.len() - 1 - usize::from(FAULT == DOES_NOT_EXCLUDE && self.1.now())
    }
}

#[test]
fn dishonest_arrays_are_caught() {
    let setup = array_setup(Sizing::Exactly(1_000), 0.3);
    let case = || Lineup::new("test", move |shape| setup.draw(shape)).life(Life::Filling);
    let causes = &["values read", "an element"];
    assert_verifies::<Scripted<Wrong<_, HONEST>>>(case());
    assert_caught::<Scripted<Wrong<_, LOSES_WRITES>>>(case(), causes);
    assert_caught::<Scripted<Wrong<_, READS_NOTHING>>>(case(), causes);
    assert_caught::<Scripted<Wrong<_, DOES_NOT_EXCLUDE>>>(case(), causes);
}

/// It cuts without waiting for the requests in progress.
#[derive(Default)]
struct Hasty(AtomicU16);

impl Protocol for Hasty {
    fn enter(&self) -> (impl Sized, CutNumber) {
        ((), self.0.load(SeqCst))
    }

    fn cut(&self) -> CutNumber {
        self.0.fetch_add(1, SeqCst) + 1
    }
}

#[test]
fn a_cut_that_does_not_wait_is_caught() {
    let case = Lineup::new("test", |shape| checkpoint::Inputs {
        requests: Requests::draw(100, shape),
        region: 1,
    });
    assert_caught::<Checkpointed<Hasty>>(case, &["during a request", "a checkpoint"]);
}

#[derive(Default)]
struct Careless<const FAULT: u8>(std::sync::RwLock<(Digest, u64)>);

impl<const FAULT: u8> Machine for Careless<FAULT> {
    fn change(&self, phases: u32) {
        if FAULT != LOSES_WRITES {
            self.0.change(phases);
        }
    }

    fn look(&self, phases: u32) -> (u64, u64) {
        let (rounds, entered) = self.0.look(phases);
        (
            rounds,
            if FAULT == READS_OLD_VALUES {
                entered / 2
            } else {
                entered
            },
        )
    }
}

#[test]
fn dishonest_state_machines_are_caught() {
    let case = || {
        Lineup::new("test", |shape: Shape| phases::Inputs {
            phases: 2,
            changes: shape.per_thread(|rng| Ring::coin(0.5, rng)),
        })
    };
    assert_verifies::<Phased<Careless<HONEST>>>(case());
    assert_caught::<Phased<Careless<LOSES_WRITES>>>(case(), &["rounds"]);
    assert_caught::<Phased<Careless<READS_OLD_VALUES>>>(case(), &["mixed state"]);
}
