//! `VersionCell`, alone and in groups.
#![cfg(not(any(manycore_loom, manycore_shuttle)))]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use versionlock::{VersionCell, read_all, write_all};

#[test]
fn values_of_every_shape_round_trip() {
    fn round_trip<const N: usize>() {
        let bytes: [u8; N] = std::array::from_fn(|index| index as u8 + 1);
        let cell = VersionCell::new([0; N]);
        assert_eq!(cell.replace(bytes), [0; N]);
        assert_eq!((cell.read(), cell.into_inner()), (bytes, bytes));
    }
    round_trip::<0>();
    round_trip::<1>();
    round_trip::<3>();
    round_trip::<4>();
    round_trip::<7>();
    round_trip::<8>();
    round_trip::<13>();
    round_trip::<100>();

    #[derive(Clone, Copy, Debug, PartialEq, bytemuck::NoUninit)]
    #[repr(C, align(16))]
    struct Wide(u64, u32, char);
    static WIDE: VersionCell<Wide> = VersionCell::new(Wide(1, 2, 'é'));
    WIDE.write().2 = '字';
    assert_eq!(WIDE.read(), Wide(1, 2, '字'));
}

#[test]
fn a_held_cell_refuses_tries_and_prints_without_waiting() {
    let cell = VersionCell::new(1);
    let guard = cell.try_write().unwrap();
    assert!(cell.try_read().is_none() && cell.try_write().is_none());
    assert_eq!(format!("{cell:?}"), "VersionCell(<locked>)");
    drop(guard);
    assert_eq!(format!("{cell:?}"), "VersionCell(1)");
}

#[test]
fn a_panic_discards_the_write_and_frees_the_cells() {
    let (a, b) = (VersionCell::new(1), VersionCell::new(2));
    let outcome = catch_unwind(|| {
        let (mut a, _b) = write_all((&a, &b));
        *a = 10;
        panic!("half done");
    });
    assert!(outcome.is_err());
    assert_eq!(read_all((&a, &b)), (1, 2));
}

#[test]
fn a_destructor_can_write_during_a_panic() {
    struct Notes<'a>(&'a VersionCell<bool>);
    impl Drop for Notes<'_> {
        fn drop(&mut self) {
            *self.0.write() = true;
        }
    }
    let cell = VersionCell::new(false);
    let outcome = catch_unwind(|| {
        let _notes = Notes(&cell);
        panic!("unwinding");
    });
    assert!(outcome.is_err() && cell.read());
}

#[test]
fn waiting_for_oneself_is_a_panic() {
    let (held, other) = (VersionCell::new(1), VersionCell::new(2));
    let guard = held.write();
    let misuses: [&dyn Fn(); 5] = [
        &|| _ = held.read(),
        &|| _ = held.write(),
        &|| _ = read_all([&other, &held]),
        &|| _ = write_all([&other, &held]),
        &|| _ = write_all((&other, &other)),
    ];
    for misuse in misuses {
        let panic = catch_unwind(AssertUnwindSafe(misuse)).unwrap_err();
        assert!(
            panic
                .downcast_ref::<&str>()
                .unwrap()
                .contains("already holds")
        );
    }
    drop(guard);
    assert_eq!(read_all([&held, &other]), [1, 2]);
}

#[test]
fn groups_keep_the_order_given() {
    let cells = [10, 11, 12].map(VersionCell::new);
    let shuffled = [&cells[2], &cells[0], &cells[1]];
    assert_eq!(write_all(shuffled).map(|guard| *guard), [12, 10, 11]);
    *write_all(shuffled.as_slice())[0] = 20;
    *write_all(cells.as_slice())[0] = 30;
    assert_eq!(read_all(shuffled.as_slice()), [20, 30, 11]);
    assert_eq!(read_all(cells.as_slice()), [30, 11, 20]);
}

#[test]
fn transfers_in_every_direction_conserve_the_total() {
    const ACCOUNTS: usize = 4;
    let accounts = &[[0i64; 4]; ACCOUNTS].map(VersionCell::new);
    thread::scope(|scope| {
        for worker in 0..8 {
            scope.spawn(move || {
                for round in 0..20_000 {
                    let from = (worker + round) % ACCOUNTS;
                    let to = (from + 1 + worker % (ACCOUNTS - 1)) % ACCOUNTS;
                    {
                        let [mut from, mut to] = write_all([&accounts[from], &accounts[to]]);
                        *from = from.map(|copy| copy - worker as i64);
                        *to = to.map(|copy| copy + worker as i64);
                    }
                    let snapshot = read_all(accounts.as_slice());
                    assert!(snapshot.iter().all(|copies| *copies == [copies[0]; 4]));
                    assert_eq!(snapshot.iter().map(|copies| copies[0]).sum::<i64>(), 0);
                }
            });
        }
    });
}

#[test]
fn a_group_panics_even_if_its_first_cell_is_held_by_another_waiter() {
    let cells = &[1, 2].map(VersionCell::new);
    thread::scope(|scope| {
        let _guard = cells[1].write();
        scope.spawn(|| drop(write_all(cells.as_slice())));
        while cells[0].try_read().is_some() {
            thread::yield_now();
        }
        assert!(catch_unwind(|| read_all(cells.as_slice())).is_err());
        assert!(catch_unwind(|| drop(write_all(cells.as_slice()))).is_err());
    });
}
