//! Warehouses ship stock to each other while an auditor checks that none goes missing.

use std::thread;

use versionlock::{HashMap, VersionCell};

const WAREHOUSES: [&str; 3] = ["Lyon", "Oslo", "Porto"];
const STOCK_EACH: u32 = 500;

#[derive(Clone, Copy, Debug, Default, bytemuck::NoUninit)]
#[repr(C)]
struct Shipped {
    trips: u64,
    crates: u64,
}

/// Moves crates if there are enough. Nobody sees them in neither place, or in both.
fn ship(stock: &HashMap<String, u32>, from: &str, to: &str, crates: u32) -> bool {
    stock.compute_many([from.to_owned(), to.to_owned()], |entries| {
        let [at_source, at_target] = [0, 1].map(|end| entries[end].get().copied().unwrap_or(0));
        if at_source >= crates {
            entries[0].set(at_source - crates);
            entries[1].set(at_target + crates);
        }
        at_source >= crates
    })
}

fn main() {
    let stock = &HashMap::from(WAREHOUSES.map(|name| (name.to_owned(), STOCK_EACH)));
    let shipped = &VersionCell::new(Shipped::default());

    thread::scope(|scope| {
        for (route, from) in WAREHOUSES.into_iter().enumerate() {
            let to = WAREHOUSES[(route + 1) % WAREHOUSES.len()];
            scope.spawn(move || {
                for crates in (1..=9).cycle().take(10_000) {
                    if ship(stock, from, to, crates) {
                        let mut shipped = shipped.write();
                        shipped.trips += 1;
                        shipped.crates += u64::from(crates);
                    }
                }
            });
        }
        for _audit in 0..10_000 {
            let counts = stock.get_many(WAREHOUSES).into_iter().flatten();
            assert_eq!(counts.map(|count| *count).sum::<u32>(), 3 * STOCK_EACH);
        }
    });
    println!("{stock:?} after {:?}", shipped.read());
}

#[test]
fn every_audit_balances() {
    main();
}
