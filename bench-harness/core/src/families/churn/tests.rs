//! The driver accepts an honest set and catches dishonest ones.

use std::collections::BTreeSet;
use std::time::Duration;

use parking_lot::Mutex;

use super::*;
use crate::testing::{Sometimes, assert_caught, assert_verifies};

const HONEST: u8 = 0;
const LOSES_UPDATES: u8 = 1;
const DECLINES_UPDATES: u8 = 2;
const ANSWERS_WRONGLY: u8 = 3;
/// A removal takes the next key out for a moment, as a careless tree would.
const DOES_NOT_EXCLUDE: u8 = 4;

#[derive(Default)]
struct Keys<const FAULT: u8>(Mutex<BTreeSet<Key>>, Sometimes, Mutex<()>);

impl<const FAULT: u8> Set for Keys<FAULT> {
    type Variant = ();
    const IS_LIST: bool = false;

    fn new(_: usize, _: usize, (): ()) -> Self {
        Self::default()
    }

    fn contains(&self, _: &mut Caller, _: usize, key: Key) -> bool {
        self.0.lock().contains(&key) != (FAULT == ANSWERS_WRONGLY && self.1.now())
    }

    fn update(&self, _: &mut Caller, _: usize, update: Update, key: Key) -> bool {
        let _writers_take_turns = self.2.lock();
        let next = self.0.lock().range(key + 1..).next().copied();
        match (FAULT, update, next) {
            (LOSES_UPDATES, Update::Remove, _) if self.1.now() => return true,
            (DECLINES_UPDATES, Update::Remove, _) => return false,
            (DOES_NOT_EXCLUDE, Update::Remove, Some(next)) => {
                self.0.lock().remove(&next);
                std::thread::sleep(Duration::from_millis(1));
                self.0.lock().insert(next);
            }
            _ => {}
        }
        match update {
            Update::Insert => self.0.lock().insert(key),
            Update::Remove => self.0.lock().remove(&key),
        }
    }

    fn keys(&mut self, _: usize) -> Vec<Key> {
        self.0.lock().iter().copied().collect()
    }
}

fn case(update_percent: u32) -> Lineup<Inputs> {
    Setup::new(1_000, 1, update_percent).lineup("test".into())
}

#[test]
fn an_honest_set_passes() {
    assert_verifies::<Churned<Keys<HONEST>>>(case(50));
}

#[test]
fn dishonest_sets_are_caught() {
    assert_caught::<Churned<Keys<LOSES_UPDATES>>>(
        case(80),
        &["count and sum", "an update", "a look-up"],
    );
    assert_caught::<Churned<Keys<DECLINES_UPDATES>>>(case(80), &["an update", "a look-up"]);
    assert_caught::<Churned<Keys<ANSWERS_WRONGLY>>>(case(0), &["a look-up"]);
    assert_caught::<Churned<Keys<DOES_NOT_EXCLUDE>>>(case(2), &["a look-up"]);
}
