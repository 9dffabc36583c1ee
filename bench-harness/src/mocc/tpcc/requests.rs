//! The inputs of the five transactions, in the standard mix.

use harness_core::experiment::Rng;
use rand::RngExt;

use super::Scale;
use super::schema::{CustomerId, DISTRICTS, DistrictId, ItemId, LastName, WarehouseId};

pub const MOST_LINES: usize = 15;

pub enum Request {
    NewOrder {
        district: u8,
        customer: CustomerId,
        lines: Vec<Line>,
    },
    Payment {
        district: u8,
        customers_district: DistrictId,
        customer: Who,
        amount: i64,
    },
    OrderStatus {
        district: u8,
        customer: Who,
    },
    Delivery {
        carrier: u8,
    },
    StockLevel {
        district: u8,
        threshold: u8,
    },
}

pub struct Line {
    pub item: ItemId,
    pub supplier: WarehouseId,
    pub quantity: u8,
}

#[derive(Clone, Copy)]
pub enum Who {
    Numbered(CustomerId),
    Named(LastName),
}

/// The specification's non-uniform number below `bound`.
pub fn skewed(rng: &mut Rng, mask: u32, bound: u32) -> u32 {
    ((rng.random_range(0..=mask) | rng.random_range(0..bound)) + mask / 3) % bound
}

pub fn last_names(scale: Scale) -> u32 {
    (scale.customers / 3).min(1_000)
}

impl Request {
    pub fn draw(rng: &mut Rng, scale: Scale, home: WarehouseId, warehouses: u16) -> Self {
        let remote = |rng: &mut Rng, percent| {
            let is_remote = warehouses > 1 && rng.random_ratio(percent, 100);
            is_remote.then(|| (home + rng.random_range(1..warehouses)) % warehouses)
        };
        let (district, numbered) = (
            rng.random_range(0..DISTRICTS),
            skewed(rng, 1_023, scale.customers),
        );
        let customer = match rng.random_ratio(60, 100) {
            true => Who::Named(skewed(rng, 255, last_names(scale)) as LastName),
            false => Who::Numbered(numbered),
        };
        match rng.random_range(0..100) {
            0..45 => {
                let count = rng.random_range(5..=MOST_LINES);
                let mut line = |_| Line {
                    item: skewed(rng, 8_191, scale.items),
                    supplier: remote(rng, 1).unwrap_or(home),
                    quantity: rng.random_range(1..=10),
                };
                let mut lines = Vec::from_iter((0..count).map(&mut line));
                if rng.random_ratio(1, 100) {
                    lines[count - 1].item = scale.items;
                }
                Self::NewOrder {
                    district,
                    customer: numbered,
                    lines,
                }
            }
            45..88 => {
                let elsewhere =
                    remote(rng, 15).map(|warehouse| (warehouse, rng.random_range(0..DISTRICTS)));
                Self::Payment {
                    district,
                    customers_district: elsewhere.unwrap_or((home, district)),
                    customer,
                    amount: rng.random_range(100..=500_000),
                }
            }
            88..92 => Self::OrderStatus { district, customer },
            92..96 => Self::Delivery {
                carrier: rng.random_range(1..=10),
            },
            _ => Self::StockLevel {
                district,
                threshold: rng.random_range(10..=20),
            },
        }
    }

    pub fn must_roll_back(&self, scale: Scale) -> bool {
        matches!(self, Self::NewOrder { lines, .. } if lines.iter().any(|line| line.item == scale.items))
    }
}
