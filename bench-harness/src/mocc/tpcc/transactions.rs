//! The five transactions.

use std::hint::black_box;

use mocc_mql::Abort;

use super::requests::{Line, MOST_LINES, Request, Who};
use super::schema::{
    Company, CustomerId, DISTRICTS, DistrictId, ItemId, Order, OrderId, OrderLine, WarehouseId,
};
use crate::mocc::tables::{End, Storage};

const RECENT_ORDERS: OrderId = 20;

pub enum Outcome {
    /// This many lines.
    Ordered(u64),
    Paid(i64),
    /// This many orders.
    Delivered(u64),
    Done,
    /// The one rollback that the specification asks for.
    UnknownItem,
    MissingRow,
}

type Step<T = Outcome> = Result<T, Abort<Outcome>>;

fn row<T>(found: Option<T>) -> Step<T> {
    found.ok_or(Abort::Error(Outcome::MissingRow))
}

impl<S: Storage> Company<S> {
    /// `serial` differs between the requests of one warehouse.
    pub fn serve(&self, tx: &S::Tx<'_>, home: WarehouseId, request: &Request, serial: u64) -> Step {
        match *request {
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
                let customer = self.identify(tx, customers_district, customer)?;
                self.payment(
                    tx,
                    (home, district),
                    (customers_district, customer),
                    amount,
                    serial,
                )
            }
            Request::OrderStatus { district, customer } => {
                self.order_status(tx, (home, district), customer)
            }
            Request::Delivery { carrier } => {
                let mut orders = 0;
                for district in 0..DISTRICTS {
                    orders += u64::from(self.deliver_oldest(tx, (home, district), carrier)?);
                }
                Ok(Outcome::Delivered(orders))
            }
            Request::StockLevel {
                district,
                threshold,
            } => self.stock_level(tx, (home, district), threshold),
        }
    }

    fn new_order(
        &self,
        tx: &S::Tx<'_>,
        district: DistrictId,
        customer: CustomerId,
        lines: &[Line],
    ) -> Step {
        let mut prices = [0; MOST_LINES];
        if !S::ROLLS_BACK {
            for (price, line) in prices.iter_mut().zip(lines) {
                *price = self.price(tx, line.item)?;
            }
        }
        let warehouse_tax = row(S::get(tx, &self.warehouses, district.0, |row| row.tax)?)?;
        let (order, district_tax) = row(S::update(tx, &self.districts, district, |row| {
            row.next_order += 1;
            (row.next_order - 1, row.tax)
        })?)?;
        let discount = row(S::get(tx, &self.customers, (district, customer), |row| {
            row.discount
        })?)?;
        let head = Order {
            customer,
            carrier: None,
            lines: lines.len() as u8,
        };
        S::put(tx, &self.orders, (district, order), head)?;
        S::put(
            tx,
            &self.orders_by_customer,
            (district, customer, order),
            (),
        )?;
        S::put(tx, &self.new_orders, (district, order), ())?;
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
            let price = match S::ROLLS_BACK {
                true => self.price(tx, item)?,
                false => prices[usize::from(number)],
            };
            let info = row(S::update(tx, &self.stock, (supplier, item), |stock| {
                let restocked = if stock.quantity < quantity + 10 {
                    91
                } else {
                    0
                };
                stock.quantity = stock.quantity + restocked - quantity;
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
            S::put(tx, &self.order_lines, (district, order, number), line)?;
            total += amount;
        }
        black_box(total * (10_000 - discount) * (10_000 + warehouse_tax + district_tax));
        Ok(Outcome::Ordered(lines.len() as u64))
    }

    fn price(&self, tx: &S::Tx<'_>, item: ItemId) -> Step<i64> {
        S::get(tx, &self.items, item, |row| row.price)?.ok_or(Abort::Error(Outcome::UnknownItem))
    }

    fn payment(
        &self,
        tx: &S::Tx<'_>,
        district: DistrictId,
        customer: (DistrictId, CustomerId),
        amount: i64,
        serial: u64,
    ) -> Step {
        let mut note = [b' '; 24];
        row(S::update(tx, &self.warehouses, district.0, |row| {
            row.ytd += amount;
            note[..10].copy_from_slice(&row.name_and_address[..10]);
        })?)?;
        row(S::update(tx, &self.districts, district, |row| {
            row.ytd += amount;
            note[14..].copy_from_slice(&row.name_and_address[..10]);
        })?)?;
        row(S::update(tx, &self.customers, customer, |row| {
            row.balance -= amount;
            row.ytd_payment += amount;
            row.payments += 1;
            if row.has_bad_credit {
                row.data.copy_within(..492, 8);
                row.data[..8].copy_from_slice(&amount.to_le_bytes());
            }
        })?)?;
        S::put(
            tx,
            &self.history,
            (district.0, serial),
            (customer.1, amount, note),
        )?;
        Ok(Outcome::Paid(amount))
    }

    fn order_status(&self, tx: &S::Tx<'_>, district: DistrictId, customer: Who) -> Step {
        let customer = self.identify(tx, district, customer)?;
        black_box(row(S::get(
            tx,
            &self.customers,
            (district, customer),
            |row| row.balance,
        )?)?);
        let orders = (district, customer, 0)..=(district, customer, OrderId::MAX);
        let (.., order) = row(S::key_at(tx, &self.orders_by_customer, orders, End::Last)?)?;
        let head = |row: &Order| (black_box(row.carrier), row.lines);
        let (_, expected) = row(S::get(tx, &self.orders, (district, order), head)?)?;
        let (lines, mut found) = ((district, order, 0)..=(district, order, u8::MAX), 0);
        S::scan(tx, &self.order_lines, lines, |_, line| {
            black_box(line.is_delivered);
            found += 1;
        })?;
        row((found == expected).then_some(Outcome::Done))
    }

    /// Returns whether an order was waiting.
    fn deliver_oldest(&self, tx: &S::Tx<'_>, district: DistrictId, carrier: u8) -> Step<bool> {
        let waiting = (district, 0)..=(district, OrderId::MAX);
        let Some(key @ (_, order)) = S::key_at(tx, &self.new_orders, waiting, End::First)? else {
            return Ok(false);
        };
        S::remove(tx, &self.new_orders, key)?;
        let (customer, lines) = row(S::update(tx, &self.orders, key, |row| {
            row.carrier = Some(carrier);
            (row.customer, row.lines)
        })?)?;
        let mut total = 0;
        for line in 0..lines {
            total += row(S::update(
                tx,
                &self.order_lines,
                (district, order, line),
                |row| {
                    row.is_delivered = true;
                    row.amount
                },
            )?)?;
        }
        row(S::update(
            tx,
            &self.customers,
            (district, customer),
            |row| {
                row.balance += total;
                row.deliveries += 1;
                true
            },
        )?)
    }

    fn stock_level(&self, tx: &S::Tx<'_>, district: DistrictId, threshold: u8) -> Step {
        let next = row(S::get(tx, &self.districts, district, |row| row.next_order)?)?;
        let recent =
            (district, next.saturating_sub(RECENT_ORDERS), 0)..=(district, next - 1, u8::MAX);
        let mut items = Vec::new();
        S::scan(tx, &self.order_lines, recent, |_, line| {
            items.push(line.item)
        })?;
        items.sort_unstable();
        items.dedup();
        let mut running_low = 0;
        for item in items {
            let quantity = row(S::get(tx, &self.stock, (district.0, item), |row| {
                row.quantity
            })?)?;
            running_low += u32::from(quantity < threshold);
        }
        black_box(running_low);
        Ok(Outcome::Done)
    }

    /// Of several customers with one name, the specification takes the middle one.
    fn identify(&self, tx: &S::Tx<'_>, district: DistrictId, who: Who) -> Step<CustomerId> {
        match who {
            Who::Numbered(customer) => Ok(customer),
            Who::Named(name) => {
                let named = (district, name, 0)..=(district, name, CustomerId::MAX);
                let mut namesakes = Vec::new();
                S::scan(tx, &self.customers_by_name, named, |key, ()| {
                    namesakes.push(key.2)
                })?;
                row(namesakes
                    .get(namesakes.len().saturating_sub(1) / 2)
                    .copied())
            }
        }
    }
}
