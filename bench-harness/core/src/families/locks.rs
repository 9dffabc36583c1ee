//! One lock around plain data, which is the first thing that a Rust programmer writes.

use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, RwLock};

/// Each family of workloads runs this, for the data that suits it.
#[derive(Default)]
pub struct Locked<L>(pub L);

pub trait Lock: Send + Sync + 'static {
    type Data;

    fn around(data: Self::Data) -> Self;
    fn shared(&self) -> impl Deref<Target = Self::Data>;
    fn exclusive(&self) -> impl DerefMut<Target = Self::Data>;
}

macro_rules! lock {
    ($type:ty, |$lock:ident| $shared:expr, $exclusive:expr) => {
        impl<T: Send + Sync + 'static> Lock for $type {
            type Data = T;

            fn around(data: T) -> Self {
                Self::new(data)
            }

            #[inline(always)]
            fn shared(&self) -> impl Deref<Target = T> {
                let $lock = self;
                $shared
            }

            #[inline(always)]
            fn exclusive(&self) -> impl DerefMut<Target = T> {
                let $lock = self;
                $exclusive
            }
        }
    };
}

lock!(Mutex<T>, |it| it.lock().unwrap(), it.lock().unwrap());
lock!(RwLock<T>, |it| it.read().unwrap(), it.write().unwrap());
lock!(parking_lot::RwLock<T>, |it| it.read(), it.write());
