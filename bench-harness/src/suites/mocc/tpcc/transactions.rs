//! The five transactions.

use std::hint::black_box;

use mocc_mql::{Abort, Transaction};

use super::requests::{Line, Request, Who};
use super::schema::{
    Company, CustomerId, DISTRICTS, DistrictId, Order, OrderId, OrderLine, WarehouseId,
};

const RECENT_ORDERS: OrderId = 20;

pub enum Outcome {
    Ordered,
    Paid(i64),
    Done,
    /// The one rollback that the specification asks for.
    UnknownItem,
    MissingRow,
}

type Step<T = Outcome> = Result<T, Abort<Outcome>>;

fn row<T>(found: Option<T>) -> Step<T> {
    found.ok_or(Abort::Error(Outcome::MissingRow))
}

impl Company {
    /// `serial` differs between the requests of one warehouse.
    pub fn serve(&self, home: WarehouseId, request: &Request, serial: u64) -> Outcome {
        let served = self.database.try_transact(|tx| match *request {
            Request::NewOrder {
                district,
                customer,
                ref lines,
            } => self.new_order(tx, (home, district), customer, lines),
            Request::Payment {
                district,
                customers_district,
                customer,
                amount,
            } => {
                let customer = (
                    customers_district,
                    self.identify(tx, customers_district, customer)?,
                );
                self.payment(tx, (home, district), customer, amount, serial)
            }
            Request::OrderStatus { district, customer } => {
                self.order_status(tx, (home, district), customer)
            }
            Request::Delivery { carrier } => {
                (0..DISTRICTS)
                    .try_for_each(|district| self.deliver_oldest(tx, (home, district), carrier))?;
                Ok(Outcome::Done)
            }
            Request::StockLevel {
                district,
                threshold,
            } => self.stock_level(tx, (home, district), threshold),
        });
        served.unwrap_or_else(|outcome| outcome)
    }

    fn new_order(
        &self,
        tx: &Transaction,
        district: DistrictId,
        customer: CustomerId,
        lines: &[Line],
    ) -> Step {
        let warehouse_tax = row(tx.get(&self.warehouses, &district.0)?)?.tax;
        let (order, district_tax) = row(tx.update(&self.districts, &district, |row| {
            row.next_order += 1;
            (row.next_order - 1, row.tax)
        })?)?;
        let discount = row(tx.get(&self.customers, &(district, customer))?)?.discount;
        tx.put(
            &self.orders,
            (district, order),
            Order {
                customer,
                carrier: None,
                lines: lines.len() as u8,
            },
        )?;
        tx.put(&self.orders_by_customer, (district, customer, order), ())?;
        tx.put(&self.new_orders, (district, order), ())?;
        let mut total = 0;
        for (
            number,
            &Line {
                item,
                supplier,
                quantity,
            },
        ) in (0..).zip(lines)
        {
            let price = tx
                .get(&self.items, &item)?
                .ok_or(Abort::Error(Outcome::UnknownItem))?
                .price;
            let info = row(tx.update(&self.stock, &(supplier, item), |stock| {
                stock.quantity = stock.quantity
                    + if stock.quantity < quantity + 10 {
                        91
                    } else {
                        0
                    }
                    - quantity;
                stock.ytd += u32::from(quantity);
                stock.orders += 1;
                stock.remote_orders += u32::from(supplier != district.0);
                stock.district_info[usize::from(district.1)]
            })?)?;
            let amount = price * i64::from(quantity);
            let line = OrderLine {
                item,
                amount,
                is_delivered: false,
                _supplier_quantity_and_info: (supplier, quantity, info),
            };
            tx.put(&self.order_lines, (district, order, number), line)?;
            total += amount;
        }
        black_box(total * (10_000 - discount) * (10_000 + warehouse_tax + district_tax));
        Ok(Outcome::Ordered)
    }

    fn payment(
        &self,
        tx: &Transaction,
        district: DistrictId,
        customer: (DistrictId, CustomerId),
        amount: i64,
        serial: u64,
    ) -> Step {
        let mut note = [b' '; 24];
        row(tx.update(&self.warehouses, &district.0, |row| {
            row.ytd += amount;
            note[..10].copy_from_slice(&row.name_and_address[..10]);
        })?)?;
        row(tx.update(&self.districts, &district, |row| {
            row.ytd += amount;
            note[14..].copy_from_slice(&row.name_and_address[..10]);
        })?)?;
        row(tx.update(&self.customers, &customer, |row| {
            row.balance -= amount;
            row.ytd_payment += amount;
            row.payments += 1;
            if row.has_bad_credit {
                row.data.copy_within(..492, 8);
                row.data[..8].copy_from_slice(&amount.to_le_bytes());
            }
        })?)?;
        tx.put(
            &self.history,
            (district.0, serial),
            (customer.1, amount, note),
        )?;
        Ok(Outcome::Paid(amount))
    }

    fn order_status(&self, tx: &Transaction, district: DistrictId, customer: Who) -> Step {
        let customer = self.identify(tx, district, customer)?;
        black_box(row(tx.get(&self.customers, &(district, customer))?)?.balance);
        let mut orders = tx.range(
            &self.orders_by_customer,
            (district, customer, 0)..=(district, customer, OrderId::MAX),
        );
        let (&(.., order), ()) = row(orders.next_back())??;
        black_box(row(tx.get(&self.orders, &(district, order))?)?.carrier);
        for line in tx.range(
            &self.order_lines,
            (district, order, 0)..(district, order + 1, 0),
        ) {
            black_box(line?.1.is_delivered);
        }
        Ok(Outcome::Done)
    }

    fn deliver_oldest(&self, tx: &Transaction, district: DistrictId, carrier: u8) -> Step<()> {
        let Some((key @ &(_, order), ())) = tx
            .range(&self.new_orders, (district, 0)..=(district, OrderId::MAX))
            .next()
            .transpose()?
        else {
            return Ok(());
        };
        tx.remove(&self.new_orders, key)?;
        let (customer, lines) = row(tx.update(&self.orders, key, |row| {
            row.carrier = Some(carrier);
            (row.customer, row.lines)
        })?)?;
        let mut total = 0;
        for line in 0..lines {
            total += row(
                tx.update(&self.order_lines, &(district, order, line), |row| {
                    row.is_delivered = true;
                    row.amount
                })?,
            )?;
        }
        row(tx.update(&self.customers, &(district, customer), |row| {
            row.balance += total;
            row.deliveries += 1;
        })?)
    }

    fn stock_level(&self, tx: &Transaction, district: DistrictId, threshold: u8) -> Step {
        let next = row(tx.get(&self.districts, &district)?)?.next_order;
        let recent = tx.range(
            &self.order_lines,
            (district, next.saturating_sub(RECENT_ORDERS), 0)..(district, next, 0),
        );
        let mut items = recent
            .map(|line| line.map(|(_, line)| line.item))
            .collect::<Result<Vec<_>, _>>()?;
        items.sort_unstable();
        items.dedup();
        let mut running_low = 0;
        for item in items {
            running_low +=
                u32::from(row(tx.get(&self.stock, &(district.0, item))?)?.quantity < threshold);
        }
        black_box(running_low);
        Ok(Outcome::Done)
    }

    /// Of several customers with one name, the specification takes the middle one.
    fn identify(&self, tx: &Transaction, district: DistrictId, who: Who) -> Step<CustomerId> {
        match who {
            Who::Numbered(customer) => Ok(customer),
            Who::Named(name) => {
                let namesakes = tx.range(
                    &self.customers_by_name,
                    (district, name, 0)..(district, name + 1, 0),
                );
                let namesakes = namesakes.collect::<Result<Vec<_>, _>>()?;
                Ok(row(namesakes.get(namesakes.len().saturating_sub(1) / 2))?
                    .0
                    .2)
            }
        }
    }
}
