//! The specification's consistency conditions 1 to 4, and the workers' own counts.

use mocc_mql::Conflict;

use super::schema::{Company, DISTRICTS, OPENING_DISTRICT_YTD, OrderId, WarehouseId};
use super::{Scale, Tally};
use crate::contender::expect_equal;

impl Company {
    /// Nothing else is running.
    pub fn check(&self, home: WarehouseId, tally: &Tally, scale: Scale) -> Result<(), String> {
        let (tx, explain) = (self.database.begin(), |conflict: Conflict| {
            conflict.to_string()
        });
        let (mut districts_ytd, mut orders_placed) = (0, 0);
        for district in (0..DISTRICTS).map(|district| (home, district)) {
            let row = tx
                .get(&self.districts, &district)
                .map_err(explain)?
                .ok_or("a district is missing")?;
            districts_ytd += row.ytd;
            orders_placed += u64::from(row.next_order - scale.customers);

            let all = (district, 0)..=(district, OrderId::MAX);
            let orders = tx
                .range(&self.orders, all.clone())
                .collect::<Result<Vec<_>, _>>()
                .map_err(explain)?;
            let waiting = tx
                .range(&self.new_orders, all)
                .map(|entry| Ok(entry?.0.1))
                .collect::<Result<Vec<_>, _>>()
                .map_err(explain)?;
            let last = row.next_order - 1;
            expect_equal(
                "condition 2, the last order",
                orders.last().map(|((_, order), _)| *order),
                Some(last),
            )?;
            if let (Some(&oldest), Some(&newest)) = (waiting.first(), waiting.last()) {
                expect_equal("condition 2, the last new order", newest, last)?;
                expect_equal(
                    "condition 3, new orders",
                    waiting.len() as u32,
                    newest - oldest + 1,
                )?;
            }
            let lines = tx
                .range(
                    &self.order_lines,
                    (district, 0, 0)..(district, OrderId::MAX, 0),
                )
                .count();
            expect_equal(
                "condition 4, order lines",
                lines,
                orders
                    .iter()
                    .map(|(_, order)| usize::from(order.lines))
                    .sum(),
            )?;
        }
        let warehouse = tx
            .get(&self.warehouses, &home)
            .map_err(explain)?
            .ok_or("a warehouse is missing")?;
        expect_equal(
            "condition 1, the year's payments",
            warehouse.ytd,
            districts_ytd,
        )?;
        expect_equal(
            "payments",
            districts_ytd,
            i64::from(DISTRICTS) * OPENING_DISTRICT_YTD + tally.paid,
        )?;
        expect_equal("orders placed", orders_placed, tally.new_orders)
    }
}

#[cfg(test)]
mod tests {
    use mocc_mql::{Database, Transaction};

    use super::*;

    #[test]
    fn each_condition_notices_its_own_damage() {
        type Damage = fn(&Company, &Transaction) -> Result<Option<()>, Conflict>;
        let damages: [Damage; 4] = [
            |company, tx| tx.update(&company.warehouses, &0, |row| row.ytd += 1),
            |company, tx| tx.update(&company.districts, &(0, 3), |row| row.next_order += 1),
            |company, tx| Ok(tx.remove(&company.new_orders, &((0, 3), 25))?.copied()),
            |company, tx| Ok(tx.remove(&company.order_lines, &((0, 3), 0, 0))?.map(drop)),
        ];
        let scale = Scale::with_items(1_000);
        for (condition, damage) in (1..).zip(damages) {
            let company = Company::load(Database::new(), scale, 1, 1);
            assert_eq!(company.check(0, &Tally::default(), scale), Ok(()));
            company
                .database
                .transact(|tx| damage(&company, tx))
                .unwrap();
            let fault = company.check(0, &Tally::default(), scale).unwrap_err();
            assert!(fault.contains(&format!("condition {condition}")), "{fault}");
        }
    }
}
