//! The driver accepts an honest cell and catches dishonest ones.

use harness_core::testing::{Sometimes, assert_caught, assert_verifies};

use super::*;

const HONEST: u8 = 0;
const LOSES_WRITES: u8 = 1;
const READS_OLD_VALUES: u8 = 2;
const TEARS: u8 = 3;

/// Its value, and the one before it.
#[derive(Default)]
struct Wrong<const FAULT: u8>(Mutex<[Words; 2]>, Sometimes);

impl<const FAULT: u8> Cell for Wrong<FAULT> {
    fn get(&self) -> Words {
        let [new, old] = *self.0.lock().unwrap();
        match FAULT {
            READS_OLD_VALUES if self.1.now() => old,
            TEARS if self.1.now() => [new[0], new[1], old[2], old[3]],
            _ => new,
        }
    }

    fn set(&self, words: Words) {
        let mut values = self.0.lock().unwrap();
        if FAULT != LOSES_WRITES || !self.1.now() {
            *values = [words, values[0]];
        }
    }
}

#[test]
fn dishonest_cells_are_caught() {
    let case = || {
        Lineup::new("test", |shape: Shape| {
            shape.per_thread(|rng| Ring::coin(0.5, rng))
        })
    };
    let causes = &["stale", "last write", "a read after"];
    assert_verifies::<Shared<Wrong<HONEST>>>(case());
    assert_caught::<Shared<Wrong<LOSES_WRITES>>>(case(), causes);
    assert_caught::<Shared<Wrong<READS_OLD_VALUES>>>(case(), causes);
    assert_caught::<Shared<Wrong<TEARS>>>(case(), &["torn", "last write", "a read after"]);
}
