//! The specification's consistency conditions 1 to 4, and the workers' own counts.

use harness_core::check::expect_equal;
use mocc_mql::Abort;

use super::schema::{
    Company, CustomerId, DISTRICTS, DistrictId, ItemId, OPENING_DISTRICT_YTD, OPENING_PAYMENT,
    OrderId, WarehouseId,
};
use super::{Scale, Tally};
use crate::mocc::tables::Storage;

type Checked<T = ()> = Result<T, Abort<String>>;

fn expect(what: &str, found: i64, expected: i64) -> Checked {
    expect_equal(what, found, expected).map_err(Abort::Error)
}

fn present<T>(row: Option<T>) -> Checked<T> {
    row.ok_or(Abort::Error("a row is missing".into()))
}

impl<S: Storage> Company<S> {
    /// Nothing else is running. `tally` is the sum over all threads.
    pub fn check(&self, tx: &S::Tx<'_>, warehouses: u16, tally: &Tally, scale: Scale) -> Checked {
        let (mut paid, mut orders_placed) = (0, 0);
        for home in 0..warehouses {
            let mut districts_ytd = 0;
            for district in (0..DISTRICTS).map(|district| (home, district)) {
                let row = S::get(tx, &self.districts, district, |row| {
                    (row.ytd, row.next_order)
                })?;
                let (ytd, next_order) = present(row)?;
                self.check_orders(tx, district, next_order - 1)?;
                districts_ytd += ytd;
                orders_placed += i64::from(next_order - scale.customers);
            }
            let ytd = present(S::get(tx, &self.warehouses, home, |row| row.ytd)?)?;
            expect("condition 1, the year's payments", ytd, districts_ytd)?;
            paid += ytd - i64::from(DISTRICTS) * OPENING_DISTRICT_YTD;
        }
        expect("payments", paid, tally.paid)?;
        expect("orders placed", orders_placed, tally.new_orders as i64)?;
        self.check_customers_and_stock(tx, tally)
    }

    fn check_orders(&self, tx: &S::Tx<'_>, district: DistrictId, last: OrderId) -> Checked {
        let all = (district, 0)..=(district, OrderId::MAX);
        let (mut newest, mut lines_ordered) = (0, 0);
        S::scan(tx, &self.orders, all.clone(), |(_, order), row| {
            newest = order;
            lines_ordered += i64::from(row.lines);
        })?;
        expect("condition 2, the last order", newest.into(), last.into())?;

        let mut waiting = Vec::new();
        S::scan(tx, &self.new_orders, all, |(_, order), ()| {
            waiting.push(order)
        })?;
        if let (Some(&oldest), Some(&newest)) = (waiting.first(), waiting.last()) {
            expect(
                "condition 2, the last new order",
                newest.into(),
                last.into(),
            )?;
            expect(
                "condition 3, new orders",
                waiting.len() as i64,
                (newest - oldest + 1).into(),
            )?;
        }
        let (all, mut lines) = ((district, 0, 0)..=(district, OrderId::MAX, 0), 0);
        S::scan(tx, &self.order_lines, all, |_, _| lines += 1)?;
        expect("condition 4, order lines", lines, lines_ordered)
    }

    fn check_customers_and_stock(&self, tx: &S::Tx<'_>, tally: &Tally) -> Checked {
        let everyone = ((0, 0), 0)..=((WarehouseId::MAX, DISTRICTS), CustomerId::MAX);
        let (mut paid, mut deliveries) = (0, 0);
        S::scan(tx, &self.customers, everyone, |_, row| {
            paid += row.ytd_payment - OPENING_PAYMENT;
            deliveries += i64::from(row.deliveries);
        })?;
        expect("customers' payments", paid, tally.paid)?;
        expect("deliveries", deliveries, tally.deliveries as i64)?;

        let (everything, mut lines) = ((0, 0)..=(WarehouseId::MAX, ItemId::MAX), 0);
        S::scan(tx, &self.stock, everything, |_, row| {
            lines += i64::from(row.orders)
        })?;
        expect("lines taken from stock", lines, tally.lines as i64)
    }
}

#[cfg(test)]
mod tests {
    use mocc_mql::Conflict;

    use super::*;
    use crate::mocc::tables::{BTreeMaps, Engine, OneMutex};

    type Maps = BTreeMaps;

    #[test]
    fn each_condition_notices_its_own_damage() {
        type Damage = fn(&Company<Maps>) -> Result<(), Conflict>;
        let damages: [Damage; 4] = [
            |it| Maps::update(&(), &it.warehouses, 0, |row| row.ytd += 1).map(drop),
            |it| Maps::update(&(), &it.districts, (0, 3), |row| row.next_order += 1).map(drop),
            |it| Maps::remove(&(), &it.new_orders, ((0, 3), 25)),
            |it| Maps::remove(&(), &it.order_lines, ((0, 3), 0, 0)),
        ];
        let scale = Scale::with_items(1_000);
        for (condition, damage) in (1..).zip(damages) {
            let engine = OneMutex::<Company<Maps>>::new(());
            Company::load(&engine, scale, 1, 1);
            let check = || engine.untimed(&mut |it, tx| it.check(tx, 1, &Tally::default(), scale));
            assert_eq!(check(), Ok(()));
            engine.untimed(&mut |it, ()| Ok(damage(it)?)).unwrap();
            let fault = check().unwrap_err();
            assert!(fault.contains(&format!("condition {condition}")), "{fault}");
        }
    }
}
