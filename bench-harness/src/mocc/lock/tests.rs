//! The driver accepts an honest lock and catches dishonest ones.

use harness_core::testing::{Sometimes, assert_caught, assert_verifies};
use parking_lot::Mutex;

use super::*;

const HONEST: u8 = 0;
const LOSES_WRITES: u8 = 1;
/// A reader takes a copy, and lets go before it looks.
const DOES_NOT_EXCLUDE: u8 = 2;
const READS_OLD_VALUES: u8 = 3;

#[derive(Default)]
struct Wrong<const FAULT: u8>(Mutex<Twins>, Sometimes);

impl<const FAULT: u8> Lock for Wrong<FAULT> {
    fn read(&self, _: Option<Duration>, look: impl FnOnce(&Twins)) -> bool {
        let guard = self.0.lock();
        let twins = guard.map(|twin| {
            if FAULT == READS_OLD_VALUES {
                twin / 2
            } else {
                twin
            }
        });
        let _held = (FAULT != DOES_NOT_EXCLUDE).then_some(guard);
        look(&twins);
        true
    }

    fn write(&self, _: Option<Duration>, change: impl FnOnce(&mut Twins)) -> bool {
        let mut twins = self.0.lock();
        match FAULT == LOSES_WRITES && self.1.now() {
            true => change(&mut twins.clone()),
            false => change(&mut twins),
        }
        true
    }
}

#[test]
fn dishonest_locks_are_caught() {
    let case = |write_share| lineup("test", write_share, None);
    assert_verifies::<Hammered<Wrong<HONEST>>>(case(0.5));
    assert_caught::<Hammered<Wrong<LOSES_WRITES>>>(case(1.0), &["writes"]);
    assert_caught::<Hammered<Wrong<READS_OLD_VALUES>>>(case(0.5), &["writes", "stale"]);
    assert_caught::<Hammered<Wrong<DOES_NOT_EXCLUDE>>>(case(0.0), &["beside a reader"]);
}

/// Its readers take a copy, and hold nothing.
#[derive(Default)]
struct CopyingReaders(tokio::sync::RwLock<Twins>);

impl tasks::AsyncLock for CopyingReaders {
    async fn shared(&self) -> impl std::ops::Deref<Target = Twins> {
        Box::new(*self.0.read().await)
    }

    async fn exclusive(&self) -> impl std::ops::DerefMut<Target = Twins> {
        self.0.write().await
    }
}

/// Its writers get a copy.
#[derive(Default)]
struct CopyingWriters(tokio::sync::RwLock<Twins>);

impl tasks::AsyncLock for CopyingWriters {
    async fn shared(&self) -> impl std::ops::Deref<Target = Twins> {
        self.0.read().await
    }

    async fn exclusive(&self) -> impl std::ops::DerefMut<Target = Twins> {
        Box::new(*self.0.write().await)
    }
}

#[test]
fn dishonest_locks_for_tasks_are_caught() {
    let setup = tasks::Setup {
        tasks: 4,
        suspends_inside: true,
    };
    let case = || tasks::lineup("test", setup);
    assert_caught::<tasks::Shared<CopyingReaders>>(case(), &["beside a reader"]);
    assert_caught::<tasks::Shared<CopyingWriters>>(case(), &["writes", "stale"]);
}
