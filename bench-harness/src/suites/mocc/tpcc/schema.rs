//! The nine tables, two indexes, and their initial rows. Money is in cents, and rates in 1/10,000.

use mocc_mql::{Conflict, Database, Table, Transaction};
use rand::{RngExt, SeedableRng};

use super::Scale;
use super::requests::{last_names, skewed};
use crate::experiment::Rng;

pub const DISTRICTS: u8 = 10;
pub const OPENING_DISTRICT_YTD: i64 = 3_000_000;

pub type WarehouseId = u16;
pub type DistrictId = (WarehouseId, u8);
pub type CustomerId = u32;
pub type OrderId = u32;
pub type ItemId = u32;
/// The number from which the specification spells a last name.
pub type LastName = u16;

/// Columns that are only carried along, at their specified width.
pub type Text<const BYTES: usize> = [u8; BYTES];

#[derive(Clone)]
pub struct Warehouse {
    pub tax: i64,
    pub ytd: i64,
    pub name_and_address: Text<81>,
}

#[derive(Clone)]
pub struct District {
    pub tax: i64,
    pub ytd: i64,
    pub next_order: OrderId,
    pub name_and_address: Text<81>,
}

#[derive(Clone)]
pub struct Customer {
    pub discount: i64,
    pub balance: i64,
    pub ytd_payment: i64,
    pub payments: u32,
    pub deliveries: u32,
    pub has_bad_credit: bool,
    pub data: Text<620>,
}

#[derive(Clone)]
pub struct Order {
    pub customer: CustomerId,
    pub carrier: Option<u8>,
    pub lines: u8,
}

#[derive(Clone)]
pub struct OrderLine {
    pub item: ItemId,
    pub amount: i64,
    pub is_delivered: bool,
    pub _supplier_quantity_and_info: (WarehouseId, u8, Text<24>),
}

pub struct Item {
    pub price: i64,
    pub _name_and_data: Text<74>,
}

#[derive(Clone)]
pub struct Stock {
    pub quantity: u8,
    pub ytd: u32,
    pub orders: u32,
    pub remote_orders: u32,
    pub district_info: [Text<24>; DISTRICTS as usize],
    pub _data: Text<50>,
}

pub struct Company {
    pub database: Database,
    pub warehouses: Table<WarehouseId, Warehouse>,
    pub districts: Table<DistrictId, District>,
    pub customers: Table<(DistrictId, CustomerId), Customer>,
    /// The customer's number stands in for the first name.
    pub customers_by_name: Table<(DistrictId, LastName, CustomerId), ()>,
    /// By the paying terminal's warehouse and its count of requests.
    pub history: Table<(WarehouseId, u64), (CustomerId, i64, Text<24>)>,
    pub new_orders: Table<(DistrictId, OrderId), ()>,
    pub orders: Table<(DistrictId, OrderId), Order>,
    pub orders_by_customer: Table<(DistrictId, CustomerId, OrderId), ()>,
    pub order_lines: Table<(DistrictId, OrderId, u8), OrderLine>,
    pub items: Table<ItemId, Item>,
    pub stock: Table<(WarehouseId, ItemId), Stock>,
}

impl Company {
    pub fn load(database: Database, scale: Scale, warehouses: u16, seed: u64) -> Self {
        let company = Self {
            warehouses: database.create_table(),
            districts: database.create_table(),
            customers: database.create_table(),
            customers_by_name: database.create_table(),
            history: database.create_table(),
            new_orders: database.create_table(),
            orders: database.create_table(),
            orders_by_customer: database.create_table(),
            order_lines: database.create_table(),
            items: database.create_table(),
            stock: database.create_table(),
            database,
        };
        let (database, rng) = (&company.database, &mut Rng::seed_from_u64(!seed));
        for item in 0..scale.items {
            database.transact(|tx| {
                tx.put(
                    &company.items,
                    item,
                    Item {
                        price: rng.random_range(100..=10_000),
                        _name_and_data: [b'i'; _],
                    },
                )
            });
        }
        (0..warehouses).for_each(|warehouse| company.load_warehouse(warehouse, scale, rng));
        company
    }

    fn load_warehouse(&self, warehouse: WarehouseId, scale: Scale, rng: &mut Rng) {
        let row = Warehouse {
            tax: rng.random_range(0..=2_000),
            ytd: i64::from(DISTRICTS) * OPENING_DISTRICT_YTD,
            name_and_address: [b'w'; _],
        };
        self.database
            .transact(|tx| tx.put(&self.warehouses, warehouse, row.clone()));
        for item in 0..scale.items {
            let row = Stock {
                quantity: rng.random_range(10..=100),
                ytd: 0,
                orders: 0,
                remote_orders: 0,
                district_info: [[b's'; _]; _],
                _data: [b's'; _],
            };
            self.database
                .transact(|tx| tx.put(&self.stock, (warehouse, item), row.clone()));
        }
        for district in (0..DISTRICTS).map(|district| (warehouse, district)) {
            let row = District {
                tax: rng.random_range(0..=2_000),
                ytd: OPENING_DISTRICT_YTD,
                next_order: scale.customers,
                name_and_address: [b'd'; _],
            };
            self.database
                .transact(|tx| tx.put(&self.districts, district, row.clone()));
            for customer in 0..scale.customers {
                self.database.transact(|tx| {
                    self.load_customer_with_an_order(tx, district, customer, scale, rng)
                });
            }
        }
    }

    fn load_customer_with_an_order(
        &self,
        tx: &Transaction,
        district: DistrictId,
        customer: CustomerId,
        scale: Scale,
        rng: &mut Rng,
    ) -> Result<(), Conflict> {
        let row = Customer {
            discount: rng.random_range(0..=5_000),
            balance: -1_000,
            ytd_payment: 1_000,
            payments: 1,
            deliveries: 0,
            has_bad_credit: rng.random_ratio(1, 10),
            data: [b'c'; _],
        };
        let names = last_names(scale);
        let name = if customer < names {
            customer
        } else {
            skewed(rng, 255, names)
        };
        tx.put(&self.customers, (district, customer), row)?;
        tx.put(
            &self.customers_by_name,
            (district, name as LastName, customer),
            (),
        )?;

        let (order, lines) = (customer, rng.random_range(5..=15));
        let is_delivered = order < scale.customers / 10 * 7;
        tx.put(
            &self.orders,
            (district, order),
            Order {
                customer,
                carrier: is_delivered.then_some(1),
                lines,
            },
        )?;
        tx.put(&self.orders_by_customer, (district, customer, order), ())?;
        if !is_delivered {
            tx.put(&self.new_orders, (district, order), ())?;
        }
        (0..lines).try_for_each(|line| {
            let amount = if is_delivered {
                0
            } else {
                rng.random_range(1..1_000_000)
            };
            let row = OrderLine {
                item: rng.random_range(0..scale.items),
                amount,
                is_delivered,
                _supplier_quantity_and_info: (district.0, 5, [b'l'; _]),
            };
            tx.put(&self.order_lines, (district, order, line), row)
        })
    }
}
