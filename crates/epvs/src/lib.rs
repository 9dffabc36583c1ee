#![doc = include_str!("../README.md")]

pub mod array;
mod callout;
mod epoch;
mod postponed;
mod scheme;
mod stint;
mod table;
mod watcher;

pub use array::ResizableArray;
pub use epoch::{Epoch, EpochGuard};
pub use scheme::{Epvs, Guard, Phase, Signal, State, StateMachine, TryAdvanceError, Version};
