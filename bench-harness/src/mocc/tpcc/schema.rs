//! The nine tables, two indexes, and their initial rows. Money is in cents, and rates in 1/10,000.

use harness_core::experiment::Rng;
use mocc_mql::Conflict;
use rand::{RngExt, SeedableRng};

use super::Scale;
use super::requests::{last_names, skewed};
use crate::mocc::tables::{Engine, Schema, Storage, Table};

pub const DISTRICTS: u8 = 10;
pub const OPENING_DISTRICT_YTD: i64 = 3_000_000;
pub const OPENING_PAYMENT: i64 = 1_000;

pub type WarehouseId = u16;
pub type DistrictId = (WarehouseId, u8);
pub type CustomerId = u32;
pub type OrderId = u32;
pub type ItemId = u32;
/// The number from which the specification spells a last name.
pub type LastName = u16;

/// Columns that are only carried along, at their specified width.
pub type Text<const BYTES: usize> = [u8; BYTES];

pub type Receipt = (CustomerId, i64, Text<24>);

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

#[derive(Clone)]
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

pub struct Company<S: Storage> {
    pub warehouses: Table<S, WarehouseId, Warehouse>,
    pub districts: Table<S, DistrictId, District>,
    pub customers: Table<S, (DistrictId, CustomerId), Customer>,
    /// The customer's number stands in for the first name.
    pub customers_by_name: Table<S, (DistrictId, LastName, CustomerId), ()>,
    /// By the paying terminal's warehouse and its count of requests.
    pub history: Table<S, (WarehouseId, u64), Receipt>,
    pub new_orders: Table<S, (DistrictId, OrderId), ()>,
    pub orders: Table<S, (DistrictId, OrderId), Order>,
    pub orders_by_customer: Table<S, (DistrictId, CustomerId, OrderId), ()>,
    pub order_lines: Table<S, (DistrictId, OrderId, u8), OrderLine>,
    pub items: Table<S, ItemId, Item>,
    pub stock: Table<S, (WarehouseId, ItemId), Stock>,
}

impl<S: Storage> Schema<S> for Company<S> {
    fn create(storage: &S) -> Self {
        Self {
            warehouses: storage.table(),
            districts: storage.table(),
            customers: storage.table(),
            customers_by_name: storage.table(),
            history: storage.table(),
            new_orders: storage.table(),
            orders: storage.table(),
            orders_by_customer: storage.table(),
            order_lines: storage.table(),
            items: storage.table(),
            stock: storage.table(),
        }
    }
}

impl<S: Storage> Company<S> {
    pub fn load<E: Engine<Storage = S, Schema = Self>>(
        engine: &E,
        scale: Scale,
        warehouses: u16,
        seed: u64,
    ) {
        type Load<'a, S> =
            &'a dyn Fn(&Company<S>, &<S as Storage>::Tx<'_>, &mut Rng) -> Result<(), Conflict>;
        let rng = &mut Rng::seed_from_u64(!seed);
        let mut commit = |load: Load<S>| {
            let loaded = engine.untimed(&mut |company, tx| Ok(load(company, tx, rng)?));
            loaded.expect("loading has no error of its own");
        };
        for item in 0..scale.items {
            commit(&|company, tx, rng| {
                let row = Item {
                    price: rng.random_range(100..=10_000),
                    _name_and_data: [b'i'; _],
                };
                S::put(tx, &company.items, item, row)
            });
        }
        for warehouse in 0..warehouses {
            commit(&|company, tx, rng| company.load_warehouse(tx, warehouse, rng));
            for item in 0..scale.items {
                commit(&|company, tx, rng| {
                    let row = Stock {
                        quantity: rng.random_range(10..=100),
                        ytd: 0,
                        orders: 0,
                        remote_orders: 0,
                        district_info: [[b's'; _]; _],
                        _data: [b's'; _],
                    };
                    S::put(tx, &company.stock, (warehouse, item), row)
                });
            }
            for district in (0..DISTRICTS).map(|district| (warehouse, district)) {
                commit(&|company, tx, rng| {
                    let row = District {
                        tax: rng.random_range(0..=2_000),
                        ytd: OPENING_DISTRICT_YTD,
                        next_order: scale.customers,
                        name_and_address: [b'd'; _],
                    };
                    S::put(tx, &company.districts, district, row)
                });
                for customer in 0..scale.customers {
                    commit(&|company, tx, rng| {
                        company.load_customer_with_an_order(tx, district, customer, scale, rng)
                    });
                }
            }
        }
    }

    fn load_warehouse(
        &self,
        tx: &S::Tx<'_>,
        warehouse: WarehouseId,
        rng: &mut Rng,
    ) -> Result<(), Conflict> {
        let row = Warehouse {
            tax: rng.random_range(0..=2_000),
            ytd: i64::from(DISTRICTS) * OPENING_DISTRICT_YTD,
            name_and_address: [b'w'; _],
        };
        S::put(tx, &self.warehouses, warehouse, row)
    }

    fn load_customer_with_an_order(
        &self,
        tx: &S::Tx<'_>,
        district: DistrictId,
        customer: CustomerId,
        scale: Scale,
        rng: &mut Rng,
    ) -> Result<(), Conflict> {
        let row = Customer {
            discount: rng.random_range(0..=5_000),
            balance: -OPENING_PAYMENT,
            ytd_payment: OPENING_PAYMENT,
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
        S::put(tx, &self.customers, (district, customer), row)?;
        S::put(
            tx,
            &self.customers_by_name,
            (district, name as LastName, customer),
            (),
        )?;

        let (order, lines) = (customer, rng.random_range(5..=15));
        let is_delivered = order < scale.customers / 10 * 7;
        S::put(
            tx,
            &self.orders,
            (district, order),
            Order {
                customer,
                carrier: is_delivered.then_some(1),
                lines,
            },
        )?;
        S::put(
            tx,
            &self.orders_by_customer,
            (district, customer, order),
            (),
        )?;
        if !is_delivered {
            S::put(tx, &self.new_orders, (district, order), ())?;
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
            S::put(tx, &self.order_lines, (district, order, line), row)
        })
    }
}
