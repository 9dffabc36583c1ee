//! A shop: stock, orders, and an index of orders by customer, kept in step by transactions.

use std::thread;

use mocc_mql::{Abort, Database, Table};

const PARTS: [&str; 3] = ["bolt", "nut", "washer"];
const OPENING_STOCK: u32 = 2_000;

type OrderId = u32;

struct Order {
    part: &'static str,
    quantity: u32,
}

struct OutOfStock;

struct Shop {
    db: Database,
    stock: Table<&'static str, u32>,
    orders: Table<OrderId, Order>,
    by_customer: Table<(String, OrderId), ()>,
}

impl Shop {
    fn open() -> Self {
        let db = Database::new();
        let (stock, orders, by_customer) =
            (db.create_table(), db.create_table(), db.create_table());
        db.transact(|tx| {
            PARTS
                .into_iter()
                .try_for_each(|part| tx.put(&stock, part, OPENING_STOCK))
        });
        Self {
            db,
            stock,
            orders,
            by_customer,
        }
    }

    fn order(
        &self,
        customer: &str,
        part: &'static str,
        quantity: u32,
    ) -> Result<OrderId, OutOfStock> {
        self.db.try_transact(|tx| {
            let left = tx
                .get_for_update(&self.stock, part)?
                .and_then(|left| left.checked_sub(quantity));
            tx.put(&self.stock, part, left.ok_or(Abort::Error(OutOfStock))?)?;
            let newest = tx.iter(&self.orders).next_back().transpose()?;
            let id = newest.map_or(1, |(id, _)| id + 1);
            tx.put(&self.orders, id, Order { part, quantity })?;
            tx.put(&self.by_customer, (customer.to_owned(), id), ())?;
            Ok(id)
        })
    }

    /// Cancels the customer's oldest order, and puts its parts back.
    fn cancel_oldest(&self, customer: &str) {
        self.db.transact(|tx| {
            let theirs = (customer.to_owned(), 0)..=(customer.to_owned(), OrderId::MAX);
            if let Some((key @ (_, id), ())) =
                tx.range(&self.by_customer, theirs).next().transpose()?
            {
                tx.remove(&self.by_customer, key)?;
                let order = tx.remove(&self.orders, id)?;
                if let Some(Order { part, quantity }) = order {
                    tx.update(&self.stock, part, |left| *left += quantity)?;
                }
            }
            Ok(())
        });
    }

    /// The parts in stock and on order, and whether the index lists exactly the orders.
    fn audit(&self) -> (u32, bool) {
        self.db.transact(|tx| {
            let orders = tx.iter(&self.orders).collect::<Result<Vec<_>, _>>()?;
            let mut indexed = tx
                .iter(&self.by_customer)
                .map(|entry| Ok(entry?.0.1))
                .collect::<Result<Vec<_>, _>>()?;
            indexed.sort_unstable();
            let in_stock = tx
                .iter(&self.stock)
                .map(|entry| Ok(*entry?.1))
                .sum::<Result<u32, _>>()?;
            let on_order: u32 = orders.iter().map(|(_, order)| order.quantity).sum();
            Ok((
                in_stock + on_order,
                orders.iter().map(|(id, _)| *id).eq(&indexed),
            ))
        })
    }
}

fn main() {
    let shop = &Shop::open();
    thread::scope(|scope| {
        for customer in ["ada", "grace", "edsger"] {
            scope.spawn(move || {
                for (visit, part) in (0..1_000).zip(PARTS.into_iter().cycle()) {
                    if shop.order(customer, part, 1 + visit % 7).is_err() || visit % 4 == 0 {
                        shop.cancel_oldest(customer);
                    }
                }
                assert_eq!(shop.audit(), (3 * OPENING_STOCK, true));
            });
        }
    });
    println!("every part is accounted for: {:#?}", shop.db.stats());
}

#[test]
fn stock_orders_and_index_stay_in_step() {
    main();
}
